"""A problem that a user builds on an operator needs no help to give a good image."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fwi
from fwi.errors import Runaway
from fwi.ultrasound.wave_term import WaveTerm
from tests import cases
from tests.acoustics.operators.test_forms import spectra
from tests.cases import CPU, relative, speed_error


def water(side=0.048, spacing=2e-3, ndim=2):
    return fwi.Medium.water(cases.cube(ndim, side, spacing))


@cache
def usual():
    return fwi.Operator(cases.small_scan(), water(), CPU)


def solved(operator, updates=6, kind=fwi.optimisers.StochasticLbfgs, **parts):
    optimiser = kind(fwi.Problem(operator, **parts))
    for _ in range(updates):
        optimiser.update()
    return optimiser


def left(image, truth=None):
    """The share of water's error that an image leaves."""
    truth = truth or cases.small_breast()
    return speed_error(image, truth) / cases.water_error(truth)


@cache
def disc(speed, lowest=0.0):
    """A uniform disc, scanned with a pulse that has nothing below some frequency."""
    grid, like = cases.cube(2, 0.048, 1e-3), cases.ring_array(12, 48)
    inside = np.hypot(*grid.coordinates) < 0.018
    truth = cases.blurred(fwi.Medium(grid, np.where(inside, speed, 1500.0)), 1.5)
    if lowest:
        time = replace(like.axis, count=like.axis.count + 30)
        like = replace(like, time=time, pulse=fwi.tone_burst(time.times, lowest, 7))
    return fwi.simulate(truth, like, 1e-3, noise=40, compute=CPU), truth


@pytest.mark.parametrize(
    "grid",
    [
        cases.cube(2, 0.08, 2e-3),
        cases.cube(2, 0.046, 0.25e-3),
        fwi.Grid((50, 34), (1e-3, 1.5e-3), (-0.0243, -0.0251)),
    ],
    ids=["coarse and wide", "fine", "uneven"],
)
def test_the_image_is_good_and_on_the_users_grid(compute, measured, grid):
    scan = cases.small_scan()
    image = solved(fwi.Operator(scan, fwi.Medium.water(grid), compute)).image
    assert image.grid == grid and measured("of water's error", left(image)) < 0.3
    outside = np.hypot(*grid.coordinates) > 0.0295
    assert (image.sound_speed[outside] == image.sound_speed[0, 0]).all()


def test_a_raw_scan_in_other_water_is_calibrated(tmp_path, measured):
    truth = cases.small_breast()
    truth = replace(truth, sound_speed=truth.sound_speed - 15)
    scan = fwi.simulate(truth, replace(cases.ring_array(), water_speed=1485.0), 1e-3, compute=CPU)
    rng, gain = np.random.default_rng(0), np.linspace(1, 3, scan.axis.count)
    traces = 1e4 * scan.traces * gain * rng.uniform(0.8, 1.2, (48, 1))
    traces[:, 7] = np.nan
    raw = fwi.Scan(scan.emitters, scan.receivers, scan.time, traces=traces, time_gain=gain)
    fwi.write_scan(tmp_path / "raw.h5", raw)
    operator = fwi.Operator(tmp_path / "raw.h5", water(0.064), CPU, boundary=8)
    image = solved(operator).image
    assert image.sound_speed[0, 0] == pytest.approx(1485, abs=1)
    assert measured("RMSE", speed_error(image, truth)) < 0.4 * cases.water_error(
        cases.small_breast()
    )
    assert operator.misfit(image, 0)[0] < 0.3 * operator.misfit(None, 0)[0]


def test_spectra(measured):
    scan, truth = spectra()
    image = solved(fwi.Operator(scan, water(0.02, 1e-3), CPU)).image
    assert measured("of water's error", left(image, truth)) < 0.7
    with pytest.raises(fwi.InputError, match="no time axis"):
        solved(fwi.Operator(scan, water(), CPU), misfit=fwi.misfits.Envelope())


@pytest.mark.slow
def test_a_bowl(measured):
    truth, time = cases.blurred(fwi.breast(3, 0.014, 1.5e-3), 1), fwi.TimeAxis(0, 1e-6, 52)
    elements = fwi.bowl(24, 0.021, 0.1), fwi.bowl(96, 0.021, 0.7)
    like = fwi.Scan(*elements, time, fwi.tone_burst(time.times, 1.5e5, 2), water_speed=1500.0)
    scan = fwi.simulate(truth, like, 2e-3, compute=CPU, tolerance=0.02)
    image = solved(fwi.Operator(scan, water(0.032, 2e-3, 3), CPU), 8).image
    assert measured("of water's error", left(image, truth)) < 0.5


