"""Inversions that step only around the object, and gaps that are filled with water's traces."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.fft import rfft, rfftfreq

import fwi
from fwi.parallel.opening import open_workers
from fwi.ultrasound.forecast import forecast
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from fwi.ultrasound.settings import Processing
from tests import cases
from tests.acoustics.wave.test_ring import off_centre
from tests.cases import CPU, relative, speed_error
from tests.ultrasound.test_inversion import finished

LEVELS = fwi.Level(2.4e-3, 6), fwi.Level(1.5e-3, 6)
REGION = fwi.Region.ball(0.015, np.array([0.006, -0.003]))


@cache
def small_in_wide():
    """On the whole grid, and a finer one than any test inverts on."""
    keys = {"medium": off_centre(), "like": cases.ring_array(12, 40, 0.06), "spacing": 0.9e-3}
    simulated = fwi.run(simulate=keys | {"noise": 45, "virtual_ring": "never"}, compute=CPU)
    return simulated.scan.in_memory()


def as_spectra(scan):
    frequencies, ratio = (
        rfftfreq(512, scan.axis.step),
        rfft(scan.traces, 512) / rfft(scan.pulse, 512),
    )
    elements = scan.emitters, scan.receivers
    lines = slice(35, 130, 12)
    return fwi.Scan(
        *elements, spectra=ratio[..., lines], frequencies=frequencies[lines], water_speed=1500.0
    )


def with_far_gaps(scan):
    lost = np.random.default_rng(0).random(scan.distances.shape) < 0.05
    return replace(scan, traces=np.where(lost[..., None], np.nan, scan.traces))


KINDS = {
    "encoded": (None, {}),
    "delayed": (None, {"encoding": "delayed", "delay": 1e-5}),
    "a misfit that needs the direct wave": (None, {"misfit": "normalised", "batch": 3}),
    "gaps": (with_far_gaps, {"processing": Processing(gaps="fill")}),
    "spectra": (as_spectra, {"batch": 3}),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_image_is_as_good_as_on_the_whole_grid(compute, measured, kind):
    change, keys = KINDS[kind]
    scan = change(small_in_wide()) if change else small_in_wide()
    inside, whole = (
        finished(compute, scan, levels=LEVELS, region=REGION, virtual_ring=choice, **keys)
        for choice in ("always", "never")
    )
    assert inside.stage.plan.ring and not whole.stage.plan.ring
    ours, theirs = (speed_error(run.history.image, off_centre()) for run in (inside, whole))
    assert measured("inside", ours) < 1.1 * measured("whole", theirs)
    assert theirs < 0.4 * cases.water_error(off_centre())
    inside.conclude()
    assert not inside.judgement.warnings and inside.history.image.grid == whole.history.image.grid


def test_it_is_found_forecast_and_resumed():
    settings = fwi.Settings(levels=(LEVELS[0], LEVELS[0], fwi.Level(1e-3, 6)))
    with open_workers(CPU) as workers:
        run, again, wider = (
            Reconstruction(Intake.of(small_in_wide(), replace(settings, region=region), workers))
            for region in (None, None, fwi.Region.ball(0.025, np.zeros(2)))
        )
        foreseen = forecast(run.history, run.strategy)[1][-1]
        for _ in run.run():
            if len(run.history.records) == 3 and run.history.records[2].evaluations <= 2:
                state = run.snapshot().state
        for other in (again, wider):
            other.restore(state)
            list(other.run())
    plan = run.stage.plan
    assert plan.ring and plan.domain.grid.cells < 0.4 * plan.whole.cells
    assert foreseen.ring and foreseen.cost == pytest.approx(plan.cost, rel=0.4)
    assert np.array_equal(again.history.image.sound_speed, run.history.image.sound_speed)
    # With other unknowns than those that were saved, the level goes on from its image.
    errors = [speed_error(r.history.image, off_centre()) for r in (wider, run)]
    assert wider.history.is_finished and errors[0] < 1.5 * errors[1]


def test_gaps_beside_the_emitter_are_filled_without_a_solve(compute, measured):
    mute, level = Processing(mute=0.009, gaps="fill"), (fwi.Level(1.5e-3, 0),)
    watery, solved = (
        finished(compute, levels=level, processing=mute, bounds=bounds).stage
        for bounds in ({}, {"sound_speed": (1400, 1900)})
    )
    gaps = ~watery.waves.measured.usable
    assert not watery.plan.grouping.solved.any()
    assert gaps.any() and np.array_equal(solved.plan.grouping.solved, gaps)
    ours, theirs = (np.asarray(stage.waves.job.data.traces)[gaps] for stage in (watery, solved))
    assert measured("error", relative(ours, theirs)) < 0.01
