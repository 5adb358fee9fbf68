import json
import subprocess
import tempfile
from dataclasses import replace

import numpy as np
import pytest

import fwi
from tests import cases

KEYS = {"invert": {"levels": cases.LEVELS}, "compute": cases.CPU}


def test_a_result_has_its_history_and_predicts_its_scan(tmp_path, monkeypatch, measured):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    scan, seen = cases.small_scan(), []
    result = fwi.run(scan=scan, truth=cases.small_breast(), callback=seen.append, **KEYS)
    assert not list(tmp_path.iterdir())
    alone = fwi.invert(scan, levels=cases.LEVELS, compute=cases.CPU)
    assert np.array_equal(result.image.sound_speed, alone.sound_speed)
    assert result.finished and not result.warnings and result.calibration.usable_traces == 16 * 48
    assert [(r.spacing, r.evaluations) for r in result.history] == [(2.4e-3, 10), (1.5e-3, 10)]
    assert [p.residual for p in seen] == [v for r in result.history for v in r.residuals]
    assert result.summary["rmse"]["sound_speed"] == cases.speed_error(result.image)
    assert result.fit.residual < 0.2 * result.fit.residual_of_water
    wrong = cases.relative(result.predict([0, 5]), result.scan.traces[[0, 5]])
    assert measured("predicted", wrong) < 0.04
    assert "data:image/png" in result._repr_html_()


@pytest.mark.slow
def test_a_callback_stops_a_run_and_its_folder_goes_on(tmp_path):
    keys = {"scan": cases.small_scan(), "output": tmp_path, **KEYS}

    def spoil_and_stop(progress):
        progress.image.sound_speed[...] = 0
        return progress.level == 1

    stopped = fwi.run(keys, callback=spoil_and_stop)
    assert not stopped.finished and stopped.fit and stopped.history[-1].evaluations < 10
    assert "has not finished" in (tmp_path / "report.html").read_text()
    assert not (tmp_path / "image.h5").exists()
    resumed, whole = fwi.run(keys), fwi.run(keys, output=None)
    assert np.array_equal(resumed.image.sound_speed, whole.image.sound_speed)
    assert json.loads((tmp_path / "summary.json").read_text())["finished"]
    again = fwi.run(keys, callback=pytest.fail)
    assert again.finished and np.array_equal(again.image.sound_speed, whole.image.sound_speed)
    with pytest.raises(fwi.InputError, match="scan has other contents"):
        fwi.run(keys, scan=replace(keys["scan"], traces=2 * keys["scan"].traces))


def test_paths_are_relative_to_the_file_or_else_to_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "configs").mkdir()
    monkeypatch.chdir(tmp_path)
    fwi.write_image("configs/breast.h5", cases.small_breast())
    (tmp_path / "configs/a.yaml").write_text(
        "output: unused\ninvert:\nsimulate:\n  medium: breast.h5\n  pulse: {frequency: 200 kHz}\n"
        "  array: {type: ring, radius: 28 mm, emitters: 2, receivers: 8}\n"
    )
    result = fwi.run("configs/a.yaml", output="here", invert=None, compute=cases.CPU)
    assert result.image is None and (tmp_path / "here/scan.h5").exists()
    loose = fwi.run("configs/a.yaml", output=None, invert=None, compute=cases.CPU)
    assert np.array_equal(loose.scan.traces, result.scan.traces)
    with pytest.raises(fwi.InputError, match="only an inversion"):
        result.predict(0)


@pytest.mark.parametrize(
    ("arguments", "keys", "cause"),
    [
        ((), {"invrt": {}}, "Did you mean `invert`"),
        ((3,), {}, "a config's file or its keys"),
        (("absent.yaml",), {}, "no such file"),
        ((), {"callback": 3}, "must be a function"),
        ((), {"invert": {}}, "needs `scan`"),
    ],
)
def test_a_bad_call_names_its_cause(arguments, keys, cause):
    with pytest.raises(fwi.InputError, match=cause):
        fwi.run(*arguments, **keys)


def test_a_calibrated_scan_has_even_gains_and_keeps_its_scale():
    scan, gains = cases.small_scan(), np.random.default_rng(0).uniform(0.7, 1.3, 48)
    result = fwi.calibrate(replace(scan, traces=scan.traces * gains[:, None]))
    assert (
        result.image is None and np.corrcoef(result.calibration.receiver_gains, gains)[0, 1] > 0.98
    )
    sizes = (np.nanmedian(np.linalg.norm(s.traces, axis=2)) for s in (result.scan, scan))
    assert next(sizes) == pytest.approx(next(sizes), rel=0.05)


def test_git_ignores_no_source_file():
    if not (cases.ROOT / ".git").exists():
        pytest.skip("this is not a clone")
    folders = "fwi", "kernels", "scripts", "benchmarks", "tools", "testbed", "tests", "examples"
    paths = [str(p) for f in folders for e in ("py", "h") for p in (cases.ROOT / f).rglob(f"*.{e}")]
    command = ["git", "check-ignore", "--no-index", *paths]
    assert not subprocess.run(command, cwd=cases.ROOT, capture_output=True, check=False).stdout
