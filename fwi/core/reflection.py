"""What delay-and-sum makes of a scan's echoes."""

from dataclasses import dataclass

import numpy as np

from fwi.core.grid import Grid
from fwi.core.medium import UNITS
from fwi.core.shown import Shown, described
from fwi.errors import InputError

REFLECTION_UNITS = {"reflectivity": "arbitrary units", "sound_speed": UNITS["sound_speed"]}


@dataclass(frozen=True, eq=False, repr=False)
class ReflectionImage(Shown):
    """A linear envelope, and the sound speed through which it was focused."""

    grid: Grid
    reflectivity: np.ndarray
    sound_speed: np.ndarray

    def __post_init__(self) -> None:
        for name, values in self.maps.items():
            if values.shape != self.grid.shape or not np.isfinite(values).all():
                raise InputError(f"{name} must be finite, and have the shape {self.grid.shape}")

    def __repr__(self) -> str:
        return described(self, REFLECTION_UNITS)

    @property
    def maps(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in REFLECTION_UNITS}
