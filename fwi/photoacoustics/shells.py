"""Waves in a uniform medium, in closed form: sums over shells, times the wave of each radius.

A cell of volume V with the initial pressure p gives the spectrum (i w / c^2) V p G(r), where G is
the wave of a point source. That is exact for a field that the grid carries, and needs no boundary.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwi.acoustics.wave.water import green
from fwi.backend.device import Device
from fwi.core.aperture import Aperture
from fwi.core.grid import Grid
from fwi.core.photoacoustic import longest_path
from fwi.parallel.workers import Layout, Runner
from fwi.photoacoustics.timing import Passband

_BINS_PER_CELL = 5
# Of the Nyquist frequency.
BAND_SHARE = 0.93
# In cells. Within this distance a cell's wave is taken at it, since a point's has no bound.
_NEAREST = {2: 0.2, 3: 0.35}


@dataclass(frozen=True, eq=False)
class Shells:
    """A job for workers, with the same tasks as `Waves`."""

    grid: Grid
    water_speed: float
    receivers: np.ndarray
    aperture: Aperture | None = None

    @property
    def cells(self) -> int:
        return self.grid.cells

    @property
    def highest(self) -> float:
        return BAND_SHARE * self.water_speed / (2 * self.grid.spacing[0])

    @cached_property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The places (receivers, points, ndim) that stand for each face, and their shares."""
        face, spacing = self.aperture, self.grid.spacing[0]
        if face is None or face.reach < spacing / 4:
            return self.receivers[:, None], np.ones(1)
        # A coarser rule than is exact, since a face hears little from its side.
        offsets, shares = face.quadrature(3 * spacing)
        return self.receivers[:, None] + offsets, shares

    @cached_property
    def radii(self) -> np.ndarray:
        (low, high), width = self.grid.box, self.grid.spacing[0] / _BINS_PER_CELL
        places = self.points[0].reshape(-1, self.grid.ndim)
        first = np.linalg.norm(places - np.clip(places, low, high), axis=1).min() // width - 1
        return width * np.arange(first, longest_path((low, high), places) / width + 3)

    def memory(self, layout: Layout) -> float:
        sums = len(self.receivers) * len(self.radii)
        return layout.lanes * layout.shots * 24 * (self.cells + sums)

    def readout(self, passband: Passband) -> np.ndarray:
        """(bins, samples)."""
        (spacing, *_), ndim, speed = self.grid.spacing, self.grid.ndim, self.water_speed
        radii, frequencies = np.maximum(self.radii, _NEAREST[ndim] * spacing), passband.frequencies
        waves = 2j * np.pi * frequencies * green(radii, frequencies, speed, ndim)
        # Sharing a cell between two bins blurs it by a triangle.
        blur = np.sinc(frequencies * spacing / _BINS_PER_CELL / speed) ** 2
        return passband.of_spectra(spacing**ndim / speed**2 * waves / blur)

    def start(self, device: Device, shots: int) -> Runner:
        (places, shares), radii, flat = self.points, self.radii, 3 - self.grid.ndim
        width, shape = self.grid.spacing[0] / _BINS_PER_CELL, (1,) * flat + self.grid.shape
        places = np.pad((places - self.grid.origin) / width, [(0, 0), (0, 0), (flat, 0)])
        fields = device.zeros((shots, *self.grid.shape))
        sums = device.zeros((shots, len(places), len(radii)))
        arguments = sums, fields, device.upload(places), device.upload(shares), *sums.shape[:2]
        sizes = len(shares), len(radii), radii[0] / width, _BINS_PER_CELL, *shape
        forward = device.kernel("sum_shells", (shots * len(places),), *arguments, *sizes)
        extent = shots * shape[0] * shape[1], shape[2]
        backward = device.kernel("spread_shells", extent, *arguments, *sizes)

        def run(direction: str, tasks: Sequence[np.ndarray]) -> list[np.ndarray]:
            is_forward = direction == "forward"
            scales = [np.abs(task).max() or 1.0 for task in tasks]  # for float32's sake
            given = [task / scale for task, scale in zip(tasks, scales)]
            given += [0 * given[0]] * (shots - len(tasks))
            device.write(fields if is_forward else sums, np.array(given))
            (forward if is_forward else backward)()
            return [
                scale * v for scale, v in zip(scales, device.read(sums if is_forward else fields))
            ]

        return run
