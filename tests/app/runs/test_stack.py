import json
import shutil
from dataclasses import replace

import nibabel
import numpy as np
import pytest

import fwi
from fwi.app.cli.main import main
from fwi.app.runs.kind import read_outcome
from fwi.app.runs.kinds import KINDS
from fwi.calibration import preparation
from fwi.calibration.processing import Processing
from fwi.calibration.verdict import Agreement, of_agreement
from fwi.core import stack
from fwi.ultrasound.neighbour import Neighbour
from fwi.ultrasound.records import LevelRecord
from fwi.ultrasound.slope import of_slope
from testbed import zea_cases
from tests import cases
from tests.cases import CPU, relative, speed_error, water_error

FRAMES = {"file": zea_cases.FOLDER / "us4us.hdf5", "receive_offset": 8}
FRAMES["water_shot"] = zea_cases.FOLDER / "us4us_water.hdf5"
BRIEF = {"levels": [{"spacing": 3e-3, "evaluations": 4}]}


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)


@pytest.mark.slow
def test_frames_become_one_volume_and_share_a_calibration(tmp_path, monkeypatch, quick):
    surveys, surveyed = [], preparation.surveyed
    monkeypatch.setattr(preparation, "surveyed", lambda *a: surveys.append(1) or surveyed(*a))
    keys = {"output": tmp_path, "invert": {"quality": "draft"}, "reflection": {}, "compute": CPU}
    result = fwi.run(scan=FRAMES, **keys)
    assert len(surveys) == 1 and len(result.warnings) == 1 and "scan.pitch" in result.warnings[0]
    first, *others = (
        read_outcome(KINDS, tmp_path / f"slices/00{i}").result.summary["levels"] for i in (1, 0, 2)
    )
    assert all(levels[-1]["evaluations"] <= 0.7 * first[-1]["evaluations"] for levels in others)

    monkeypatch.setattr("fwi.solve.base.Optimiser.update", None)
    result = fwi.run(scan=FRAMES | {"pitch": "-9 mm"}, **keys)
    image, echoes = (fwi.read_image(tmp_path / f"{name}.h5") for name in ("image", "reflection"))
    assert not result.warnings and np.allclose(image.grid.axes[2], [-0.018, -0.009, 0])
    for frame in range(3):
        plane, truth = stack.plane_at(image, -0.009 * frame), zea_cases.breast(frame)
        assert speed_error(plane, truth) < 0.5 * water_error(truth)
        assert np.argmin([speed_error(plane, zea_cases.breast(i)) for i in range(3)]) == frame
    for name, stored in (("image", image), ("reflection", echoes)):
        nifti = nibabel.load(tmp_path / f"{name}.nii.gz")
        assert np.array_equal(nifti.get_fdata(), next(iter(stored.maps.values())))
        assert np.allclose(nifti.affine[2], [0, 0, 9, -18])


@pytest.mark.slow
def test_slices_resume_one_by_one_and_spread_over_workers(tmp_path, quick):
    keys = {"scan": FRAMES | {"pitch": 2e-3}, "invert": BRIEF, "compute": CPU}
    whole, seen = fwi.run(**keys).image, []

    def stop(progress):
        seen.append(progress.note)
        return len(seen) == 3

    stopped = fwi.run(**keys, output=tmp_path / "out", callback=stop)
    assert [one["finished"] for one in stopped.summary["slices"]] == [False, True, False]
    assert main(["report", str(tmp_path / "out")]) == 0
    resumed = fwi.run(**keys, output=tmp_path / "out", callback=stop)
    assert [note[:7] for note in seen] == [f"slice {i}" for i in (1, 1, 0, 0, 2, 2)]
    assert resumed.finished and np.array_equal(resumed.image.sound_speed, whole.sound_speed)

    (tmp_path / "out/slices/000/notes.txt").write_text("mine")
    with pytest.raises(fwi.InputError, match=r"slice 1: .* holds a run with other input"):
        fwi.run(**keys, output=tmp_path / "out", seed=1)
    keys["compute"] = {"device": "cpu", "workers": 2, "threads": 2}
    spread = fwi.run(**keys, output=tmp_path / "out", restart=True)
    assert "Slices 0, 2, side by side" in (tmp_path / "out/fwi.log").read_text()
    assert np.allclose(spread.image.sound_speed, whole.sound_speed, atol=0.01)
    assert (tmp_path / "out/slices/000/notes.txt").read_text() == "mine"


