"""Scans that skip cycles or hold bone, each simulated on another grid than its inversion uses."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from scipy.ndimage import (
    binary_erosion,
    binary_fill_holes,
    distance_transform_edt,
    gaussian_filter,
    label,
)
from scipy.signal import butter, sosfilt

import fwi
from fwi.acoustics.signal.delays import shifted

Case = tuple[fwi.Scan, fwi.Medium]


def _ring(radius: float, emitters: int, receivers: int) -> fwi.Scan:
    elements = fwi.ring(receivers, radius)
    return fwi.Scan(elements[:: receivers // emitters], elements)


def burst(seed: int) -> Case:
    """A breast of 10 cm, under five cycles at 1.5 MHz."""
    truth, pulse = fwi.breast(2, 0.055, 0.2e-3, seed), {"frequency": 1.5e6, "cycles": 5}
    keys = {"pulse": pulse, "sampling_rate": 7e6, "noise": 40, "spacing": 0.22e-3}
    return fwi.simulate(truth, like=_ring(0.11, 64, 256), **keys), truth


def fatty(seed: int) -> Case:
    """A fatty breast from 0.6 to 1.2 MHz, in counts from wide and uneven elements."""
    truth, rng = fwi.breast(2, 0.06, 0.4e-3, seed, lossy=True), np.random.default_rng(seed)
    speed = np.interp(truth.sound_speed, [1470, 1500, 1515, 1650], [1435, 1500, 1510, 1610])
    truth = replace(truth, sound_speed=speed.astype(np.float32))
    keys = {
        "pulse": {"frequency": 0.9e6, "cycles": 6},
        "element": {"shape": "line", "size": 1.5e-3},
    }
    scan = fwi.simulate(
        truth, like=_ring(0.1, 64, 256), sampling_rate=4e6, noise=30, spacing=0.4e-3, **keys
    )
    gains, lags = np.exp(0.15 * rng.normal(size=256)), 40e-9 * 4e6 * rng.normal(size=256)
    traces = [shifted(np.nan_to_num(scan.traces[s]), lags + lags[4 * s]) for s in range(64)]
    traces = np.array(traces) * (gains[::4, None] * gains)[..., None]
    return fwi.Scan(scan.emitters, scan.receivers, scan.time, None, np.float32(traces)), truth


def thick_skin(seed: int) -> Case:
    """A flattened breast, whose thick skin guides waves, with nothing below 0.6 MHz."""
    inner, rng = fwi.breast(2, 0.05, 0.42e-3, seed), np.random.default_rng(seed)
    (x, y), turn = inner.grid.coordinates, np.pi * rng.random()
    x, y = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    mask = np.abs(x / 0.046) ** 3.5 + np.abs(y / (0.029 + 0.08 * x)) ** 3.5 < 1
    depth = 0.42e-3 * distance_transform_edt(mask)
    is_gland = (inner.sound_speed > 1495) & (inner.sound_speed < 1600) & (depth > 0.011)
    kind = np.select([~mask, depth < 4.3e-3, is_gland], [0, 1, 2], 3)
    tissues = [[1500, 1605, 1520, 1440], [1000, 1100, 1040, 920], [0, 1.4, 0.9, 0.6]]
    maps = [gaussian_filter(np.float32(values)[kind], 0.7) for values in tissues]
    truth, time = fwi.Medium(inner.grid, *maps, mask=mask), fwi.TimeAxis(0.0, 0.25e-6, 480)
    pulse = sosfilt(
        butter(10, 0.72e6, "high", fs=4e6, output="sos"), fwi.tone_burst(time.times, 0.8e6, 4)
    )
    like = replace(_ring(0.07, 48, 192), time=time, pulse=pulse)
    return fwi.simulate(truth, like=like, noise=28, spacing=0.42e-3), truth


def forearm(seed: int, pulse: dict) -> Case:
    truth = fwi.limb(2, 0.042, 0.4e-3, seed, lossy=True)
    keys = {"pulse": pulse, "noise": 30, "spacing": 0.4e-3, "duration": 110e-6}
    return fwi.simulate(truth, like=_ring(0.062, 32, 192), **keys), truth


def small(is_facing: bool) -> Case:
    """A small breast between two facing rows of elements, or in a ring of as many."""
    truth, elements = fwi.breast(2, 0.03, 0.4e-3, 4), fwi.ring(96, 0.042)
    if is_facing:
        row = np.linspace(-0.04, 0.04, 48)
        elements = np.array([(x, y) for y in (-0.04, 0.04) for x in row])
    keys = {"pulse": {"frequency": 350e3, "cycles": 2}, "noise": 40, "spacing": 0.4e-3}
    return fwi.simulate(truth, like=fwi.Scan(elements[::3], elements), **keys), truth


def head(model: Path) -> Case:
    """Stride's head in an oval of 120 elements. Its mask is the brain.

    Its file has speed alone, from which density and absorption follow.
    """
    with h5py.File(model) as file:
        speed = file["data"][()].T
    grid = fwi.Grid(speed.shape, (0.5e-3, 0.5e-3), tuple(-0.25e-3 * (np.array(speed.shape) - 1)))
    is_tissue = binary_fill_holes(np.abs(speed - 1500) > 5)
    speed = np.where(is_tissue, speed, np.float32(1500))
    density = np.interp(speed, [1440, 1500, 1620, 2820], [920, 1000, 1100, 1900])
    absorption = is_tissue * np.interp(speed, [1620, 2200, 2820], [0.6, 8.0, 6.0])
    parts = label(speed < 1650)[0]
    brain = binary_erosion(parts == parts[185, 250], iterations=4)
    truth = fwi.Medium(grid, speed, density, absorption, reference_frequency=250e3, mask=brain)
    elements = fwi.ring(120, 1.0) * [0.089, 0.118]
    keys = {"pulse": {"frequency": 250e3, "cycles": 3}, "noise": 40, "duration": 200e-6}
    return fwi.simulate(truth, like=fwi.Scan(elements, elements), spacing=0.5e-3, **keys), truth


def blurred_skull(truth: fwi.Medium) -> fwi.Medium:
    """The skull alone, in water, blurred by a Gaussian that is 2 mm wide at half its height."""
    is_bone, sigma = truth.sound_speed > 1700, 2e-3 / 2.355 / truth.grid.spacing[0]
    speed = gaussian_filter(np.where(is_bone, truth.sound_speed, 1500), sigma)
    return fwi.Medium(truth.grid, speed)


CASES: dict[str, Callable[[], Case]] = {
    "burst": partial(burst, 0),
    "burst_other": partial(burst, 1),
    "fatty": partial(fatty, 2),
    "thick_skin": partial(thick_skin, 3),
    "forearm": partial(forearm, 0, {"frequency": 280e3, "type": "ricker"}),
    "forearm_burst": partial(forearm, 1, {"frequency": 400e3, "cycles": 3}),
    "small_ring": partial(small, False),
    "small_facing": partial(small, True),
}
