"""A reflection image is what delay-and-sum makes of a scan's echoes."""

from dataclasses import dataclass

import numpy as np

from fwi.core.grid import Grid
from fwi.core.medium import UNITS
from fwi.core.shown import Shown, describe_image
from fwi.errors import InputError

REFLECTION_UNITS = {"reflectivity": "arbitrary units", "sound_speed": UNITS["sound_speed"]}


@dataclass(frozen=True, eq=False, repr=False)
class ReflectionImage(Shown):
    """The strength of the echoes from each cell, as delay-and-sum finds it.

    Attributes:
        grid: The cells.
        reflectivity: The envelope of the summed echoes, with the grid's shape. Its scale is linear,
            and its unit is arbitrary.
        sound_speed: The speed through which the echoes were focused, in m/s, with the grid's shape.

    Example:
        echoes = fwi.read_image("runs/pins/reflection.h5")
        decibels = 20 * np.log10(echoes.reflectivity / echoes.reflectivity.max())
    """

    grid: Grid
    reflectivity: np.ndarray
    sound_speed: np.ndarray

    def __post_init__(self) -> None:
        for name, values in self.maps.items():
            if values.shape != self.grid.shape or not np.isfinite(values).all():
                raise InputError(f"{name} must be finite, and have the shape {self.grid.shape}")

    def __repr__(self) -> str:
        return describe_image(self, REFLECTION_UNITS)

    @property
    def maps(self) -> dict[str, np.ndarray]:
        """This dictionary has `reflectivity` and `sound_speed`."""
        return {name: getattr(self, name) for name in REFLECTION_UNITS}