@pytest.mark.slow
def test_absorption_is_inverted_unless_it_is_given(measured):
    truth = cases.small_breast(lossy=True)
    truth = replace(truth, absorption=4 * truth.absorption)
    scan = fwi.simulate(truth, cases.ring_array(), 1e-3, compute=CPU)
    operator = fwi.Operator(scan, water(), CPU, boundary=8)
    image = solved(operator).image
    assert image.absorption.max() > 0.2 and measured("free", left(image, truth)) < 0.5
    speed_alone = operator.misfit(image.sound_speed, 0)[0]
    assert operator.misfit(image, 0)[0] < speed_alone and [*operator.values(image)] == [
        "sound_speed"
    ]
    start = replace(truth.on(water().grid, 1500), sound_speed=1500)
    image = solved(fwi.Operator(scan, start, CPU)).image
    assert np.array_equal(image.density, start.density)
    assert np.array_equal(image.absorption, start.absorption)
    assert measured("given", left(image, truth)) < 0.5


def test_the_band_stops_below_skipped_cycles_and_rises_from_a_better_start(caplog, measured):
    caplog.set_level(logging.INFO)
    scan, truth = disc(1650)
    start = water(spacing=1.2e-3)
    first = solved(fwi.Operator(scan, start, CPU), 20)
    assert "kHz only" in caplog.text and measured("safe", left(first.image, truth)) < 0.2
    caplog.clear()
    second = solved(fwi.Operator(scan, first.image, CPU), 0)
    assert "kHz only" not in caplog.text
    assert np.allclose(second.image.sound_speed, first.image.sound_speed, atol=0.01)
    forced = solved(fwi.Operator(scan, start, CPU, frequency="450 kHz"), 0)
    bands = [o.problem.data_term.waves.plan.level.frequency for o in (first, second, forced)]
    assert bands[0] < 0.7 * bands[1] and bands[2] == 450e3


def test_with_no_safe_band_water_gives_way_to_rays_and_another_start_is_warned_of(caplog, measured):
    caplog.set_level(logging.INFO)
    scan, truth = disc(1640, 3e5)
    image = solved(fwi.Operator(scan, water(spacing=1.5e-3), CPU)).image
    assert "from rays" in caplog.text and measured("from rays", left(image, truth)) < 0.4
    assert "may skip cycles" not in caplog.text
    solved(fwi.Operator(scan, replace(truth, sound_speed=3000 - truth.sound_speed), CPU), 0)
    assert "may skip cycles" in caplog.text


def test_bounds_and_region_hold():
    start, bounds = water(spacing=1.7e-3), {"sound_speed": [1490, 1505]}
    mask = np.broadcast_to(start.grid.coordinates[0] < 0, start.grid.shape)
    operator = fwi.Operator(cases.small_scan(), start, CPU, bounds=bounds, region=mask)
    speed = solved(operator, 2).image.sound_speed
    assert (speed.min(), speed.max()) == pytest.approx((1490, 1505), abs=0.01)
    assert np.ptp(speed[~mask]) == 0


def test_an_image_that_presses_on_the_default_bound_is_warned_of(caplog):
    optimiser = solved(usual(), 0)
    optimiser.move_to(replace(optimiser.image, sound_speed=2500))
    optimiser.problem.value(optimiser.x, 0)
    assert "wider `bounds`" in caplog.text


def interleaved(operator):
    """The image of a problem that shares its operator with another, and with the methods."""
    one, other = solved(operator, 1), solved(operator, 1, misfit=fwi.misfits.Huber())
    operator.traces(one.image, 0)
    one.update()
    other.update()
    operator.misfit(other.image, 1)
    one.update()
    return one.image.sound_speed


def test_problems_and_methods_share_an_operator():
    assert np.array_equal(interleaved(usual()), solved(usual(), 3).image.sound_speed)


@pytest.mark.slow
def test_they_share_several_workers_too():
    pytest.importorskip("distributed")
    compute = {"device": "cpu", "workers": 2, "threads": 2}
    with fwi.Operator(cases.small_scan(), water(), compute) as operator:
        assert relative(interleaved(operator) - 1500, interleaved(usual()) - 1500) < 1e-4


def test_a_gpu_gives_the_same_image(gpu):
    parts = {"updates": 1, "encoding": fwi.encodings.Signs(2)}
    operator = fwi.Operator(cases.small_scan(), water(), {"device": "cuda", "threads": 1})
    ours, theirs = (solved(o, **parts).image.sound_speed - 1500 for o in (operator, usual()))
    assert relative(ours, theirs) < 1e-2


