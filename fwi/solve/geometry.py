"""Where the values of a map lie, which is all that a prior needs to know of a grid or a mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from fwi.core.mesh import Mesh, rows_of
from fwi.core.photoacoustic import cells_of
from fwi.errors import InputError
from fwi.solve.differences import gradient, gradient_matrix, gradient_transpose

Filter = Callable[[np.ndarray], np.ndarray]


class Geometry(Protocol):
    """The cells of a map. Lengths are counted in cells, so that a prior suits any of them."""

    @property
    def sizes(self) -> np.ndarray | float:
        """The weight of each cell in a sum over the map."""

    @property
    def slope_matrix(self) -> sparse.csr_matrix:
        """The matrix that takes the values to their flattened `slopes`."""

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """Return the map's gradient in each cell, with the axis of its components first."""

    def transpose(self, slopes: np.ndarray) -> np.ndarray:
        """Apply the transpose of `slopes`."""

    def embed(self, values: np.ndarray) -> np.ndarray:
        """Return the values as an image on a regular grid."""

    def extract(self, image: np.ndarray) -> np.ndarray:
        """Apply the transpose of `embed`."""

    def filtered(self, values: np.ndarray, change: Filter) -> np.ndarray:
        """Return the values after a change that takes an image and returns another."""


@dataclass(frozen=True, eq=False)
class GridCells:
    """The cells of a regular grid that a mask selects. The map is zero in the others.

    Without a mask, the values are a whole image. Slopes are differences per cell.
    """

    mask: np.ndarray | None = None
    sizes: float = 1.0

    @classmethod
    def filling(cls, shape: tuple[int, ...]) -> "GridCells":
        """Return all the cells of a grid, whose values are its flattened image."""
        return cls(np.ones(shape, bool))

    @cached_property
    def slope_matrix(self) -> sparse.csr_matrix:
        if self.mask is None:
            raise InputError("the matrix of a grid's slopes needs its shape: give GridCells a mask")
        return gradient_matrix(self.mask.shape)[:, self.mask.ravel()]

    def slopes(self, values: np.ndarray) -> np.ndarray:
        return gradient(self.embed(values))

    def transpose(self, slopes: np.ndarray) -> np.ndarray:
        return self.extract(gradient_transpose(slopes))

    def embed(self, values: np.ndarray) -> np.ndarray:
        if self.mask is None:
            return values
        image = np.zeros(self.mask.shape, values.dtype)
        image[self.mask] = values
        return image

    def extract(self, image: np.ndarray) -> np.ndarray:
        return image if self.mask is None else image[self.mask]

    def filtered(self, values: np.ndarray, change: Filter) -> np.ndarray:
        return self.extract(change(self.embed(values)))


@dataclass(frozen=True, eq=False)
class MeshCells:
    """The cells of a mesh. The values lie at its points, and vary linearly within each cell.

    The unit of length is the mesh's mean spacing. A prior that needs an image gets one with pixels
    of that size, in which those outside the body continue its surface.
    """

    mesh: Mesh

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.mesh.volumes / self.mesh.spacing**self.mesh.ndim

    @cached_property
    def slope_matrix(self) -> sparse.csr_matrix:
        mesh = self.mesh
        entries = mesh.spacing * np.moveaxis(mesh.slopes, -1, 0).reshape(-1, mesh.ndim + 1)
        return rows_of(np.tile(mesh.cells, (mesh.ndim, 1)), entries, len(mesh.points))

    def slopes(self, values: np.ndarray) -> np.ndarray:
        return (self.slope_matrix @ values).reshape(self.mesh.ndim, -1)

    def transpose(self, slopes: np.ndarray) -> np.ndarray:
        return self.slope_matrix.T @ slopes.ravel()

    def embed(self, values: np.ndarray) -> np.ndarray:
        shape, to_pixels = self._raster
        return (to_pixels @ values).reshape(shape)

    def extract(self, image: np.ndarray) -> np.ndarray:
        return self._raster[1].T @ image.ravel()

    def filtered(self, values: np.ndarray, change: Filter) -> np.ndarray:
        """Add the image's change to the values, so that what it keeps is not blurred."""
        image = self.embed(values)
        pixels_per_point = self.extract(np.ones_like(image))
        return values + self.extract(change(image.copy()) - image) / pixels_per_point.clip(1)

    @cached_property
    def _raster(self) -> tuple[tuple[int, ...], sparse.csr_matrix]:
        grid = cells_of(self.mesh.box, self.mesh.spacing)
        cells, shares = self.mesh.located(grid.points.reshape(-1, grid.ndim))
        return grid.shape, self.mesh.interpolation(cells, shares)


WHOLE_IMAGE = GridCells()
