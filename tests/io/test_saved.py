"""Files as other programs save them."""

import pickle
import zlib

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io

import fwi
from fwi.app.runs.config import Config
from fwi.io.images import load_region
from fwi.io.sources import RegionSource
from fwi.io.yaml_file import parse_yaml

RNG = np.random.default_rng(0)
EMITTERS, RECEIVERS = fwi.ring(4, 0.1), fwi.ring(6, 0.1)
TRACES = RNG.integers(-99, 99, (4, 6, 20)).astype(float)
SPEED = RNG.uniform(1400, 1600, (5, 6, 7)).astype("f4")


def cells(parts, shape=None):
    array = np.empty(len(parts), object)
    for index, part in enumerate(parts):
        array[index] = part
    return array.reshape(shape or (1, -1))


def store(group, name, value):
    """As MATLAB does in version 7.3: axes reversed, and each cell a reference."""
    if isinstance(value, dict):
        struct = group.create_group(name)
        return [store(struct, key, part) for key, part in value.items()]
    if value.dtype == object:
        held = group.file.require_group("#refs#")
        links = [store(held, str(len(held)), part).ref for part in value.ravel()]
        value = np.array(links, h5py.ref_dtype).reshape(value.shape)
    elif value.dtype.kind == "c":
        value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
    return group.create_dataset(name, data=np.atleast_2d(value).T)


def saved(path, version, **arrays):
    arrays |= {"emitters": EMITTERS, "receivers": RECEIVERS}
    if version == 5:
        for name, value in arrays.items():
            if isinstance(value, dict):
                arrays[name] = np.rec.fromarrays(list(value.values()), names=list(value))
        scipy.io.savemat(path, arrays)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            store(file, name, value)
    return path


LAYOUTS = {
    "a cell a shot": cells([shot.T for shot in TRACES]),
    "a cell a trace": cells([trace[:, None] for shot in TRACES for trace in shot], (4, 6)),
    "a struct a shot": {"rf": cells(list(TRACES)), "number": cells([np.ones((1, 1))] * 4)},
    "complex": TRACES * (1 + 2j),
    "complex cells": cells(list(TRACES * (1 + 2j))),
}


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_matlabs_containers(tmp_path, version, layout):
    path = saved(tmp_path / "a.mat", version, shots=LAYOUTS[layout])
    factor, keys = (1 + 2j, {"carrier": 1e6}) if "complex" in layout else (1, {})
    scan = pickle.loads(pickle.dumps(fwi.read_scan(path, sampling_rate=1e7, **keys)))
    assert np.array_equal(scan.traces, factor * TRACES)


@pytest.mark.parametrize("version", [5, 7.3])
def test_what_is_not_read_is_named(tmp_path, version):
    ragged = cells([shot[:, : 10 + i] for i, shot in enumerate(TRACES)])
    path = saved(tmp_path / "a.mat", version, shots=ragged, spectrum=1j * TRACES[0])
    with pytest.raises(fwi.InputError, match=r"shots is 4 cells.*differ.*spectrum is a complex"):
        fwi.read_scan(path)


def test_published_cells(shared, tmp_path):
    ours = fwi.read_scan(shared / "steel_pins.h5")
    np.save(tmp_path / "p.npy", ours.receivers)
    keys = {"positions": tmp_path / "p.npy", "sampling_rate": "50 MHz"}
    scan = fwi.read_scan(
        shared / "scanners/steel_pins.mat", axes=["emitter", "time", "receiver"], **keys
    )
    assert np.corrcoef(scan.traces[3].ravel(), ours.traces[3].ravel())[0, 1] > 0.999


def test_a_unit_or_a_rate_that_contradicts_the_file_is_named(tmp_path, caplog):
    path = saved(tmp_path / "a.mat", 5, traces=TRACES, time=2e-7 * np.arange(20))
    np.savetxt(tmp_path / "r.csv", 1e3 * RECEIVERS, delimiter=",", header="x (mm),y (mm)")
    with pytest.raises(fwi.InputError, match=r"scan.unit is cm, but .* in mm"):
        fwi.read_scan(path, receivers=tmp_path / "r.csv", unit="cm")
    fwi.read_scan(path, sampling_rate="10 MHz")
    assert "is 10 MHz, but the file's own time axis has 5 MHz" in caplog.text


def check_volume(medium):
    assert np.array_equal(medium.sound_speed, SPEED)
    np.testing.assert_allclose(medium.grid.spacing, [1e-3, 2e-3, 3e-3], rtol=1e-6)
    np.testing.assert_allclose(medium.grid.origin, [-2e-3, -5e-3, 4e-3], rtol=1e-6)


