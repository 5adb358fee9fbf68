from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import fwi
from fwi.acoustics.simulation.detail import coarsened
from fwi.acoustics.simulation.scans import Simulation
from fwi.acoustics.wave.water import water_shot
from fwi.parallel.opening import open_workers
from tests import cases


def test_noise_has_its_level_below_the_median_trace(compute):
    like = cases.ring_array(4, 48, radius=0.015)
    clean, noisy = (
        fwi.simulate("water", like, noise=n, compute=compute).traces for n in (None, "20 dB")
    )
    usual = np.median(np.sqrt(np.mean(clean**2, axis=2)))
    assert np.std(noisy - clean) == pytest.approx(usual / 10, rel=0.03)


def facing(ndim):
    side = np.linspace(-0.016, 0.016, 21 if ndim == 2 else 5)
    plane = np.array(list(product(*[side] * (ndim - 1))))
    near, far = (np.insert(plane, 0, x, axis=1) for x in (-0.011, 0.013))
    return near[:1], np.vstack([near[2:], far])


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("is_round", [True, False])
def test_a_tolerance_is_met_and_saves_work(compute, measured, ndim, is_round):
    """Against the closed form, on arrays and a pulse from which its table was not made."""
    layout, time = fwi.ring if ndim == 2 else fwi.bowl, fwi.TimeAxis(0, 8e-7, 75)
    elements = (layout(1, 0.02, 0.2), layout(40, 0.02, 0.6)) if is_round else facing(ndim)
    like = fwi.Scan(*elements, time, fwi.tone_burst(time.times, 1.6e5, 3))
    wanted, water, works = (
        water_shot(like, 0, np.arange(len(like.receivers))),
        fwi.Medium(cases.cube(ndim, 0.01, 5e-3), 1500),
        [],
    )
    with open_workers(compute) as workers:
        for tolerance in (0.01, 0.05):
            simulation = Simulation.of(water, like, None, workers, tolerance=tolerance)
            assert (
                measured("error", cases.relative(next(simulation.shots(workers)), wanted))
                < tolerance
            )
            works.append(simulation.job.cells * simulation.job.setup.clock.steps)
    assert works[1] < 0.75 * works[0]


def test_a_spacing_that_breaks_the_tolerance_is_named(caplog):
    like = cases.ring_array(1, 4, radius=0.015)
    fwi.simulate("water", like, tolerance="3 %", compute=cases.CPU)
    assert not caplog.text
    fwi.simulate("water", like, "1.3 mm", tolerance="1 %", compute=cases.CPU)
    assert "beyond the tolerance" in caplog.text


@pytest.mark.parametrize("densest", [1100, 1900])
def test_a_tolerance_takes_the_local_forms_in_soft_tissue_alone(compute, caplog, densest):
    """With sharp edges, against the spectral forms on a grid that is three times as fine."""
    medium, like = fwi.breast(2, 0.02, 0.4e-3, lossy=True), cases.ring_array(1, 24, 0.027)
    density = np.where(medium.density > 1090, densest, medium.density)
    medium = medium.with_maps({"density": density, "absorption": 2 * medium.absorption})
    with open_workers(compute) as workers:
        fine, cheap = (
            Simulation.of(medium, like, spacing, workers, tolerance=tolerance)
            for spacing, tolerance in ((0.4e-3, None), (None, 0.03))
        )
        error = cases.relative(next(cheap.shots(workers)), next(fine.shots(workers)))
    physics = cheap.job.setup.physics
    assert physics.local_absorption and physics.local_density == (densest == 1100)
    assert (error < 0.03) == (densest == 1100) == ("may break it" not in caplog.text)


@pytest.mark.parametrize("tolerance", [0.01, 0.03])
def test_a_tolerance_counts_the_echoes_that_a_narrow_band_lets_a_grid_lose(
    compute, measured, tolerance
):
    medium, like = fwi.breast(2, 0.02, 0.4e-3, seed=5), cases.ring_array(1, 24, 0.03, 3e5)
    like = replace(like, pulse=fwi.tone_burst(like.axis.times, 3e5, 8))
    found, fine = (
        fwi.simulate(medium, like, compute=compute, **keys).traces
        for keys in ({"tolerance": tolerance}, {"spacing": 0.4e-3})
    )
    assert tolerance / 6 < measured("error", cases.relative(found, fine)) < tolerance


def test_a_coarser_grid_keeps_the_compressibility_of_a_thin_layer():
    fine, coarse = cases.cube(2, 0.02, 0.25e-3), cases.cube(2, 0.04, 1.5e-3)
    layer = np.abs(np.hypot(*fine.coordinates) - 0.006) < 0.3e-3
    medium = fwi.Medium(fine, np.where(layer, 1700.0, 1500.0))
    before, after = (
        np.sum((1500 / m.sound_speed) ** 2 - 1) * np.prod(m.grid.spacing)
        for m in (medium, coarsened(medium, coarse, 1500))
    )
    assert after == pytest.approx(before, rel=0.01)