def test_a_state_is_restored_in_a_new_problem():
    first, again = solved(usual(), 2), solved(usual(), 0)
    again.restore(first.state())
    for optimiser in (first, again):
        optimiser.update()
    assert np.array_equal(again.image.sound_speed, first.image.sound_speed)


def test_a_medium_on_any_grid_starts_the_optimiser():
    problem = fwi.Problem(usual())
    assert left(fwi.optimisers.StochasticLbfgs(problem, cases.small_breast()).image) < 0.25
    assert not fwi.optimisers.StochasticLbfgs(problem, water()).x.any()


def test_a_users_prior_sees_the_users_grid_and_gets_an_exact_gradient():
    start = water(spacing=0.5e-3)
    wanted = 1500 + 1e3 * start.grid.points[..., 0]

    def prior(image):
        assert isinstance(image, fwi.Medium) and image.grid == start.grid
        return np.sum((image.sound_speed - wanted) ** 2) / 2, image.sound_speed - wanted

    problem = fwi.Problem(fwi.Operator(cases.small_scan(), start, CPU), prior=prior)
    unknowns = problem.data_term.unknowns
    x = 10 * np.random.default_rng(0).standard_normal(problem.start().shape)
    assert fwi.taylor_test(lambda x: problem.prior.on_unknowns(unknowns, x), x)


def name_of(part):
    return getattr(part, "__name__", type(part).__name__)


PARTS = [
    *({"misfit": getattr(fwi.misfits, name)()} for name in ("Huber", "Normalised", "Envelope")),
    *({"misfit": getattr(fwi.misfits, name)()} for name in ("TravelTime", "Adaptive")),
    {"misfit": fwi.misfits.OptimalTransport(), "encoding": fwi.encodings.Subsets(2)},
    {"encoding": fwi.encodings.Subsets()},
    {"encoding": fwi.encodings.Everything(), "kind": fwi.optimisers.Lbfgsb},
    {"kind": fwi.optimisers.Sgd, "prior": fwi.priors.TotalVariation()},
    {"kind": fwi.optimisers.DualAveraging, "prior": fwi.priors.WaveletL1()},
    {"kind": fwi.optimisers.WeightedDualAveraging, "prior": None},
]


@pytest.mark.parametrize("parts", PARTS, ids=lambda parts: "-".join(map(name_of, parts.values())))
def test_every_part_improves_on_water(measured, parts):
    assert measured("of water's error", left(solved(usual(), 8, **parts).image)) < 0.85


def test_a_field_that_runs_away_gets_a_shorter_step(monkeypatch):
    optimiser, evaluate = solved(usual(), 0), WaveTerm.__call__
    step = optimiser.problem.data_term.waves.plan.domain.step

    def unstable(term, *arguments):
        if term.plan.domain.step > limit:
            raise Runaway("the wave field grew without bound")
        return evaluate(term, *arguments)

    monkeypatch.setattr(WaveTerm, "__call__", unstable)
    limit = 0.9 * step
    optimiser.update()
    assert left(optimiser.image) < 0.9
    limit = 0
    with pytest.raises(Runaway, match="Narrow the operator's `bounds`"):
        optimiser.update()


@pytest.mark.parametrize(
    ("scan", "start", "keys", "cause"),
    [
        (cases.ring_array, water(), {}, "no traces or spectra"),
        (cases.small_scan, water(), {"parameters": "pulse"}, "calibrates the pulse"),
        (cases.small_scan, water(), {"bounds": {"sound_speed": [1550, 1600]}}, "the water's"),
        (cases.small_scan, water(), {"bounds": {"speed": [1400, 1600]}}, "bounds: .*speed"),
        (cases.small_scan, water(), {"frequency": 5e5, "spacing": 2e-3}, "^frequency: a spacing"),
        (cases.small_scan, fwi.Medium.water(fwi.Grid((9, 9), 1e-3, 0.05)), {}, "inside the array"),
    ],
)
def test_bad_input_is_named(scan, start, keys, cause):
    with pytest.raises(fwi.InputError, match=cause):
        solved(fwi.Operator(scan(), start, CPU, **keys), 0)


def test_a_grid_that_misses_the_object_draws_a_warning_and_one_that_holds_it_none(caplog):
    truth = fwi.breast(2, 0.02, 1e-3)
    scan = fwi.simulate(truth, cases.ring_array(8), 1e-3, 40, compute=CPU)
    solved(fwi.Operator(scan, water(), CPU), 16)
    assert "unexplained" not in caplog.text
    solved(fwi.Operator(scan, fwi.Medium.water(fwi.Grid((12, 12), 2e-3, 0)), CPU), 16)
    assert "may miss part of the object" in caplog.text