def test_a_list_of_files_with_uneven_heights_from_the_command_line(tmp_path, scan_file, capsys):
    for name in "bc":
        shutil.copy(scan_file, tmp_path / f"{name}.h5")
    fwi.write_image(tmp_path / "truth.h5", cases.small_breast())
    config = tmp_path / "run.yaml"
    config.write_text(
        "scan: {files: [input.h5, b.h5, c.h5], heights: [0, 6 mm, 2 mm]}\noutput: out\n"
        "truth: truth.h5\ncompute: {device: cpu, threads: 1}\n"
        "invert: {levels: [{spacing: 3 mm, evaluations: 4}]}\n"
    )
    for setting, words in (
        ("scan.heights=[0, 1 mm]", "2 values for 3 slice"),
        ("scan.heights=[0, 0, 1 mm]", "at one height"),
        ("scan.heights=[0, 2, 4]", "bare number is in metres"),
        ("scan.frames=1", "zea files alone"),
    ):
        assert (
            main(["run", str(config), "--set", setting]) == 2 and words in capsys.readouterr().err
        )
    assert main(["plan", str(config)]) == 0 and "all 3 slices" in capsys.readouterr().out
    assert main(["run", str(config)]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert np.allclose(
        fwi.read_image(tmp_path / "out/image.h5").grid.axes[2], [0, 2e-3, 4e-3, 6e-3]
    )
    errors = [one["rmse"]["sound_speed"] for one in summary["slices"]]
    assert errors[0] < 0.95 * errors[1]  # it went on from its neighbour
    assert summary["rmse"]["sound_speed"] == pytest.approx(np.mean(errors), rel=0.1)
    assert "<h2>Slices" in (tmp_path / "out/report.html").read_text()


def test_a_slice_that_others_mislead_is_inverted_by_itself(tmp_path, scan_file, quick):
    """Its receivers' polarities are not those of the first slice."""
    scan, signs = cases.small_scan(), np.where(np.arange(48) % 5, 1, -1)[:, None]
    fwi.write_scan(tmp_path / "other.h5", replace(scan, traces=np.float32(signs * scan.traces)))
    source = {"files": [tmp_path / "other.h5", scan_file], "pitch": 1e-3}
    keys = {"invert": {"levels": cases.LEVELS}, "truth": cases.small_breast(), "compute": CPU}
    result = fwi.run(scan=source, output=tmp_path / "out", **keys)
    other, first = (one["rmse"]["sound_speed"] for one in result.summary["slices"])
    assert other < 1.1 * first and not result.warnings


def test_a_slice_starts_from_its_neighbours_level_of_the_same_spacing_in_its_own_water():
    plain = LevelRecord(*[0] * 13, image=None, water_speed=1500)
    records = [
        replace(plain, spacing=h, image=fwi.Medium.water(cases.cube(2, 0.03, h), speed))
        for h, speed in ((3e-3, 1510), (2e-3, 1520), (2e-3, 1530), (1e-3, 1540))
    ]
    assert np.allclose(Neighbour(records).start(2.2e-3, 1502).sound_speed, 1532)


def test_slices_join_into_a_3d_scan_and_split_again():
    scan = cases.small_scan()
    other = replace(scan, traces=2 * scan.traces, pulse=3 * scan.pulse)
    (low, high), heights = stack.split(stack.joined([scan, other], np.array([4e-3, -1e-3])))
    assert np.allclose(heights, [-1e-3, 4e-3]) and np.array_equal(low.receivers, scan.receivers)
    assert (
        relative(np.asarray(low.traces), other.traces) == relative(high.pulse[5], scan.pulse) == 0
    )
    with pytest.raises(fwi.InputError, match="no stack of slices"):
        stack.split(fwi.Scan(fwi.bowl(4, 0.02), fwi.bowl(9, 0.02)))


@pytest.mark.parametrize(("slope", "count"), [(0.1, 0), (0.8, 1)])
def test_an_outline_that_slopes_within_the_beam_draws_a_warning(slope, count):
    prepared = preparation.prepare(cases.small_scan(), Processing())
    heights = np.array([0, 6e-3, 3e-3])
    images = [fwi.breast(2, 0.02 + slope * height, 1e-3) for height in heights]
    assert not [*of_slope(prepared, images, heights)]  # its waves spread in 2D
    prepared = replace(prepared, instrument=replace(prepared.instrument, spreading=3))
    assert len([*of_slope(prepared, images, heights)]) == count


def test_uneven_heights_keep_their_slices():
    heights, grid = 1e-3 * np.array([0, 2, 5, 7, 9]), cases.cube(2, 0.01, 5e-3)
    volume = stack.volume([fwi.Medium(grid, 1500.0 + 50 * (i == 2)) for i in range(5)], heights)
    assert np.allclose(volume.sound_speed[0, 0, [2, 4, 5, 7]], [1500, 1533.33, 1550, 1500])


def test_a_slice_of_water_is_no_poor_fit():
    """Its data are explained as well as those of the first slice are."""
    water = Agreement(residual=0.03, noise=0.002, residual_of_water=0.03, skipped=0)
    assert any(of_agreement(water)) and not any(of_agreement(water, model_error=0.031))
