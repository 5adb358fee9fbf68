import json

import nibabel
import numpy as np
import pytest
from scipy.io import savemat

from fwi.app.cli.main import main
from fwi.app.report.scores import relative_errors
from fwi.io.formats.fwi_photoacoustic_scan import read_recording
from fwi.io.images import load_optical_image

CONFIG = """\
output: out
compute: {device: cpu, threads: 1}
photoacoustic:
  box: [6 mm, 6 mm]
  illuminations: [x-, +X, [y-, y+]]
  simulate: {spacing: 0.2 mm, receivers: {radius: 4.5 mm, count: 48}, noise: 40 dB}
  reconstruct: {spacing: 0.25 mm, iterations: 4, inner: 6, start: {absorption: 0.12 1/mm}}
"""


@pytest.fixture
def run(tmp_path):
    def call(*settings, command="run"):
        (tmp_path / "run.yaml").write_text(CONFIG)
        keys = [s if s.startswith("output") else f"photoacoustic.{s}" for s in settings]
        return main([command, str(tmp_path / "run.yaml"), *(f"--set={key}" for key in keys)])

    return call


def test_from_traces_to_optical_images_and_on_after_a_stop(run, tmp_path, monkeypatch, measured):
    with monkeypatch.context() as patch:
        patch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)
        assert run("output=whole") == run("reconstruct.iterations=1") == 0
        assert run("reconstruct.weight=2") == 2
    assert run() == 0
    image = tmp_path / "out/image.h5"
    assert image.read_bytes() == (tmp_path / "whole/image.h5").read_bytes()
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    errors, start = summary["relative_error_percent"], summary["start_relative_error_percent"]
    assert measured("absorption", errors["absorption"]) < 0.6 * start["absorption"]
    assert set(summary["seconds"]) == {"simulate", "reconstruct"} and "diffusion" in errors
    assert main(["convert", str(image), str(tmp_path / "a.nii")]) == 0
    exported = nibabel.load(tmp_path / "a_diffusion.nii").get_fdata()[..., 0]
    assert np.array_equal(exported, load_optical_image(image).diffusion)


@pytest.mark.parametrize("method", ["two_stage", "admm"])
def test_the_other_routes_to_optical_images(run, tmp_path, monkeypatch, method):
    monkeypatch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)
    assert run(f"reconstruct={{method: {method}, spacing: 0.25 mm}}") == 0
    image, truth = (load_optical_image(tmp_path / "out" / n) for n in ("image.h5", "truth.h5"))
    uniform = truth.optical_absorption.std() / np.sqrt(np.mean(truth.optical_absorption**2))
    assert relative_errors(image, truth)["absorption"] < 0.9 * 100 * uniform


def test_a_sparse_sinogram_with_pick_up_and_an_offset(run, tmp_path, monkeypatch, measured):
    monkeypatch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)
    keys = "simulate.receivers={radius: 9 mm, count: 24}", "simulate.samples=500"
    assert run(*keys, "reconstruct=time_reversal", "illuminations=[[x-, x+, y-, y+]]") == 0
    recording = read_recording(tmp_path / "out/scan.h5")
    traces = recording.traces[0] + 10 + 1e4 * (np.arange(500) == 20)
    savemat(tmp_path / "ring.mat", {"sinogram": traces.T})
    rate = 1 / recording.time.step
    scan = f"scan={{file: ring.mat, radius: 9 mm, sampling_rate: {rate}, axes: [time, receiver]}}"
    truth, errors = load_optical_image(tmp_path / "out/truth.h5"), {}
    for method in ("time_reversal", "iterative"):
        how = f"reconstruct={{method: {method}, spacing: 0.22 mm}}"
        assert run(scan, "simulate=null", "illuminations=null", how, f"output={method}") == 0
        found = load_optical_image(tmp_path / method / "image.h5")
        errors[method] = measured(method, relative_errors(found, truth)["pressure"] / 100)
    assert found.initial_pressure.min() >= 0
    assert errors["iterative"] < 0.7 * errors["time_reversal"] < 0.7


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("illuminations=[left]", "an axis and a side"),
        ("illuminations=[z+]", "no face on z"),
        ("illuminations=null", "need photoacoustic.illuminations"),
        ("box=[6, 6]", "millimetres"),
        ("box=null", "needs `box`"),
        ("scan=run.yaml", "either `scan` or `simulate`"),
        ("reconstruct.spacing=5 mm", "cells in the box"),
        ("reconstruct.spacing=0.001 um", "must be from"),
        ("reconstruct.band=[3 MHz, 1 MHz]", "must rise"),
        ("reconstruct.start.absorption=1 mm", "expected an attenuation"),
    ],
)
def test_a_bad_setting_exits_2_and_names_its_cause(run, tmp_path, capsys, setting, cause):
    assert run(setting) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_plan(run, capsys):
    assert run(command="plan") == 0
    out = capsys.readouterr().out
    assert "reconstruct  0.25 mm" in out and "light        0.25 mm" in out
