"""What releases have stored. Never write these files again: migrate the readers instead."""

import json
import shutil

import h5py
import numpy as np
import pytest

import fwi
from fwi.app.cli.main import main
from fwi.calibration.coverage import has_blind_spots
from fwi.io.checkpoint_file import read_checkpoint
from fwi.io.formats.fwi_photoacoustic_scan import read_recording
from fwi.io.images import load_optical_image
from fwi.io.optical_scans import load_optical_scan
from fwi.io.sources import OpticalSource
from fwi.ultrasound.strategies.base import Strategy
from tests.cases import CPU, ROOT, speed_error, water_error

FIXTURES = ROOT / "tests/fixtures"
RELEASE = FIXTURES / "0.1.0"
# The iterations that the release still took when it went on with each unfinished run.
ITERATIONS_LEFT = {
    "simulation": 0,
    "two_levels": 5,
    "guarded": 2,
    "bone": 4,
    "sgd": 2,
    "dual_averaging": 2,
    "weighted_dual_averaging": 1,
    "lbfgsb": 16,
    "stack": 2,
    "reflection": 0,
    "pressure": 3,
    "two_stage": 2,
    "lagged_diffusivity": 2,
    "interior_point": 2,
    "admm": 2,
    "optical_lbfgs": 2,
    "optical_bfgs": 2,
    "optical_line_search_free": 2,
    "optical_full_space": 2,
}
ONE_OF_EACH_KIND = ["simulation", "two_levels", "stack", "reflection", "two_stage", "optical_lbfgs"]
RESULTS = ("scan.h5", "image.h5", "reflection.h5")
# Other builds of the kernels and of BLAS differ from the release by up to 3e-4.
ROUNDING = 2e-3


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("ultrasound/scan.h5", fwi.read_scan),
        ("ultrasound/image.h5", fwi.read_image),
        ("photoacoustic/scan.h5", read_recording),
        ("photoacoustic/image.h5", load_optical_image),
        ("optical/scan.h5", lambda path: load_optical_scan(OpticalSource(path))),
        ("optical/image.h5", load_optical_image),
    ],
)
def test_every_dataset_is_read(name, read):
    found = read(FIXTURES / name)
    with h5py.File(FIXTURES / name, locking=False) as file:
        assert len(file) >= 3
        for key, stored in file.items():
            value = found.time.times if key == "time" else getattr(found, key)
            assert np.allclose(np.asarray(value) if key == "traces" else value, stored, 1e-9, 0)


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("ultrasound", "invert.levels.0.evaluations=6"),
        ("photoacoustic", "photoacoustic.reconstruct.iterations=2"),
        ("optical", "optical.iterations=3"),
    ],
)
def test_a_saved_run_goes_on(tmp_path, name, more):
    folder = shutil.copytree(FIXTURES, tmp_path / "copy", ignore=shutil.ignore_patterns("0.1.0"))
    assert main(["run", str(folder / f"{name}.yaml"), "--set", more]) == 0
    log = (folder / name / "fwi.log").read_text()
    assert "already done" in log and "Resuming" in log
    assert json.loads((folder / name / "summary.json").read_text())["finished"]
    assert (folder / name / "image.h5").read_bytes() != (FIXTURES / name / "image.h5").read_bytes()


def test_an_unfinished_run_with_default_levels_goes_on_under_a_new_calibration(tmp_path):
    folder = shutil.copytree(FIXTURES, tmp_path / "copy", ignore=shutil.ignore_patterns("0.1.0"))
    saved = read_checkpoint(folder / "unfinished/checkpoint.h5")["state"]["records"]
    assert main(["run", str(folder / "unfinished.yaml")]) == 0
    summary = json.loads((folder / "unfinished/summary.json").read_text())
    assert summary["finished"] and "Level 1:" not in (folder / "unfinished/fwi.log").read_text()
    for old, new in zip(saved, summary["levels"]):
        assert new["spacing"] == old["spacing"] and new["wave_solves"] >= old["wave_solves"]
    image, truth = fwi.read_image(folder / "unfinished/image.h5"), fwi.breast(2, 0.012, 7e-4, 3)
    fresh = fwi.invert(fwi.read_scan(folder / "unfinished_scan.h5"), compute=CPU)
    assert speed_error(image, truth) < 1.05 * speed_error(fresh, truth) < 0.65 * water_error(truth)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)


