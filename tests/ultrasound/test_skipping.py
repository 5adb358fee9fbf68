"""Guarded levels, and levels that are repeated."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import fwi
from fwi.acoustics.wave.water import scan_of_water
from fwi.parallel.opening import open_workers
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from fwi.ultrasound.strategies.revision import with_repeats
from fwi.ultrasound.strategies.skin import Skins, depth_in, without_channels
from tests import cases
from tests.cases import CPU

GRID = cases.cube(2, 0.06, 0.5e-3)
DEPTH = 0.025 - np.hypot(*GRID.coordinates)
WAVELENGTH = 2e-3


def layered(skin, fat=1440):
    speed = np.select([DEPTH < 0, skin > DEPTH], [1500, 1600], fat)
    return fwi.Medium(GRID, speed.astype(np.float32), mask=DEPTH > -0.003)


def test_a_slow_channel_is_filled_and_the_mean_speed_is_kept():
    image = layered(0.008)
    channel = np.abs(DEPTH - 0.004) < 0.001
    image.sound_speed[channel] = 1480
    filled = without_channels(image, WAVELENGTH).sound_speed
    assert filled[channel].mean() > 1570
    assert filled.mean() == pytest.approx(image.sound_speed.mean(), abs=0.05)


def test_depth_is_measured_from_the_outline_and_needs_an_object():
    depth, outer = depth_in(layered(0.003), 1500, WAVELENGTH), np.abs(DEPTH) < 0.003
    assert np.abs(depth * WAVELENGTH - DEPTH)[outer].max() < 0.6e-3
    assert depth_in(fwi.Medium.water(GRID), 1500, WAVELENGTH) is None


@pytest.mark.slow
def test_the_search_finds_a_thick_and_uneven_skin(measured):
    truth = layered(0.005 + 0.06 * GRID.coordinates[0])
    start = layered(0.002, 1474)  # with about the same times through its middle
    skins = Skins.of(start, 1500, WAVELENGTH, 0)
    found = skins.best(lambda image: cases.speed_error(image, truth))
    assert (
        measured("ratio", cases.speed_error(found, truth) / cases.speed_error(start, truth)) < 0.4
    )


def test_only_a_band_without_low_frequencies_is_guarded():
    def guards(cycles, **keys):
        array = cases.ring_array(4, 24, 0.04, 1.5e6)
        array = replace(array, pulse=fwi.tone_burst(array.time.times, 1.5e6, cycles))
        scan = scan_of_water(array)
        noise = 2e-3 * np.random.default_rng(0).standard_normal(scan.traces.shape)
        traces = np.array([scan.traces[shot] for shot in range(4)])
        scan = replace(scan, traces=np.float32(traces + noise * np.nanmedian(traces.max(axis=2))))
        with open_workers(CPU) as workers:
            return sum(
                x.guarded
                for x in Reconstruction(
                    Intake.of(scan, fwi.Settings(**keys), workers)
                ).history.levels
            )

    assert (guards(8), guards(1), guards(8, start=layered(0.002))) == (3, 0, 0)


@pytest.mark.parametrize(
    ("shares", "spacings"),
    [
        ([0.01, 0.02], [3, 2, 1]),
        ([0.01, 0.2], [3, 2, 3, 2, 1]),
        ([0.2], [3, 3, 3, 2, 1]),
        ([0.01, 0.2, None, 0.19], [3, 2, 3, 2, 1]),
        ([0.01, 0.2, None, 0.1], [3, 2, 3, 2, 3, 2, 1]),
    ],
    ids=["none", "steps back", "stays", "no progress", "progress"],
)
def test_skipped_traces_hold_the_band_back_while_that_helps(shares, spacings):
    records = [SimpleNamespace(spacing=1e-3 * h, skipped=s) for h, s in zip(spacings, shares)]
    levels = with_repeats([fwi.Level(1e-3 * h) for h in (3, 2, 1)], records, True)
    assert [round(1e3 * level.spacing) for level in levels] == spacings
