"""Where the values of a map lie, which is all that a prior needs to know of a grid or a mesh."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fwi.solve.differences import gradient, gradient_transpose


class Geometry(Protocol):
    """The cells of a map."""

    @property
    def sizes(self) -> np.ndarray | float:
        """The weight of each cell in a sum over the map."""

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Return the map's gradient in each cell, with the axis of its components first."""

    def transpose(self, slopes: np.ndarray) -> np.ndarray:
        """Apply the transpose of `slopes`."""


@dataclass(frozen=True, eq=False)
class GridCells:
    """The cells of a regular grid that a mask selects. The map is zero in the others.

    Without a mask, the values are a whole image. Slopes are differences per cell.
    """

    mask: np.ndarray | None = None
    sizes: float = 1.0

    def embed(self, values: np.ndarray) -> np.ndarray:
        """Return the values as an image."""
        if self.mask is None:
            return values
        image = np.zeros(self.mask.shape, values.dtype)
        image[self.mask] = values
        return image

    def extract(self, image: np.ndarray) -> np.ndarray:
        """Return an image's values in the cells."""
        return image if self.mask is None else image[self.mask]

    def slopes(self, values: np.ndarray) -> np.ndarray:
        return gradient(self.embed(values))

    def transpose(self, slopes: np.ndarray) -> np.ndarray:
        return self.extract(gradient_transpose(slopes))


WHOLE_IMAGE = GridCells()