@pytest.fixture
def released_prior(monkeypatch):
    """The release tripled the prior for an array with blind spots, as some of these have."""
    prior = Strategy.prior

    def tripled(strategy, history):
        found = prior(strategy, history)
        return 3 * found if found and has_blind_spots(history.calibrated) else found

    monkeypatch.setattr(Strategy, "prior", tripled)


def copy_of(name, stage, folder):
    """Lay out a released run as its config expects it, and return its output folder."""
    shutil.copytree(RELEASE / "scans", folder / "scans")
    output = shutil.copytree(RELEASE / name / stage, folder / name / "run")
    shutil.copy(RELEASE / name / "config.yaml", output.parent)
    return output


def differences_from_release(name, output):
    """Each dataset's distance from the released one, over how much that one varies."""
    found, finished = {}, RELEASE / name / "finished"
    for path in (finished / result for result in RESULTS if (finished / result).exists()):
        with h5py.File(path, locking=False) as old, h5py.File(output / path.name) as new:
            for key, value in old.attrs.items():
                wanted = value if isinstance(value, str) else pytest.approx(value, rel=1e-6)
                assert new.attrs[key] == wanted, key
            for key in old:
                before, now = (file[key][()].astype(float) for file in (old, new))
                assert now.shape == before.shape, key
                scale = max(before.std(), 1e-3 * np.abs(before).max()) or 1
                found[f"{path.name}/{key}"] = np.sqrt(np.mean((now - before) ** 2)) / scale
    return found


def test_every_released_run_is_listed():
    assert {path.parent.name for path in RELEASE.glob("*/config.yaml")} == set(ITERATIONS_LEFT)


@pytest.mark.parametrize("name", ITERATIONS_LEFT)
def test_an_unfinished_run_reaches_the_releases_image(
    tmp_path, no_report, released_prior, measured, name
):
    output, iterations = copy_of(name, "unfinished", tmp_path), []
    assert fwi.run(output.with_name("config.yaml"), callback=iterations.append).finished
    # A run that started again would reach the same image, but in more iterations.
    assert len(iterations) == ITERATIONS_LEFT[name]
    assert "Resuming" in (output / "fwi.log").read_text()
    differences = differences_from_release(name, output)
    assert measured("difference", max(differences.values())) < ROUNDING, differences


def test_under_todays_defaults_it_goes_on_to_as_good_a_fit(tmp_path, no_report):
    output, iterations = copy_of("two_levels", "unfinished", tmp_path), []
    result = fwi.run(output.with_name("config.yaml"), callback=iterations.append)
    released = read_checkpoint(RELEASE / "two_levels/finished/checkpoint.h5")["state"]["records"]
    assert result.finished and len(iterations) == ITERATIONS_LEFT["two_levels"]
    assert result.history[-1].residuals[-1] < 1.03 * released[-1]["residuals"][-1]


@pytest.mark.parametrize("name", ITERATIONS_LEFT)
def test_a_finished_run_stays_as_it_is(tmp_path, no_report, name):
    output, iterations = copy_of(name, "finished", tmp_path), []
    result = fwi.run(output.with_name("config.yaml"), callback=iterations.append)
    assert result.finished and not iterations
    assert "already done" in (output / "fwi.log").read_text()
    assert not any(differences_from_release(name, output).values())
    if name != "simulation":
        checkpoint = "reflecting.h5" if name == "reflection" else "checkpoint.h5"
        warnings = read_checkpoint(RELEASE / name / "finished" / checkpoint)["warnings"]
        assert set(warnings) <= set(result.warnings)


@pytest.mark.parametrize("stage", ["unfinished", "finished"])
@pytest.mark.parametrize("name", ONE_OF_EACH_KIND)
def test_a_released_run_gets_a_report(tmp_path, name, stage):
    output = copy_of(name, stage, tmp_path)
    assert main(["report", str(output)]) == 0
    has_picture = "data:image" in (output / "report.html").read_text(encoding="utf-8")
    assert has_picture or (name, stage) == ("reflection", "unfinished")


def test_every_dataset_of_every_released_scan_and_image_is_read():
    names = (*RESULTS, "truth.h5")
    paths = [path for path in RELEASE.rglob("*.h5") if path.name in names]
    for path in [*paths, *RELEASE.glob("scans/*.h5")]:
        with h5py.File(path, locking=False) as file:
            is_scan = "traces" in file or "measurements" in file
            found = fwi.read_scan(path) if is_scan else fwi.read_image(path)
            for key, stored in file.items():
                value = found.time.times if key == "time" else getattr(found, key)
                assert np.allclose(np.asarray(value), stored, 1e-9, 0), f"{path}: {key}"
