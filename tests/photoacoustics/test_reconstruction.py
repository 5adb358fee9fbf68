from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.fft import dct

import fwi
from fwi.optics.light import diffusion_model
from fwi.optimize.regularisers import TotalVariation
from fwi.parallel.workers import LocalWorkers
from fwi.photoacoustics.data import Data, waves_to_reconstruct
from tests.cases import CPU, cube, relative

GAIN = 7.0


@cache
def flashes():
    """Of tissue whose right half diffuses more."""
    grid = cube(2, 5e-3, 2e-4)
    x, y = np.broadcast_arrays(*grid.coordinates)
    truth = fwi.OpticalImage(
        grid, None, 100 + 80.0 * (np.hypot(x, y) < 1e-3), 3e-4 + 1e-4 * np.tanh(x / 5e-4)
    )
    simulate = {
        "tissue": truth,
        "spacing": 2e-4,
        "receivers": {"radius": 4e-3, "count": 48},
        "noise": 50,
    }
    keys = {
        "box": [5e-3, 5e-3],
        "illuminations": ["x-", "x+", "y-"],
        "gain": GAIN,
        "simulate": simulate,
    }
    return truth, fwi.run(photoacoustic=keys, compute=CPU).scan


def reconstructed(recording, **keys):
    keys = {"scan": recording, "gain": GAIN, "reconstruct": {"spacing": 2.5e-4} | keys}
    return fwi.run(photoacoustic=keys, compute=CPU).image


def test_both_coefficients_are_found_and_explain_the_pressure(measured):
    truth, recording = flashes()
    image = reconstructed(recording, iterations=8, inner=8, start={"absorption": 100})
    errors = fwi.compare(image, truth)
    assert measured("diffusion", errors["diffusion"] / truth.diffusion.std()) < 0.6
    assert (
        measured("absorption", errors["optical_absorption"] / truth.optical_absorption.std()) < 0.6
    )
    light = diffusion_model(image.grid, recording.lit)(
        np.array([image.optical_absorption, image.diffusion])
    )
    assert relative(image.initial_pressure, GAIN * light.energy) < 1e-6


def test_a_heavier_penalty_gives_a_smoother_pressure():
    light, heavy = (
        TotalVariation().value(
            reconstructed(
                flashes()[1], method="iterative", iterations=6, weight=w
            ).initial_pressure[0]
        )
        for w in (0, 100)
    )
    assert heavy < 0.8 * light


def test_whitening_evens_out_a_coloured_residual(device):
    recording, workers = flashes()[1], LocalWorkers(device, 4e9)
    waves = waves_to_reconstruct(recording, fwi.Medium.water(flashes()[0].grid), 2.5e-4, workers)
    data = Data.of(recording, waves, (0, np.inf), workers)
    noise = np.random.default_rng(0).standard_normal(data.traces.shape)
    data = replace(data, traces=noise + 0.7 * np.roll(noise, 1, axis=-1))

    def tilt(spectra):
        low, high = np.array_split(spectra**2, 2, axis=-1)
        return low.mean() / high.mean()

    assert tilt(dct(data.traces, norm="ortho")) > 3
    assert tilt(data.whitened(np.zeros((3, *waves.grid.shape))).traces) == pytest.approx(
        1.1, abs=0.2
    )
