"""End to end, on data from a finer grid. Limits are about 10 % above what each case reaches."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fwi
from fwi.acoustics.gradient.sectors import sectors
from fwi.core.aperture import Aperture
from fwi.parallel.opening import open_workers
from fwi.solve.encodings import Everything, Signs, Subsets
from fwi.ultrasound.background import around_object
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from fwi.ultrasound.settings import FromSpeed, Processing
from tests import cases
from tests.cases import LEVELS, relative, speed_error


def invert(compute, scan=None, **settings):
    return fwi.invert(
        scan or cases.small_scan(), fwi.Settings(**{"levels": LEVELS} | settings), compute
    )


def finished(compute, scan=None, **settings):
    with open_workers(compute) as workers:
        run = Reconstruction(
            Intake.of(scan or cases.small_scan(), fwi.Settings(**settings), workers)
        )
        list(run.run())
    return run


@cache
def clean_error():
    return speed_error(invert(cases.CPU))


def test_defaults_in_2d(compute, measured):
    assert measured("water", cases.water_error(cases.small_breast())) > 18
    assert measured("two levels", clean_error()) < 1.6
    assert measured("RMSE", speed_error(fwi.invert(cases.small_scan(), compute=compute))) < 0.85


@pytest.mark.parametrize("gradient", ["stored", "time_reversal"])
def test_3d(compute, measured, gradient):
    truth, scan = small_bowl()
    levels = fwi.Level(3.4e-3, 6), fwi.Level(2.4e-3, 6)
    assert measured("water", cases.water_error(truth)) > 8
    assert (
        measured(
            "RMSE", speed_error(invert(compute, scan, levels=levels, gradient=gradient), truth)
        )
        < 5.2
    )


@cache
def small_bowl():
    time, truth = fwi.TimeAxis(0, 1e-6, 50), cases.blurred(fwi.breast(3, 0.017, 1.7e-3), 1)
    like = fwi.Scan(
        fwi.bowl(8, 0.024), fwi.bowl(80, 0.024, 0.5), time, fwi.tone_burst(time.times, 1.5e5, 2)
    )
    return truth, fwi.simulate(truth, like, 1.7e-3, 45, compute=cases.CPU)


@pytest.mark.parametrize("encoding", ["signs", "delayed", "subsets", "sectors"])
def test_the_mean_of_estimates_converges_to_the_full_gradient(compute, measured, encoding):
    options = {"encoding": "delayed", "scan": cases.long_scan()} if encoding == "delayed" else {}
    run = finished(compute, levels=(fwi.Level(2.4e-3, 0),), regulariser="none", **options)
    problem, x = run.stage.problem, run.stage.optimiser.x
    problem.encoding = Everything()
    full = problem.objective(x, 0)[1]
    groups = sectors(run.history.scan.emitters, np.arange(16), 4 if encoding == "sectors" else 16)
    problem.data_term.pool.groups[:] = groups
    problem.encoding = Subsets(1) if encoding == "subsets" else Signs(1)
    draws = np.array([problem.objective(x, draw)[1] for draw in range(1, 129)])
    counts = [1, 4, 16, 128]
    spread = [
        np.sqrt(
            np.mean([relative(m, full) ** 2 for m in draws.reshape(-1, n, len(x)).mean(axis=1)])
        )
        for n in counts
    ]
    measured("error of one shot", spread[0])
    assert measured("order", cases.slope(counts, spread)) == pytest.approx(-0.5, abs=0.12)


@pytest.mark.parametrize(
    "settings",
    [
        {"variable": "squared_slowness", "processing": Processing(gate=15e-6, band=(5e4, 3e5))},
        {"parameters": ("sound_speed", "absorption", "density")},
        {
            "known": {"density": FromSpeed(), "absorption": 0.7},
            "encoding": "delayed",
            "delay": 1e-5,
        },
    ],
    ids=["gate and band", "three", "density follows"],
)
def test_the_whole_objective_has_its_gradient(compute, settings):
    run = finished(compute, levels=(fwi.Level(2.4e-3, 2),), weight=30, **settings)
    problem, x = run.stage.problem, run.stage.optimiser.x
    gradient = problem.objective(x, 0)[1]
    direction = 0.5 * gradient / np.abs(gradient).max()
    change = problem.value(x + direction, 0) - problem.value(x - direction, 0)
    assert change / 2 == pytest.approx(gradient @ direction, rel=0.01)


def test_the_region_shrinks_to_the_object_but_keeps_its_faint_parts():
    grid = fwi.Grid.covering((np.full(2, -0.05), np.full(2, 0.05)), 1e-3)
    radius = np.hypot(*grid.coordinates)
    image = fwi.Medium(grid, 1500.0 + 6 * (radius < 0.03) + 150 * (radius < 0.012))
    region = around_object(fwi.Region.ball(0.05, np.zeros(2)), image, 1500, 3e-3).mask(grid)
    assert region[radius < 0.031].all() and not region[radius > 0.036].any()


def test_bounds_hold(compute):
    speed = invert(compute, bounds={"sound_speed": (1490, 1530)}).sound_speed
    assert speed.min() == pytest.approx(1490, abs=0.01) and speed.max() == pytest.approx(
        1530, abs=0.01
    )


def test_the_number_of_threads_changes_no_bit():
    one, three = (invert(fwi.Compute("cpu", threads=n), batch=3).sound_speed for n in (1, 3))
    assert np.array_equal(one, three)


def test_little_memory_changes_the_method_and_not_the_image():
    runs = [
        finished(fwi.Compute("cpu", threads=1, memory=size), levels=(fwi.Level(1e-3, 2),))
        for size in (None, 2.4e6)
    ]
    assert [run.history.records[0].gradient for run in runs] == ["stored", "checkpoints"]
    assert np.array_equal(runs[0].history.image.sound_speed, runs[1].history.image.sound_speed)
    with pytest.raises(fwi.InputError, match=r"would fit with invert\.gradient\.method: auto"):
        invert(fwi.Compute("cpu", memory=2.4e6), levels=(fwi.Level(1e-3, 2),), gradient="stored")


def test_absorption_is_noticed_and_inverted(compute, measured):
    truth, levels = cases.small_breast(True), (fwi.Level(2.4e-3, 12), fwi.Level(1.5e-3, 16))
    truth = replace(truth, absorption=5 * truth.absorption, reference_frequency=2.5e5)
    scan = fwi.simulate(truth, cases.ring_array(), 7e-4, 45, compute=compute)
    limits = {"absorption": (0, 10)}
    alone, full = (
        fwi.compare(invert(compute, scan, levels=levels, parameters=names, bounds=limits), truth)
        for names in (("sound_speed",), None)
    )
    assert measured("speed", full["sound_speed"]) < 0.8 * measured(
        "speed alone", alone["sound_speed"]
    )
    assert measured("absorption", full["absorption"]) < 0.5 * np.sqrt(
        np.mean(truth.absorption[truth.mask] ** 2)
    )


@pytest.mark.parametrize("kind", ["maps", "constant and function"])
@pytest.mark.slow
def test_known_properties_help(compute, measured, kind):
    truth, scan = cases.small_breast(True), cases.small_scan(True)
    known = (
        {"density": truth, "absorption": truth}
        if kind == "maps"
        else {"density": FromSpeed(), "absorption": 0.8}
    )
    alone, helped = (
        invert(compute, scan, parameters=("sound_speed",), known=k) for k in ({}, known)
    )
    assert measured("ratio", speed_error(helped, truth) / speed_error(alone, truth)) < 0.95


@pytest.mark.slow
def test_the_exponent_is_found(compute):
    truth = cases.small_breast(True)
    truth = replace(
        truth, absorption=4 * truth.absorption, absorption_power=1.2, reference_frequency=3e5
    )
    scan = fwi.simulate(truth, cases.ring_array(8), 7e-4, compute=compute)
    start = replace(truth, absorption_power=1.6)
    image = invert(
        compute, scan, levels=(fwi.Level(1e-3, 12),), start=start, parameters=("absorption_power",)
    )
    assert image.absorption_power == pytest.approx(1.2, abs=0.03)


def test_auto_checks_time_reversal_when_there_is_loss(caplog, monkeypatch):
    monkeypatch.setattr("fwi.ultrasound.plan.preferred_methods", lambda *_: ["time_reversal"])
    methods = []
    for absorption in (0.7, 150.0):
        with caplog.at_level("INFO", "fwi"):
            run = finished(
                cases.CPU, levels=(fwi.Level(1.5e-3, 0),), known={"absorption": absorption}
            )
        methods.append(run.history.records[0].gradient)
    assert methods == ["time_reversal", "checkpoints"] and "% off" in caplog.text


@pytest.mark.slow
def test_finite_elements_are_inverted_as_such(compute, measured):
    like = cases.ring_array()
    faces = {
        f"{r}_aperture": Aperture("line", (4e-3,), -getattr(like, f"{r}s"))
        for r in ("emitter", "receiver")
    }
    like = replace(like, **faces, impulse_response=np.array([0.5, 1.0, -0.3]))
    scan = fwi.simulate(cases.small_breast(), like, 7e-4, 45, compute=compute)
    as_points = replace(scan, emitter_aperture=None, receiver_aperture=None)
    error = measured("RMSE", speed_error(invert(compute, scan)))
    assert error < 1.2 * clean_error() and error < speed_error(invert(compute, as_points))


def test_rays_rescue_a_scan_without_low_frequencies(compute, measured, caplog):
    grid = fwi.Grid.covering((np.full(2, -0.03), np.full(2, 0.03)), 6e-4)
    radius = np.hypot(*grid.coordinates)
    truth = fwi.Medium(grid, 1500 + 110 / (1 + np.exp((radius - 0.02) / 2e-3)), mask=radius < 0.025)
    like = cases.ring_array(16, 64, 0.035, 4e5)
    time = replace(like.axis, count=like.axis.count + 40)
    like = replace(like, time=time, pulse=fwi.tone_burst(time.times, 4e5, 7))
    scan, levels = fwi.simulate(truth, like, 6e-4, 40, compute=compute), (fwi.Level(1.1e-3, 16),)
    with caplog.at_level("INFO", "fwi"):
        water, auto = (
            speed_error(invert(compute, scan, levels=levels, start=s), truth)
            for s in ("water", "auto")
        )
    assert "water would skip cycles" in caplog.text
    assert measured("from rays", auto) < 0.2 * measured("from water", water)
