"""Photoacoustic scans simulated from optical coefficients, or from an initial pressure."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fwi.acoustics.wave.domain import ACCURATE
from fwi.acoustics.wave.workspace import check_grid_fits
from fwi.core.computation import Estimate
from fwi.core.findings import Finding
from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.photoacoustic import OpticalImage, Recording, cells_of
from fwi.errors import InputError
from fwi.light.propagation.light import LightName, light_model
from fwi.parallel.workers import Workers
from fwi.photoacoustics import inputs
from fwi.photoacoustics.acoustics import Acoustics, Waves
from fwi.photoacoustics.forecast import estimate_waves
from fwi.photoacoustics.settings import Photoacoustic
from fwi.photoacoustics.timing import Passband


class Simulation:
    """The scan that the config's `photoacoustic.simulate` asks for.

    Attributes:
        like: The scan that it will make, with traces of zero.
        findings: It has none, since it checks nothing but its input.
    """

    def __init__(self, section: Photoacoustic, seed: int, workers: Workers) -> None:
        assert section.simulate and section.box
        self._workers, self.findings = workers, list[Finding]()
        box, self._keys = inputs.box(section.box), section.simulate
        key, spacing = "photoacoustic.simulate.spacing", self._keys.spacing
        check_grid_fits(box, spacing, workers.memory()[0], key)
        tissue = inputs.tissue(self._keys, cells_of(box, spacing), seed)
        given = tissue.initial_pressure
        flashes = inputs.flashes(section) or (1 if given is None else len(given))
        self.like = inputs.recording_to_simulate(section, flashes)
        if tissue.wavelengths is not None and len(tissue.wavelengths) == flashes:
            self.like = replace(self.like, wavelengths=tissue.wavelengths, frames=tissue.frames)
        self._tissue = flashed(tissue, self.like, section.gain, section.light)
        self._rng = np.random.default_rng([seed, 2])
        medium = inputs.medium(section, self.like, seed) or Medium.water(cells_of(box, np.inf))
        rough = roughened(medium, self._keys.medium_noise, self._rng)
        self._waves = waves_to_simulate(tissue.grid, rough, self.like, workers)

    def forecast(self) -> Iterator[Estimate]:
        """Estimate the work, which is one solve for each flash."""
        flashes = len(self.like.traces)
        yield estimate_waves("simulate", self._waves, flashes, flashes, self._workers)

    def run(self) -> tuple[Recording, OpticalImage]:
        """Return the scan with its noise, and the tissue with its initial pressure."""
        pressures = self._tissue.initial_pressure
        assert pressures is not None
        clean = record(pressures, self._waves, self.like, self._workers)
        noisy = with_noise(clean.traces, self._keys.noise, self._rng)
        return replace(clean, traces=noisy), self._tissue


def with_noise(values: np.ndarray, decibels: float | None, rng: np.random.Generator) -> np.ndarray:
    """Add white noise, `decibels` below the root mean square of all the values."""
    if decibels is None:
        return values
    level = np.sqrt(np.mean(values.astype(float) ** 2)) * 10 ** (-decibels / 20)
    return (values + level * rng.standard_normal(values.shape)).astype(values.dtype)


def roughened(medium: Medium, decibels: float | None, rng: np.random.Generator) -> Medium:
    """Add errors to the sound speed and density, of which a reconstruction will not know."""
    speed = with_noise(medium.sound_speed, decibels, rng)
    density = None if medium.density is None else with_noise(medium.density, decibels, rng)
    return replace(medium, sound_speed=speed, density=density)


def flashed(tissue: OpticalImage, like: Recording, gain: float, name: LightName) -> OpticalImage:
    """Give a tissue the initial pressure that its light makes, if it has the coefficients."""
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
