from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.io import loadmat

import fwi
from fwi.acoustics.wave.water import water_traces
from fwi.backend.cpu import CpuDevice
from fwi.ultrasound.rays.linear import LinearProblem
from fwi.ultrasound.rays.picking import Picks, aic_onsets, pick, without_outliers
from fwi.ultrasound.rays.projection import Projection
from fwi.ultrasound.rays.tomography import RaySettings
from tests import cases


def delayed_scan(delays, noise=0.01):
    like = cases.ring_array(4, 48)
    traces = water_traces(like.pulse, like.axis, like.distances + 1500 * delays, 1500, 2)
    noise = noise * np.abs(traces).max(axis=-1, keepdims=True)
    return replace(
        like, traces=traces + noise * np.random.default_rng(0).standard_normal(traces.shape)
    )


@pytest.mark.parametrize(("picker", "samples"), [("correlation", 0.05), ("aic", 1.0)])
@pytest.mark.parametrize("water_shot", [False, True])
def test_known_delays_are_picked(picker, samples, water_shot):
    distances = cases.ring_array(4, 48).distances
    delays = 0.04 * distances / 1500 * np.sin(np.arange(48) / 6)
    scan = delayed_scan(delays)
    if water_shot:
        scan = replace(scan, water_traces=delayed_scan(0 * delays).traces)
    scan.traces[1, 5] = np.random.default_rng(1).standard_normal(scan.axis.count)
    scan.traces[2, 9] = np.nan
    picks = without_outliers(scan, pick(scan, np.arange(4), picker))
    assert np.isnan(picks.delays[[1, 2], [5, 9]]).all() and np.isnan(picks.delays).mean() < 0.1
    assert np.sqrt(np.nanmean((picks.delays - delays) ** 2)) < samples * scan.axis.step
    assert np.median(picks.confidence) > 0.95


def test_outliers_fall_to_neighbours_and_to_reciprocity():
    scan = fwi.Scan(fwi.ring(40, 0.05), fwi.ring(40, 0.05))
    delays = 1e-6 * (scan.distances / 0.1) ** 2
    delays[3, 20] += 2e-6
    delays[10, 25:35] += 2e-6  # a whole run, which its neighbours cannot expose
    dropped = np.isnan(without_outliers(scan, Picks(delays, np.ones((40, 40)))).delays)
    assert dropped[3, 20] and dropped[10, 25:35].all() and dropped.sum() <= 24


def test_hard_first_arrivals(shared):
    """A plain AIC picker is early on one and late on the other."""
    for name in ("expA", "expB", "sim"):
        trace = loadmat(shared / "scanners/hard_first_arrivals.mat")[name]
        onset = aic_onsets(trace, np.zeros(1), np.full(1, trace.size), 30)[0]
        strong = np.argmax(np.abs(trace[0]) > 0.25)
        assert strong - 15 < onset < strong
        assert np.abs(trace[0, : int(onset)]).max() < 0.1


@cache
def lens():
    """Smooth, with strong refraction, and a full-wave scan of it."""
    grid = fwi.Grid.covering((np.full(2, -0.05), np.full(2, 0.05)), 5e-4)
    x, y = grid.coordinates
    speed = np.full(grid.shape, 1500.0)
    for x0, y0, radius, contrast in [
        (0, 0, 0.04, -50),
        (0.014, 0.005, 0.014, 130),
        (-0.018, -0.008, 0.011, 110),
    ]:
        speed += contrast / (1 + np.exp((np.hypot(x - x0, y - y0) - radius) / 1.5e-3))
    truth = fwi.Medium(grid, speed, mask=np.hypot(x, y) < 0.043)
    return truth, fwi.simulate(
        truth, cases.ring_array(32, 96, 0.06, 6e5), 5e-4, 40, compute=cases.CPU
    )


@pytest.mark.slow
def test_bent_rays_beat_straight_ones_on_full_wave_data(compute, measured):
    truth, scan = lens()
    straight, bent = (
        cases.speed_error(
            fwi.invert(scan, fwi.Settings(levels=(), rays=RaySettings(bending=n)), compute), truth
        )
        for n in (0, None)
    )
    assert measured("straight (m/s)", straight) < 0.4 * measured(
        "water (m/s)", cases.water_error(truth)
    )
    assert (
        measured(
            "squared error, bent over straight", (measured("bent (m/s)", bent) / straight) ** 2
        )
        < 0.75
    )


def test_delays_alone_give_an_image_in_3d(compute):
    scan, centre, width = (
        fwi.Scan(fwi.bowl(40, 0.05), fwi.bowl(120, 0.05, 0.5)),
        np.array([0.005, 0, -0.018]),
        0.01,
    )
    chords = scan.receivers - scan.emitters[:, None]
    along = np.linspace(0, 1, 200)[:, None, None, None]
    bump = np.exp(
        -((scan.emitters[:, None] + along * chords - centre) ** 2).sum(axis=-1) / width**2
    )
    scan = replace(scan, delays=-0.01 / 1500 * bump.mean(axis=0) * scan.distances)
    image = fwi.invert(scan, fwi.Settings(rays=RaySettings(spacing=3e-3)), compute)
    wanted = 15 * np.exp(
        -sum((x - c) ** 2 for x, c in zip(image.grid.coordinates, centre)) / width**2
    )
    assert cases.relative(image.sound_speed - 1500, wanted) < 0.4


def test_the_measured_open_ust_scan(shared, compute, measured):
    image = fwi.invert(fwi.read_scan(shared / "open_ust.h5"), compute=compute)
    assert (
        measured("RMSE", cases.speed_error(image, fwi.read_image(shared / "open_ust_truth.h5")))
        <= 19
    )


def test_stray_delays_do_not_streak_the_image(measured):
    grid, ends = cases.cube(2, 0.1, 3e-3), fwi.ring(40, 0.048)
    paths = ends[np.transpose(np.triu_indices(40, 4))]
    projection, radius = Projection(CpuDevice(), grid, paths), np.hypot(*grid.coordinates)
    truth = (0.03 * np.exp(-((radius / 0.02) ** 2))).astype(np.float32)
    stray = np.random.default_rng(0).random(len(paths)) < 0.04
    problem = LinearProblem(
        projection, radius < 0.045, projection(truth) + 0.5 * stray, np.ones(len(paths))
    )
    assert measured("error", cases.relative(problem.solve(1.0), truth)) < 0.1
