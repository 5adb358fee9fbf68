"""The instrument, against the faults that an exact series was given."""

from dataclasses import replace

import numpy as np
import pytest

import fwi
from fwi.calibration.preparation import prepare
from fwi.calibration.processing import Processing
from fwi.ultrasound.judgement import calibration_summary
from testbed.scanners.draws import draw
from tests.cases import relative
from tests.ultrasound.test_inversion import finished


def drawn(*traits, seed=2000):
    return draw(seed, frozenset({"ring", "burst", *traits}))


def found_in(case, **options):
    return fwi.calibrate(case.scan, **options).calibration.found


@pytest.mark.parametrize("more", [(), ("water shot",), ("no pulse",), ("bowl", "water shot")])
def test_gains_delays_and_polarities(compute, measured, more):
    case = drawn("gains", "delays", "polarities", *more)
    # Without a water shot, the last of them come from the image's predictions.
    has_shot = "water shot" in more
    found = (
        found_in(case)
        if has_shot
        else calibration_summary(finished(compute, case.scan, quality="draft").history).found
    )
    assert found["water_speed"] == pytest.approx(case.water, abs=0.5)
    for role in ("emitter", "receiver"):
        ratios = found[f"{role}_gains"] / case.truth[f"{role}_gains"]
        assert measured("gains", np.std(ratios / np.median(ratios))) < 0.015
        true = case.truth[f"{role}_delays"]
        assert measured("delays", np.std(found[f"{role}_delays"] - true) / np.std(true)) < 0.15
    assert found["reversed_receivers"] == np.flatnonzero(case.truth["receiver_gains"] < 0).tolist()


@pytest.mark.parametrize("more", [("no pulse",), ("water shot",), ("bowl",), ("square",)])
@pytest.mark.slow
def test_the_elements_size(more):
    case = drawn("wide", *more)
    found = found_in(case)
    assert found["element_size_estimated"]
    assert found["receiver_size"] == pytest.approx(case.truth["emitter_size"], rel=0.03)
    assert 0 < found["standard_errors"]["element_size"] < 0.03 * found["receiver_size"]


def test_an_ideal_scanner_gets_no_terms():
    found = found_in(drawn("water speed given"))
    assert found["pulse"] == "given" and not found["water_speed_estimated"]
    assert not {"receiver_gains", "receiver_delays", "position_shift_rms", "emitter_size"} & {
        *found
    }


def test_a_colder_water_shot_keeps_its_own_speed():
    case = drawn("water shot", "colder water shot", "no pulse", "gains")
    found = found_in(case)
    assert found["water_speed"] == pytest.approx(case.water, abs=0.3)
    assert found["water_shot_speed"] < case.water - 1.5


def test_a_pulse_for_each_emitter():
    found = found_in(drawn("own pulses", "no pulse"))
    assert found["pulse_per_emitter"] and not found_in(drawn("no pulse"))["pulse_per_emitter"]


@pytest.mark.parametrize("calibrate", [True, False])
@pytest.mark.parametrize("given", [(), ("wide", "size given")])
def test_the_scale_of_the_traces_never_matters(calibrate, given):
    scan = drawn("water speed given", *given).scan
    one, other = (
        np.asarray(
            prepare(replace(scan, traces=s * scan.traces), Processing(calibrate)).scan.traces
        )
        for s in (1.0, -3e7)
    )
    assert relative(np.nan_to_num(other), np.nan_to_num(one)) < 1e-3


def test_an_element_that_records_only_noise_is_left_out():
    case = drawn("dead elements", "time gain", "time gain given")
    found, (shots, receivers, _) = found_in(case), case.scan.traces.shape
    assert (found["dead_emitters"], found["dead_receivers"]) == ([shots // 2], [receivers // 3])


@pytest.mark.slow
def test_a_narrow_band_from_wide_elements_puts_no_shot_a_period_off(shared):
    scan = fwi.read_scan(shared / "ring_narrow.h5")
    assert np.ptp(fwi.calibrate(scan).calibration.emitter_delays) < 0.3e-6  # they spread by 30 ns
