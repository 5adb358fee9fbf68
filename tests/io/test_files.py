import pickle
import threading

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io

import fwi
from fwi import read_image
from fwi.app.cli.main import main
from fwi.core.aperture import Aperture
from fwi.io import checkpoint_file, hdf5
from fwi.io.checkpoint_file import read_checkpoint, write_checkpoint
from tests import cases

RNG = np.random.default_rng(0)
RING, TIMES = fwi.ring(6, 0.1), -1e-6 + 1e-7 * np.arange(20)
TRACES, WATER = RNG.integers(-999, 999, (2, 6, 6, 20)).astype(np.int16)


def save_matlab(path, version, **arrays):
    if version == 5:
        scipy.io.savemat(path, arrays, do_compression=True)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            parts = (
                {f"{name}/{k}": v for k, v in value.items()}
                if isinstance(value, dict)
                else {name: value}
            )
            for key, array in parts.items():
                file.create_dataset(key, data=np.atleast_2d(array).T, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def test_a_scan_comes_back_whole(tmp_path):
    face = Aperture("rectangle", (1e-3, 2e-3), -RING)
    scan = fwi.Scan(
        RING,
        RING,
        fwi.TimeAxis.of(TIMES),
        TRACES[0],
        TRACES,
        1480.0,
        WATER,
        RNG.random((6, 6)),
        face,
        None,
        np.ones(3),
    )
    fwi.write_scan(tmp_path / "a.h5", scan)
    back = pickle.loads(pickle.dumps(fwi.read_scan(tmp_path / "a.h5")))
    assert np.array_equal(np.asarray(back.traces), TRACES) and np.array_equal(
        np.asarray(back.water_traces), WATER
    )
    for name in ("emitters", "pulse", "delays", "impulse_response", "water_speed"):
        assert np.array_equal(getattr(back, name), getattr(scan, name))
    assert (back.emitter_aperture.size, back.receiver_aperture) == (face.size, None)
    assert np.allclose(back.axis.times, TIMES, rtol=0, atol=1e-15)


def test_an_image_comes_back_whole_from_every_format(tmp_path):
    grid = fwi.Grid((5, 6, 7), (1e-3, 2e-3, 3e-3), (-0.01, 0.02, -0.03))
    speed, density, loss = (
        RNG.uniform(low, 1.1 * low, grid.shape).astype("f4") for low in (1500, 1000, 1)
    )
    image, first = fwi.Medium(grid, speed, density, loss, 1.2, 5e5, speed > 1550), tmp_path / "a.h5"
    fwi.write_image(first, image)
    for source, target in [("a.h5", "a.mat"), ("a.mat", "b.h5"), ("a.h5", "a.nii.gz")]:
        assert main(["convert", str(tmp_path / source), str(tmp_path / target)]) == 0
    for back in (fwi.read_image(first), fwi.read_image(tmp_path / "b.h5")):
        assert all(np.array_equal(value, getattr(back, key)) for key, value in vars(image).items())
    nifti = nibabel.load(tmp_path / "a.nii.gz")
    assert np.array_equal(nifti.get_fdata(), speed) and nibabel.aff2axcodes(nifti.affine) == (
        "R",
        "A",
        "S",
    )
    assert np.allclose(nifti.affine @ [1, 2, 3, 1], [-9, 24, -21, 1])
    assert np.array_equal(nibabel.load(tmp_path / "a_density.nii.gz").get_fdata(), density)


def test_a_checkpoint_comes_back_whole(tmp_path):
    state = {"a": [np.arange(3, dtype="f4"), 0.1, np.inf, None], "image": cases.small_breast()}
    write_checkpoint(tmp_path / "c.h5", state)
    back = read_checkpoint(tmp_path / "c.h5")
    assert back["a"][0].dtype == "f4" and back["a"][1:] == state["a"][1:]
    assert back["image"].grid == state["image"].grid and np.array_equal(
        back["image"].mask, state["image"].mask
    )


@pytest.mark.parametrize("version", [5, 7.3])
class TestMatlabLayouts:
    def test_ali_duric(self, tmp_path, version):
        path = save_matlab(
            tmp_path / "a.mat",
            version,
            time=TIMES,
            transducerPositionsXY=RING.T,
            full_dataset=TRACES.T,
        )
        scan = pickle.loads(pickle.dumps(fwi.read_scan(path)))
        assert np.array_equal(np.asarray(scan.traces), TRACES) and np.array_equal(
            scan.receivers, RING
        )
        assert scan.axis.start == TIMES[0]

    def test_open_ust(self, tmp_path, version):
        files = [
            save_matlab(
                tmp_path / f"{i}.mat", version, rcvData=data, settings={"acqSamplingFrequency": 1e7}
            )
            for i, data in enumerate([TRACES, WATER])
        ]
        with pytest.raises(fwi.InputError, match=r"scan\.positions"):
            fwi.read_scan(files[0])
        positions = save_matlab(tmp_path / "p.mat", version, element_positions=RING)
        scan = fwi.read_scan(files[0], positions=positions, water_shot=files[1])
        assert np.array_equal(np.asarray(scan.traces), TRACES) and np.array_equal(
            np.asarray(scan.water_traces), WATER
        )
        assert scan.axis.step == 1e-7

    def test_r_wave_through_convert(self, tmp_path, version, capsys):
        path = save_matlab(
            tmp_path / "a.mat",
            version,
            data=TRACES.transpose(1, 2, 0),
            data_ref=WATER.transpose(1, 2, 0),
        )
        np.savetxt(tmp_path / "p.csv", 1e3 * RING, delimiter=",")
        command = [
            "convert",
            str(path),
            str(tmp_path / "a.h5"),
            "--set",
            f"scan.positions={tmp_path}/p.csv",
        ]
        for key, value in [("scan.unit", "mm"), ("scan.sampling_rate", "10 MHz")]:
            assert main(command) == 2
            assert key in capsys.readouterr().err
            command += ["--set", f"{key}={value}"]
        assert main(command) == 0
        scan = fwi.read_scan(tmp_path / "a.h5")
        assert np.array_equal(np.asarray(scan.traces), TRACES) and np.array_equal(
            np.asarray(scan.water_traces), WATER
        )
        assert np.allclose(scan.emitters, RING)

    def test_a_kwave_medium(self, tmp_path, version):
        speed = RNG.uniform(1400, 1600, (6, 9))
        medium = {"sound_speed": speed, "density": 1020.0, "alpha_coeff": 0.75, "alpha_power": 1.1}
        found = read_image(
            save_matlab(tmp_path / "m.mat", version, medium=medium, dx=1e-3, dy=2e-3)
        )
        assert np.allclose(found.sound_speed, speed) and (found.density == 1020).all()
        assert (
            found.grid == fwi.Grid((6, 9), (1e-3, 2e-3), (-3e-3, -8e-3))
            and found.absorption_power == 1.1
        )


def test_numpy_traces_need_their_order_only_if_it_is_ambiguous(tmp_path):
    np.save(tmp_path / "t.npy", TRACES.transpose(2, 1, 0))
    np.save(tmp_path / "few.npy", TRACES[:4].transpose(2, 1, 0))
    np.save(tmp_path / "p.npy", RING)
    np.save(tmp_path / "e.npy", RING[:4])
    hints = dict(positions=tmp_path / "p.npy", sampling_rate=1e7)
    with pytest.raises(fwi.InputError, match=r"more than one way.*scan\.axes"):
        fwi.read_scan(tmp_path / "t.npy", **hints)
    scan = fwi.read_scan(tmp_path / "t.npy", **hints, axes=("time", "receiver", "emitter"))
    assert np.array_equal(np.asarray(scan.traces), TRACES)
    scan = fwi.read_scan(tmp_path / "few.npy", **hints, emitters=tmp_path / "e.npy")
    assert np.array_equal(np.asarray(scan.traces), TRACES[:4])


def test_oa_breast_labels(tmp_path):
    labels = RNG.choice([0, 2, 3, 4, 5], (4, 5, 6)).astype(np.uint8)
    (tmp_path / "b.dat").write_bytes(labels.tobytes("F"))
    with pytest.raises(fwi.InputError, match=r"medium\.shape"):
        read_image(tmp_path / "b.dat")
    medium = read_image(tmp_path / "b.dat", shape=(4, 5, 6))
    assert (
        np.array_equal(medium.sound_speed == 1650, labels == 4) and medium.grid.spacing[0] == 2e-4
    )


def test_published_files(shared):
    folder = shared / "scanners"
    stride, truth = (
        read_image(folder / "stride_breast_model.h5"),
        fwi.read_image(shared / "ring_breast_truth.h5"),
    )
    assert stride.grid.shape == (356, 385) and stride.grid.spacing == truth.grid.spacing
    scan = fwi.read_scan(
        folder / "open_ust_delta_tof.mat",
        positions=folder / "open_ust_element_positions.mat",
    )
    ours = fwi.read_scan(shared / "open_ust.h5")
    known = np.isfinite(ours.delays)
    assert np.array_equal(scan.delays[known], ours.delays[known]) and np.allclose(
        scan.emitters, ours.emitters
    )
    assert (
        read_image(
            shared / "matlab_kwave/setup_ivp_no_pml_no_smooth_heterog_c0_rho0_odd.mat"
        ).density.max()
        == 2000
    )


def test_a_scan_far_larger_than_memory_opens_and_reads_by_emitter(tmp_path):
    fwi.write_scan(
        tmp_path / "a.h5",
        fwi.Scan(fwi.ring(20000, 0.1), fwi.ring(1000, 0.1), fwi.TimeAxis(0, 1e-7, 4000)),
    )
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file.create_dataset("traces", (20000, 1000, 4000), "f4", chunks=(1, 100, 4000))[777, 5] = 3
    assert fwi.read_scan(tmp_path / "a.h5").traces[777].sum() == 3 * 4000


@pytest.mark.parametrize(
    "trick", ["external link", "soft link", "external storage", "virtual", "huge"]
)
def test_a_scan_cannot_reach_other_files_or_exhaust_memory(scan_file, trick):
    other = scan_file.with_name("other.h5")
    with h5py.File(other, "w") as file:
        file["secret"] = np.ones(70)
    with h5py.File(scan_file, "a") as file:
        del file["pulse"]
        if trick == "external storage":
            file.create_dataset("pulse", (70,), "f8", external=[(str(other), 0, 560)])
        elif trick == "virtual":
            layout = h5py.VirtualLayout((70,), "f8")
            layout[:] = h5py.VirtualSource(str(other), "secret", (70,))
            file.create_virtual_dataset("pulse", layout)
        elif trick == "huge":
            file.create_dataset("pulse", (2**40,), "f8", chunks=(64,))
        else:
            file["elsewhere"] = h5py.ExternalLink(str(other), "secret")
            file["pulse"] = (
                h5py.SoftLink("/elsewhere")
                if trick == "soft link"
                else h5py.ExternalLink(str(other), "secret")
            )
    with pytest.raises(fwi.InputError, match=r"pulse .*(link|other files|limit)"):
        fwi.read_scan(scan_file)


def test_a_compressed_mat_file_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("fwi.io.formats.common.matlab_arrays.LARGEST_ARRAY", 10**6)
    path = save_matlab(tmp_path / "a.mat", 5, full_dataset=np.zeros((100, 100, 100)))
    assert path.stat().st_size < 10**5
    with pytest.raises(fwi.InputError, match=r"v7\.3"):
        fwi.read_scan(path)


def test_blocks_of_emitters_join_up(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "BLOCK_BYTES", 4 * TRACES[0].nbytes)
    path = save_matlab(tmp_path / "a.mat", 7.3, time=TIMES, positions=RING, rcvData=TRACES)
    traces = fwi.read_scan(path).traces
    assert all(np.array_equal(traces[e], TRACES[e]) for e in [5, 0, 3, 4, 1])


@pytest.mark.parametrize(("chunk", "read"), [(1, 1), (3, 3)])
def test_a_large_chunked_scan_is_read_by_its_own_chunks(tmp_path, monkeypatch, chunk, read):
    sizes, usual = [], h5py.Dataset.__getitem__
    with h5py.File(tmp_path / "large.h5", "w") as file:
        dataset = file.create_dataset("traces", (300, 256, 1000), "f4", chunks=(chunk, 16, 1000))
        dataset[7, 5] = 3
        traces = hdf5.FileTraces(dataset)
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda *key: sizes.append(len(part := usual(*key))) or part
    )
    assert traces[7][5, 0] == 3 and sizes[-1] == read


def test_a_run_goes_on_while_its_checkpoint_is_written(tmp_path, monkeypatch):
    path, may_end, usual = (
        tmp_path / "state.h5",
        threading.Event(),
        checkpoint_file.write_checkpoint,
    )
    monkeypatch.setattr(checkpoint_file, "INTERVAL", 0)
    monkeypatch.setattr(
        checkpoint_file, "write_checkpoint", lambda *a: may_end.wait(9) and usual(*a)
    )
    with checkpoint_file.saving(path) as keep:
        for step in range(3):
            keep({"step": step})
        assert not path.exists()
        may_end.set()
    assert checkpoint_file.read_checkpoint(path) == {"step": 2}
