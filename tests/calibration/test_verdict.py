"""Each warning comes where its cause is, and reaches the user in every place."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import hilbert

import fwi
from fwi.app.cli.main import main
from fwi.calibration import verdict
from fwi.calibration.preparation import prepare
from fwi.calibration.processing import Processing
from fwi.calibration.refinement import Prediction
from testbed.scanners.draws import draw
from tests import cases
from tests.ultrasound.test_inversion import finished


def before(scan):
    return " ".join(map(str, verdict.before(prepare(scan, Processing()))))


def after(compute, **settings):
    run = finished(compute, levels=cases.LEVELS, **settings)
    run.conclude()
    return " ".join(run.judgement.warnings)


def sped_up(scan, factor):
    return replace(scan, time=fwi.TimeAxis.of(scan.axis.times / factor), water_speed=None)


def test_a_good_image_draws_no_warning(compute):
    assert not before(cases.small_scan()) and not after(compute)


def test_water_that_cannot_be():
    assert "scan.sampling_rate" in before(sped_up(cases.small_scan(), 1.08))
    with pytest.raises(fwi.InputError, match=r"2(\.0\d)? times .* scan\.sampling_rate"):
        before(sped_up(cases.small_scan(), 2))


def test_a_stated_speed_that_the_data_contradict():
    assert "given as 1480.0 m/s, but the direct waves travel at 1500" in before(
        replace(cases.small_scan(), water_speed=1480.0)
    )


def test_a_pulse_that_is_not_the_one_in_the_data():
    scan = cases.small_scan()
    assert "given pulse" in before(replace(scan, pulse=fwi.tone_burst(scan.axis.times, 1.5e5, 4)))


def test_an_image_at_its_bounds(compute):
    assert "invert.bounds.sound_speed" in after(compute, bounds={"sound_speed": (1488, 1600)})


def test_an_object_beyond_its_region(compute):
    assert "invert.region" in after(compute, region=fwi.Region.ball(0.01, np.zeros(2)))


def test_skipped_cycles_are_seen_in_any_shot():
    time, shot = fwi.TimeAxis(0, 0.1, 200), np.repeat(np.arange(10), 5)
    predicted = np.tile(fwi.tone_burst(time.times - 5, 1.0, 4), (50, 1))

    def said(late):
        measured = np.where((shot == 7)[:, None], np.roll(predicted, late, 1), predicted)
        both = measured, predicted, 0 * predicted
        prediction = Prediction(shot, shot, *both, np.zeros(50), time, 1.0)
        return " ".join(map(str, verdict.of_agreement(verdict.Agreement.of(prediction))))

    assert "cycle skipping: 10 %" in said(10) and "cycle skipping" not in said(1)


def test_the_verdict_is_in_plan_log_summary_and_report(tmp_path, capsys):
    fwi.write_scan(tmp_path / "scan.h5", sped_up(cases.small_scan(), 1.08))
    config, words = tmp_path / "run.yaml", "which water cannot do"
    config.write_text("scan: scan.h5\noutput: out\ninvert: {levels: [{spacing: 3 mm}]}")
    assert main(["plan", str(config)]) == 0 and words in capsys.readouterr().out
    assert main(["run", str(config), "--set", "compute.threads=1"]) == 0
    log, summary, report = (
        (tmp_path / "out" / name).read_text() for name in ("fwi.log", "summary.json", "report.html")
    )
    assert log.index(words) < log.index("Level 1") < log.rindex(words)
    sentence, record = (json.loads(summary)[key][0] for key in ("warnings", "findings"))
    assert words in sentence and "probably wrong: check scan.sampling_rate" in sentence
    assert record["code"] == "impossible_water_speed" and words in record["message"]
    assert record["remedy"].startswith("Check scan.sampling_rate")
    assert all(report.index(text) < report.index("<img") for text in (words, record["code"]))
    assert record["remedy"] in report


def in_baseband(scan, carrier):
    times = scan.axis.times
    analytic = hilbert(scan.traces, 4 * len(times))[..., : len(times)]
    return replace(scan, pulse=None, traces=analytic * np.exp(-2j * np.pi * carrier * times))


def test_a_wrong_carrier():
    scan = replace(in_baseband(cases.small_scan(), 2.5e5), water_speed=None)
    assert not before(replace(scan, carrier=2.5e5))
    assert re.search(
        r"about (249|250).* kHz: correct scan.carrier", before(replace(scan, carrier=2.53e5))
    )


@pytest.mark.parametrize("kind", ["spectra", "baseband"])
@pytest.mark.slow
def test_the_other_sign_convention(kind):
    scan, name = (
        draw(2003, frozenset({"ring", "burst", kind})).scan,
        kind.replace("baseband", "traces"),
    )
    with pytest.raises(fwi.InputError, match="sign convention"):
        before(replace(scan, **{name: getattr(scan, name).conj()}))


def test_what_a_calibration_that_is_off_would_have_mended():
    def said(scan):
        return " ".join(map(str, verdict.before(prepare(scan, Processing(calibrate=False)))))

    scan = cases.small_scan()
    assert not said(scan) and "1500 m/s, not 1490" in said(replace(scan, water_speed=1490.0))
    assert "0.67 us earlier" in said(replace(scan, pulse=np.roll(scan.pulse, 1)))


def test_echoes_alone_are_not_taken_for_a_wrong_sampling_rate(shared):
    with pytest.raises(fwi.InputError, match="echoes alone"):
        before(fwi.read_scan(shared / "steel_pins.h5"))
