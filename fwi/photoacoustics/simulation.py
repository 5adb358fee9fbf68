"""Photoacoustic scans simulated from optical coefficients, or from an initial pressure."""

from dataclasses import replace

import numpy as np

from fwi.acoustics.wave.domain import ACCURATE
from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.photoacoustic import OpticalImage, Recording
from fwi.errors import InputError
from fwi.light.propagation.light import LightName, light_model
from fwi.parallel.workers import Workers
from fwi.photoacoustics.acoustics import Acoustics, Waves
from fwi.photoacoustics.timing import Passband


def with_noise(values: np.ndarray, decibels: float | None, rng: np.random.Generator) -> np.ndarray:
    """White noise, `decibels` below the root mean square of all the values."""
    if decibels is None:
        return values
    level = np.sqrt(np.mean(values.astype(float) ** 2)) * 10 ** (-decibels / 20)
    return (values + level * rng.standard_normal(values.shape)).astype(values.dtype)


def roughened(medium: Medium, decibels: float | None, rng: np.random.Generator) -> Medium:
    """With errors in sound speed and density, of which a reconstruction will not know."""
    speed = with_noise(medium.sound_speed, decibels, rng)
    density = None if medium.density is None else with_noise(medium.density, decibels, rng)
    return replace(medium, sound_speed=speed, density=density)


def flashed(tissue: OpticalImage, like: Recording, gain: float, name: LightName) -> OpticalImage:
    """With the initial pressure that the light makes, if it has the coefficients for that."""
    lighting, given = like.light, tissue.initial_pressure
    if (lighting is None and given is not None) or tissue.diffusion is None:
        if given is None:
            raise InputError(
                "the tissue needs initial_pressure, or optical_absorption and diffusion"
            )
        return tissue
    light = light_model(name, tissue.grid, lighting)
    energy = light(np.array([tissue.optical_absorption, tissue.diffusion])).energy
    outline = lighting and lighting.outline
    mask = outline.depth_at(tissue.grid.points) > 0 if outline else tissue.mask
    return replace(tissue, initial_pressure=gain * energy, mask=mask)


def waves_to_simulate(grid: Grid, medium: Medium, like: Recording, workers: Workers) -> Waves:
    water, boundary = like.as_scan.water, ACCURATE[grid.ndim]
    return Waves.of(grid, medium, water, like.receivers, like.time.end, boundary, workers)


def record(pressures: np.ndarray, waves: Waves, like: Recording, workers: Workers) -> Recording:
    passband = Passband(like.time, 0, min(waves.highest, like.time.nyquist))
    acoustics = Acoustics(waves, passband, like.time, len(pressures), workers)
    return replace(like, traces=acoustics.apply(pressures).astype(np.float32))