@pytest.mark.parametrize("order", [[(0, 1), (1, 1), (2, 1)], [(2, -1), (0, 1), (1, -1)]])
@pytest.mark.parametrize(("unit", "factor"), [("mm", 1), ("meter", 1e-3), ("unknown", 1)])
def test_a_nifti_medium_in_any_orientation(tmp_path, order, unit, factor):
    affine = nibabel.affines.from_matvec(
        factor * np.diag([1, 2, 3]), factor * np.array([-2, -5, 4])
    )
    image = nibabel.Nifti1Image(SPEED, affine).as_reoriented(np.array(order))
    image.header.set_xyzt_units(unit)
    nibabel.save(image, tmp_path / "m.nii.gz")
    check_volume(fwi.read_image(tmp_path / "m.nii.gz"))


@pytest.mark.parametrize("is_apart", [False, True])
def test_a_metaimage_medium(tmp_path, is_apart):
    # Stored with y first and falling, then x, then z.
    raw = SPEED[:, ::-1].transpose(1, 0, 2).astype(">f8").tobytes("F")
    header = (
        "ObjectType = Image\r\nNDims = 3\r\nBinaryDataByteOrderMSB = True\r\n"
        f"CompressedData = {is_apart}\r\nTransformMatrix = 0 -1 0 1 0 0 0 0 1\r\n"
        "Offset = -2 5 4\r\nElementSpacing = 2 1 3\r\nDimSize = 6 5 7\r\n"
        "ElementType = MET_DOUBLE\r\n"
        f"ElementDataFile = {'m.zraw' if is_apart else 'LOCAL'}\r\n"
    ).encode()
    (tmp_path / "m.zraw").write_bytes(zlib.compress(raw))
    (tmp_path / "m.mhd").write_bytes(header + raw * (not is_apart))
    check_volume(fwi.read_image(tmp_path / "m.mhd"))
    (tmp_path / "m.mhd").write_bytes(header.replace(b"m.zraw", b"../m.zraw") + raw[:-8])
    with pytest.raises(fwi.InputError, match="same folder" if is_apart else "asks for 1680 bytes"):
        fwi.read_image(tmp_path / "m.mhd")


@pytest.mark.parametrize(
    ("matrix", "values", "cause"),
    [
        ([[1, 0.2, 0], [-0.2, 1, 0], [0, 0, 1]], SPEED, "oblique"),
        (1e-3 * np.eye(3), SPEED, "0.007 mm wide"),
        (np.eye(3), SPEED - 1500, "must lie between"),
    ],
)
def test_a_volume_that_cannot_be_right_is_refused(tmp_path, matrix, values, cause):
    affine = nibabel.affines.from_matvec(np.array(matrix, float))
    nibabel.save(nibabel.Nifti1Image(values, affine), tmp_path / "m.nii")
    with pytest.raises(fwi.InputError, match=cause):
        fwi.read_image(tmp_path / "m.nii")


def test_our_own_nifti_comes_back_with_its_other_maps_and_may_be_a_region(tmp_path):
    grid, plane = fwi.Grid((5, 6), (1e-3, 2e-3), (-2e-3, -5e-3)), SPEED[..., 0]
    fwi.write_image(tmp_path / "m.nii", fwi.Medium(grid, plane, plane - 400, plane / 1e3, 1.2, 5e5))
    back = fwi.read_image(tmp_path / "m.nii")
    assert (back.grid, back.absorption_power, back.reference_frequency) == (grid, 1.2, 5e5)
    assert np.array_equal(back.density, plane - 400)
    with pytest.raises(fwi.InputError, match="not the sound speed"):
        fwi.read_image(tmp_path / "m_density.nii")
    region = load_region(RegionSource(mask=tmp_path / "m.nii"), 2)
    np.testing.assert_allclose(region.centre, 0, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (r'scan: "C:\Users\me\scan.mat"', "single quotes"),
        (r'scan: "D:\data\scan.mat"', "single quotes"),
        (r'scan: "new\traces.mat"', "single quotes"),
        ("invert: {processing: {band: [0,1 MHz, 0,4 MHz]}}", "decimal point, as 0.1 MHz"),
        ("invert: {processing: {band: [0,1 MHz; 0,4 MHz]}}", "decimal point"),
        ("invert: {levels: [{spacing: 1,5 mm}]}", "decimal point, as 1.5 mm"),
        ("invert: {region: {radius: 3 cm, centre: [1,5 mm]}}", "decimal point"),
        ("invert: {regulariser: {weight: 0,5}}", "decimal point"),
        ("invert: {regulariser: {smoothing: 2}}", "millimetres taken for metres"),
    ],
)
def test_habits_that_yaml_takes_amiss(text, cause):
    with pytest.raises(fwi.InputError, match=cause):
        Config.of({"output": "o", "scan": "s.h5", "invert": {}} | parse_yaml(text))


def test_commas_that_do_part_values_and_a_path_from_windows(tmp_path):
    assert parse_yaml("[[0,5 MHz], [0,1, 2]]") == [[0, "5 MHz"], [0, 1, 2]]
    (tmp_path / "data").mkdir()
    (tmp_path / "data/s.h5").touch()
    config = Config.of(parse_yaml("output: o\ninvert: {}\nscan: data\\s.h5"), tmp_path)
    assert config.scan.file == tmp_path / "data/s.h5"
