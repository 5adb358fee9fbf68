from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.fft import dct

import fwi
from fwi.calibration.flashes import Ideal
from fwi.light.propagation.diffusion import Diffusion
from fwi.light.propagation.light import diffusion_model
from fwi.parallel.workers import LocalWorkers
from fwi.photoacoustics.data import Data, waves_to_reconstruct
from fwi.solve.priors import TotalVariation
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
    waves = waves_to_reconstruct(recording, None, cube(2, 5e-3, 2.5e-4), workers)
    data = Data.of(Ideal(recording, np.ones((3, 48), bool)), waves, (0, np.inf), workers)
    noise = np.random.default_rng(0).standard_normal(data.traces.shape)
    data = replace(data, traces=noise + 0.7 * np.roll(noise, 1, axis=-1))

    def tilt(spectra):
        low, high = np.array_split(spectra**2, 2, axis=-1)
        return low.mean() / high.mean()

    assert tilt(dct(data.traces, norm="ortho")) > 3
    assert tilt(data.whitened(np.zeros((3, *waves.grid.shape))).traces) == pytest.approx(
        1.1, abs=0.2
    )


def test_the_light_is_solved_once_for_each_tissue(monkeypatch):
    seen, solve = [], Diffusion.__call__
    monkeypatch.setattr(Diffusion, "__call__", lambda s, x: seen.append(x.tobytes()) or solve(s, x))
    recording = flashes()[1]
    seen.clear()
    reconstructed(recording, iterations=3, inner=3)
    assert len(seen) == len(set(seen)) >= 4


@pytest.mark.parametrize(
    ("method", "key"), [("admm", {"data_multiplier": True}), ("interior_point", {"rounds": 4})]
)
def test_the_papers_own_variants_act_and_converge(method, key):
    truth, recording = flashes()
    keys = {"method": method, "iterations": 3, "inner": 8, "start": {"absorption": 100}}
    ours, theirs = (reconstructed(recording, **keys, **more) for more in ({}, key))
    assert relative(theirs.optical_absorption, ours.optical_absorption) > 1e-3
    assert fwi.compare(theirs, truth)["optical_absorption"] < 0.8 * truth.optical_absorption.std()


@pytest.mark.parametrize("medium", [None, fwi.Medium.water(cube(2, 5e-3, 1e-3))])
def test_cuda_gives_the_image_of_the_cpu(gpu, medium):
    recording = flashes()[1].part(np.arange(2))
    keys = {"scan": recording, "gain": GAIN, "medium": medium}
    keys["reconstruct"] = {"spacing": 4e-4, "method": "iterative", "iterations": 2}
    cpu, cuda = (fwi.run(photoacoustic=keys, compute={"device": d}).image for d in ("cpu", "cuda"))
    assert relative(cuda.initial_pressure, cpu.initial_pressure) < 1e-3


def test_two_workers_give_the_image_of_one():
    keys = {"scan": flashes()[1], "gain": GAIN}
    keys["reconstruct"] = {"spacing": 4e-4, "iterations": 1, "inner": 2}
    one, two = (
        fwi.run(photoacoustic=keys, compute={"device": "cpu", "workers": n}).image for n in (1, 2)
    )
    assert relative(two.optical_absorption, one.optical_absorption) < 1e-6


def test_finer_cells_than_the_waves_give_sharper_edges(measured):
    truth, recording = flashes()
    keys = {"spacing": 5e-4, "iterations": 8, "inner": 8, "start": {"absorption": 100}}
    plain, fine = (
        fwi.compare(reconstructed(recording, **keys, refinement=r), truth)["optical_absorption"]
        for r in (1, 1.8)
    )
    assert measured("ratio", fine / plain) < 0.9
