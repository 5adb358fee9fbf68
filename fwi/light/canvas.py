"""The regular grid on which a mesh's maps are shown, and the ways between the two."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from fwi.core.mesh import Mesh
from fwi.core.photoacoustic import OpticalImage, cells_of
from fwi.light.body import values_at
from fwi.light.settings import Tissue

_PIXELS = {2: 200, 3: 64}  # across the body, by dimensions
# In a fit, each point also has this much of a pixel that holds zero. Some may have no other.
_LEAST_PIXELS = 1e-4


class Canvas:
    """A regular grid over a mesh, whose pixels are at most half as large as the mesh's cells."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self.grid = cells_of(mesh.box, min(mesh.size / _PIXELS[mesh.ndim], mesh.spacing / 2))
        self._points = self.grid.points.reshape(-1, mesh.ndim)
        self._cells, self._shares = mesh.located(self._points)
        self._mask = self._shares.min(axis=1) > -1e-9

    @cached_property
    def from_points(self) -> sparse.csr_matrix:
        """The matrix that takes values at the mesh's points to the pixels inside the body."""
        inside = sparse.diags(self._mask, dtype=float)
        return (inside @ self._mesh.interpolation(self._cells, self._shares)).tocsr()

    @cached_property
    def to_cells(self) -> sparse.csr_matrix:
        """The matrix that sums each cell's pixels. A cell that has none takes the nearest one."""
        pixels, count = np.flatnonzero(self._mask), len(self._mesh.cells)
        empty = np.setdiff1d(np.arange(count), self._cells[pixels])
        nearest = KDTree(self._points[pixels]).query(self._mesh.corners[empty].mean(axis=1))[1]
        rows, columns = np.append(self._cells[pixels], empty), np.append(pixels, pixels[nearest])
        return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (count, len(self._points)))

    def fitted(self, pixels: np.ndarray) -> np.ndarray:
        """Return the values at the mesh's points that fit maps of shape (maps, pixels) best."""
        matrix = self.from_points
        normal = matrix.T @ matrix + _LEAST_PIXELS * sparse.identity(matrix.shape[1])
        return splu(normal.tocsc()).solve(matrix.T @ pixels.T).T

    def sampled(self, tissue: Tissue) -> np.ndarray:
        """Return a tissue's absorption and scattering, of shape (2, pixels)."""
        labels = None if self._mesh.labels is None else self._mesh.labels[self._cells]
        return values_at(tissue, self._points, labels, False)

    def image(self, pixels: np.ndarray, precision: DTypeLike = np.float32) -> OpticalImage:
        """Return the image of an absorption and a scattering of shape (2, pixels)."""
        absorption, scattering = pixels.reshape(2, *self.grid.shape).astype(precision)
        mask = self._mask.reshape(self.grid.shape)
        return OpticalImage(self.grid, None, absorption, optical_scattering=scattering, mask=mask)
