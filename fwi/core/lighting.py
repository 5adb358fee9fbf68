"""A lighting says how light falls on a tissue, and gives the tissue's outline."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.core.region import Region
from fwi.errors import InputError

FACE, SURFACE, PATCH, BEAM, GAUSSIAN = range(5)
"""These are the kinds of light. A face is the part of the surface that looks most its way."""


@dataclass(frozen=True, eq=False)
class Lighting:
    """The lights of each flash. If there is one flash alone, it stands for all of a scan's.

    Attributes:
        lights: A row for each light: its flash, kind, power and width, and then its centre and its
            direction. Lengths are in m.
        outline: The tissue. Without one, the tissue fills its box.
    """

    lights: np.ndarray
    outline: Region | None = None

    def __post_init__(self) -> None:
        lights = self.lights
        if lights.ndim != 2 or lights.shape[1] not in (8, 10) or not np.isfinite(lights).all():
            raise InputError(f"lights has shape {lights.shape}, and is no table of lights")
        if not np.array_equal(np.unique(lights[:, 0]), np.arange(max(self.flashes, 1))):
            raise InputError("each flash needs an illumination")

    @classmethod
    def of_faces(cls, lit: np.ndarray) -> "Lighting":
        """Return the lighting of the faces that `lit`, of shape (flashes, axes, 2), marks."""
        axes = np.eye(lit.shape[1])
        rows = [
            row(flash, FACE, axes[0] * 0, (1 - 2 * side) * axes[axis])
            for flash, axis, side in np.argwhere(lit)
        ]
        return cls(np.array(rows))

    @property
    def flashes(self) -> int:
        return int(self.lights[:, 0].max(initial=-1)) + 1

    def part(self, flashes: np.ndarray) -> "Lighting":
        """Return the lighting of the flashes with these indices, numbered anew."""
        if self.flashes == 1:
            return self
        lights = self.lights
        rows = [
            [new, *rest]
            for new, old in enumerate(flashes)
            for rest in lights[lights[:, 0] == old, 1:]
        ]
        return replace(self, lights=np.array(rows))


def row(
    flash: int,
    kind: int,
    centre: np.ndarray,
    direction: np.ndarray,
    width: float = 0.0,
    power: float = 1.0,
) -> np.ndarray:
    """Return one row of `Lighting.lights`. `direction` is that in which the light travels."""
    return np.array([flash, kind, power, width, *centre, *direction], float)
