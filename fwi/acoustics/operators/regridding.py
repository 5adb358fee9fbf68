"""The linear map that takes a change of an image from one grid to another."""

from dataclasses import dataclass

import numpy as np

from fwi.core.grid import Grid
from fwi.core.interpolation import along_axes, resampling


@dataclass(frozen=True, eq=False)
class Regridding:
    """Band-limited interpolation of the values in a region, with its exact transpose."""

    region: np.ndarray
    """The cells of the first grid that count."""
    matrices: list[np.ndarray]
    """There is one matrix for each axis."""

    @classmethod
    def between(cls, source: Grid, region: np.ndarray, target: Grid) -> "Regridding":
        return cls(region, resampling(source, target))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return along_axes(self.matrices, self.region * values)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        return self.region * along_axes([matrix.T for matrix in self.matrices], values)

    @property
    def reached(self) -> np.ndarray:
        """The cells of the second grid on which the region has any effect."""
        return along_axes(map(np.abs, self.matrices), self.region.astype(float)) > 0
