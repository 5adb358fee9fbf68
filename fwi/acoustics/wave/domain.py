"""The discretisation: grid, time step, absorbing layer and the band that they carry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fwi.backend.blocked_fft import fast_shape
from fwi.core.grid import Box, Grid

Correction = Literal["warp", "kspace"]
"""How the error of the time step is removed.

`kspace` corrects the Laplacian, which is exact in water. `warp` leaves it alone and maps the
frequencies of sources and traces instead (clock.py), which is exact in any lossless medium.
"""

_STABILITY_MARGIN = 0.985
# In radians per cell. The PML's differences reach 2 on a side of the grid and 2 sqrt(2) on an
# edge of a 3D one, and the field grows there unless the Laplacian outweighs them.
_LEAST_WAVENUMBER = {2: 2.1, 3: 2.9}
# The k-space correction would be stable with longer steps, but its error in tissue grows as
# their square.
_LONGEST_KSPACE_STEP = 0.4


@dataclass(frozen=True)
class Boundary:
    """Cells of PML on each side, and of water between it and the elements."""

    pml: int
    margin: int


ACCURATE = {2: Boundary(20, 12), 3: Boundary(16, 6)}
"""The thickest that a simulation takes."""

ECONOMICAL = {2: Boundary(12, 4), 3: Boundary(6, 2)}
"""For inversions, whose misfit is well above these echoes."""


@dataclass(frozen=True)
class Domain:
    """`grid` includes the PML. With `pml` = 0 the domain is periodic."""

    grid: Grid
    step: float
    water_speed: float
    pml: int
    correction: Correction = "warp"
    highest_wavenumber: float = np.pi
    """In radians per cell. Waves in the corners of k-space are held to it, and do not travel."""

    @classmethod
    def around(
        cls,
        box: Box,
        spacing: float,
        water_speed: float,
        fastest: float,
        boundary: Boundary,
        correction: Correction = "warp",
        anchor: Sequence[float] | float = 0.0,
        highest_frequency: float = np.inf,
    ) -> "Domain":
        """A grid that is finer than `highest_frequency` needs does not shorten the step."""
        wavenumber = 2 * np.pi * highest_frequency * spacing / water_speed
        wavenumber = float(np.clip(wavenumber, _LEAST_WAVENUMBER[len(box[0])], np.pi))
        inner = Grid.covering(box, spacing, anchor)
        shape = fast_shape([n + 2 * (boundary.pml + boundary.margin) for n in inner.shape])
        step = _stable_step(np.pi / wavenumber * spacing, water_speed, fastest, correction)
        return cls(inner.grown_to(shape), step, water_speed, boundary.pml, correction, wavenumber)

    def stepped_for(self, fastest: float) -> "Domain":
        """Return the same domain with the longest step that is stable at this speed."""
        shortest = np.pi / self.highest_wavenumber * self.spacing
        return replace(
            self, step=_stable_step(shortest, self.water_speed, fastest, self.correction)
        )

    @property
    def spacing(self) -> float:
        return self.grid.spacing[0]

    @property
    def courant(self) -> float:
        """Cells that a wave crosses in a step, in water."""
        return self.water_speed * self.step / self.spacing

    @property
    def nyquist(self) -> float:
        """The frequency with two cells per wavelength in water."""
        return self.water_speed / (2 * self.spacing)

    def damping(self, size: int) -> np.ndarray:
        """The PML's table for an axis of this size, as kernels/step.h lays it out."""

        # What a wave loses, head on, across one side's layer. Less lets it wrap around the
        # periodic grid; more makes the layer itself reflect, a thin one above all.
        nepers = min(2.8 + 0.18 * self.pml, 6.0)

        def rate(position: np.ndarray) -> np.ndarray:
            depth = np.maximum(self.pml - 0.5 - position, position - (size - 0.5 - self.pml))
            return 3 * nepers * self.courant * np.clip(depth, 0, None) ** 2 / self.pml**3

        if size == 1:
            return np.array([0.0, 0.0, 1.0, 1.0])
        cells, faces = rate(np.arange(size)), rate(np.arange(size) + 0.5)
        return np.concatenate([cells, faces, 1 / (1 + faces / 2), np.arange(size) == size - 1])


def _stable_step(
    spacing: float, water_speed: float, fastest: float, correction: Correction
) -> float:
    """The longest step at which a wave of two spacings' length stays bounded."""
    ratio = _STABILITY_MARGIN * water_speed / max(fastest, water_speed)
    if correction == "warp":
        return 2 / np.pi * ratio * spacing / water_speed
    return min(2 / np.pi * float(np.arcsin(ratio)), _LONGEST_KSPACE_STEP) * spacing / water_speed
