"""What traces lose on a grid that lacks the medium's fine detail, by Born's approximation.

A wave of wavenumber k that is turned by q is scattered by k^2 n(q) - q^2 d(q) / 2, with the spectra
of n = (water's speed / c)^2 - 1 and d = log(density / water's). Echoes have q up to 2 k, so a grid
that carries the waves may still fade those parts of the spectra, or take others for them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import rfftn

from fwi.core.grid import Grid
from fwi.core.interpolation import resample
from fwi.core.medium import WATER_DENSITY, Medium
from fwi.core.scan import Scan
from fwi.core.spectrum import Spectrum, falling_edge

_PATHS = 10_000
# Shares of a grid's Nyquist wavenumber, between which resampling fades a medium's spectrum.
_FADING = 0.7, 1.3
# Measured: what echoes lose below that, at the Nyquist wavenumber, where edges are rounded off.
_ROUNDING = 0.1


@dataclass(frozen=True, eq=False)
class Detail:
    """A random sample of paths from an emitter, by way of the object, to a receiver."""

    medium: Medium
    spectra: list[np.ndarray]
    k: np.ndarray
    turns: np.ndarray
    """(paths, ndim): q."""
    shares: np.ndarray
    """Of the direct waves' energy, for a scatterer of unit strength."""

    @classmethod
    def of(cls, medium: Medium, like: Scan) -> "Detail":
        rng, grid, spectrum = (
            np.random.default_rng(0),
            medium.grid,
            Spectrum.of(like.sent, like.axis),
        )
        contrasts = [(like.water / medium.sound_speed) ** 2 - 1]
        if medium.density is not None:
            contrasts.append(np.log(medium.density / WATER_DENSITY))
        cells = np.flatnonzero(medium.differs(like.water))
        index = np.unravel_index(rng.choice(cells if len(cells) else 1, _PATHS), grid.shape)
        places = np.transpose(index) * grid.spacing + grid.origin
        emitters, receivers = (rng.choice(p, _PATHS) for p in (like.emitters, like.receivers))
        power = spectrum.amplitude[1:] ** 2
        k = rng.choice(spectrum.frequencies[1:], _PATHS, p=power / power.sum())
        k *= 2 * np.pi / like.water

        chords = np.array([places - emitters, receivers - places, receivers - emitters])
        lengths = np.linalg.norm(chords, axis=2) + 1e-12
        far = np.maximum(lengths, np.pi / k)
        energies = 1 / (8 * np.pi * k * far) if grid.ndim == 2 else (4 * np.pi * far) ** -2
        inward, outward, _ = chords / lengths[..., None]
        return cls(
            medium,
            [rfftn(values.astype(np.float32)) for values in contrasts],
            k,
            k[:, None] * (outward - inward),
            energies[0] * energies[1] / energies[2].sum() * np.prod(grid.spacing) ** 2,
        )

    def error(self, spacing: float) -> float:
        """Relative to the traces."""
        nyquist = np.pi / spacing
        aliases = (self.turns + nyquist) % (2 * nyquist) - nyquist
        is_coarser = spacing > 1.001 * np.array(self.medium.grid.spacing)
        shares = is_coarser * np.abs(aliases) / nyquist
        kept = (falling_edge(shares, *_FADING) * (1 - _ROUNDING * shares**2)).prod(axis=1)
        lost = self._strengths(self.turns) - kept * self._strengths(aliases)
        return float(np.sqrt(self.shares @ np.abs(lost) ** 2))

    def _strengths(self, turns: np.ndarray) -> np.ndarray:
        shape, spacing = np.array(self.medium.grid.shape), self.medium.grid.spacing
        bins = np.round(turns * shape * spacing / (2 * np.pi)).astype(int)
        bins *= np.where(bins[:, -1:] < 0, -1, 1)
        inside = (2 * np.abs(bins) < shape).all(axis=1)
        index, factors = tuple((bins * inside[:, None]).T), (self.k**2, -(turns**2).sum(axis=1) / 2)
        return inside * sum(f * spectrum[index] for f, spectrum in zip(factors, self.spectra))


def coarsened(medium: Medium, grid: Grid, water_speed: float) -> Medium:
    """On a coarser grid, with the mean compressibility, which keeps a thin layer's delay."""
    density = WATER_DENSITY if medium.density is None else medium.density
    water = WATER_DENSITY * water_speed**2
    softness = water / (density * medium.sound_speed.astype(float) ** 2)
    moved = medium.on(grid, water_speed)
    softness = np.maximum(
        1 + resample(softness - 1, medium.grid, grid), 0.8 * min(softness.min(), 1)
    )
    density = WATER_DENSITY if moved.density is None else moved.density
    return moved.with_maps(
        {"sound_speed": np.sqrt(water / (density * softness)).astype(np.float32)}
    )
