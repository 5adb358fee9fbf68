"""How the vector that an optimiser sees stands for an image."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fwi.solve.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Map:
    """A part of the vector that holds one property's value in each cell."""

    block: slice
    geometry: Geometry
    usual_slope: float
    """The mean slope that the property is expected to have, in the prior's unit."""
    unit: float = 1.0
    """The change of an unknown that a prior sees as a change of one."""


class Unknowns(Protocol):
    """The unknowns of a problem. An image is whatever the forward model's users hold."""

    @property
    def maps(self) -> dict[str, Map]:
        """The maps on which a prior acts, by name."""

    def start(self) -> np.ndarray:
        """Return the vector of the first image."""

    def image(self, x: np.ndarray) -> Any:
        """Return the image that a vector stands for."""

    def of(self, image: Any) -> np.ndarray:
        """Return the vector that stands for an image."""

    def gradient(self, x: np.ndarray, by_image: Any) -> np.ndarray:
        """Check a user's gradient by the image at `x`, and turn it into the one by `x`."""
