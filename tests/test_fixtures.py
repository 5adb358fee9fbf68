"""What releases have stored. Never write these files again: migrate the readers instead."""

import json
import shutil

import h5py
import numpy as np
import pytest

import fwi
from fwi.app.cli.main import main
from fwi.io.checkpoint_file import read_checkpoint
from fwi.io.optical_file import read_optical_image
from fwi.io.optical_scan_file import load_optical_scan
from fwi.io.recording_file import read_recording
from fwi.io.sources import OpticalSource
from tests.cases import CPU, ROOT, speed_error, water_error

FIXTURES = ROOT / "tests/fixtures"


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("ultrasound/scan.h5", fwi.read_scan),
        ("ultrasound/image.h5", fwi.read_image),
        ("photoacoustic/scan.h5", read_recording),
        ("photoacoustic/image.h5", read_optical_image),
        ("optical/scan.h5", lambda path: load_optical_scan(OpticalSource(path))),
        ("optical/image.h5", read_optical_image),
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
    folder = shutil.copytree(FIXTURES, tmp_path / "copy")
    assert main(["run", str(folder / f"{name}.yaml"), "--set", more]) == 0
    log = (folder / name / "fwi.log").read_text()
    assert "already done" in log and "Resuming" in log
    assert json.loads((folder / name / "summary.json").read_text())["finished"]
    assert (folder / name / "image.h5").read_bytes() != (FIXTURES / name / "image.h5").read_bytes()


def test_an_unfinished_run_with_default_levels_goes_on_under_a_new_calibration(tmp_path):
    folder = shutil.copytree(FIXTURES, tmp_path / "copy")
    saved = read_checkpoint(folder / "unfinished/checkpoint.h5")["state"]["records"]
    assert main(["run", str(folder / "unfinished.yaml")]) == 0
    summary = json.loads((folder / "unfinished/summary.json").read_text())
    assert summary["finished"] and "Level 1:" not in (folder / "unfinished/fwi.log").read_text()
    for old, new in zip(saved, summary["levels"]):
        assert new["spacing"] == old["spacing"] and new["wave_solves"] >= old["wave_solves"]
    image, truth = fwi.read_image(folder / "unfinished/image.h5"), fwi.breast(2, 0.012, 7e-4, 3)
    fresh = fwi.invert(fwi.read_scan(folder / "unfinished_scan.h5"), compute=CPU)
    assert speed_error(image, truth) < 1.05 * speed_error(fresh, truth) < 0.65 * water_error(truth)
