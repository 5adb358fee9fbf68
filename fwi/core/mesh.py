"""A mesh of triangles or tetrahedra."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fwi.core.grid import Box
from fwi.errors import InputError

_NEIGHBOURS = 16
# Faces whose normals have a smaller cosine meet in an edge, and not on a smooth surface.
_SMOOTH = 0.8


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh of triangles or tetrahedra. A cell's face f lies opposite its corner f.

    Attributes:
        points: The positions in m, of shape (points, ndim).
        cells: The points of each cell, of shape (cells, ndim + 1).
        labels: A whole number for each cell, which names its tissue.
    """

    points: np.ndarray
    cells: np.ndarray
    labels: np.ndarray | None = None

    def __post_init__(self) -> None:
        if not (self.volumes > 1e-9 * self.volumes.mean()).all():
            raise InputError(f"cell {self.volumes.argmin()} of the mesh is flat")

    @property
    def ndim(self) -> int:
        return self.points.shape[1]

    @property
    def box(self) -> Box:
        return self.points.min(axis=0), self.points.max(axis=0)

    @property
    def size(self) -> float:
        return float(np.ptp(self.points, axis=0).max())

    @property
    def spacing(self) -> float:
        """The side of a square or a cube that would be cut into cells of the mean size."""
        return float((factorial(self.ndim) * self.volumes.mean()) ** (1 / self.ndim))

    @cached_property
    def corners(self) -> np.ndarray:
        return self.points[self.cells]

    @cached_property
    def volumes(self) -> np.ndarray:
        return np.abs(np.linalg.det(self.corners[:, 1:] - self.corners[:, :1])) / factorial(
            self.ndim
        )

    @cached_property
    def slopes(self) -> np.ndarray:
        """The gradient of each barycentric coordinate, of shape (cells, corners, ndim)."""
        rest = np.linalg.inv(self.corners[:, 1:] - self.corners[:, :1]).swapaxes(1, 2)
        return np.concatenate([-rest.sum(axis=1, keepdims=True), rest], axis=1)

    @cached_property
    def _others(self) -> np.ndarray:
        """The corners of each face of a cell, of shape (faces, ndim)."""
        return np.array([np.delete(np.arange(self.ndim + 1), f) for f in range(self.ndim + 1)])

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The cell beyond each face or else -1, of shape (cells, faces)."""
        keys = np.sort(self.cells[:, self._others].reshape(-1, self.ndim), axis=1)
        order = np.lexsort(keys.T)
        same = (keys[order[1:]] == keys[order[:-1]]).all(axis=1)
        if (same[1:] & same[:-1]).any():
            raise InputError("more than two cells of the mesh share a face")
        beyond, (a, b) = np.full(len(keys), -1), (order[:-1][same], order[1:][same])
        beyond[a], beyond[b] = b // (self.ndim + 1), a // (self.ndim + 1)
        return beyond.reshape(self.cells.shape)

    @cached_property
    def face_corners(self) -> np.ndarray:
        """The corners of each face of the surface, as indices into `cells.ravel()`."""
        cell, face = np.nonzero(self.neighbours < 0)
        return cell[:, None] * (self.ndim + 1) + self._others[face]

    @cached_property
    def faces(self) -> np.ndarray:
        """The points of each face of the surface."""
        return self.cells.ravel()[self.face_corners]

    @cached_property
    def _outward(self) -> np.ndarray:
        return -self.ndim * (self.volumes[:, None, None] * self.slopes)[self.neighbours < 0]

    @cached_property
    def areas(self) -> np.ndarray:
        return np.linalg.norm(self._outward, axis=1)

    @cached_property
    def normals(self) -> np.ndarray:
        return self._outward / self.areas[:, None]

    @cached_property
    def means(self) -> sparse.csr_matrix:
        """The matrix that takes values at the points to each cell's mean."""
        return rows_of(self.cells, 1 / (self.ndim + 1), len(self.points))

    def barycentric(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the barycentric coordinates of positions in these cells."""
        shares = np.einsum("...ij,...j->...i", self.slopes[cells], points - self.corners[cells, 0])
        shares[..., 0] += 1
        return shares

    def located(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell of each point, or a near one, and its barycentric coordinates there."""
        tree, cells = KDTree(self.corners.mean(axis=1)), []
        for part in np.array_split(points, len(points) // 20_000 + 1):
            near = tree.query(part, range(1, min(2 * _NEIGHBOURS, len(self.cells)) + 1))[1]
            best = self.barycentric(near, part[:, None]).min(axis=-1).argmax(axis=1)
            cells.append(near[np.arange(len(part)), best])
        return np.concatenate(cells), self.barycentric(np.concatenate(cells), points)

    def interpolation(self, cells: np.ndarray, shares: np.ndarray) -> sparse.csr_matrix:
        """Return the matrix that takes values at the points to positions that are `located`.

        A position outside the mesh takes the value on the rim of its near cell.
        """
        shares = shares.clip(0)
        shares /= shares.sum(axis=1, keepdims=True)
        return rows_of(self.cells[cells], shares, len(self.points))

    def on_surface(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest point of the surface to each, and the smooth outward normal there."""
        ends, places, normals = self.points[self.faces], [], []
        edges = ends[:, 1:] - ends[:, :1]
        inverses = np.linalg.pinv(edges)
        for point in points:
            shares = np.einsum("fi,fij->fj", point - ends[:, 0], inverses)
            shares = np.column_stack([1 - shares.sum(axis=1), shares]).clip(0)
            shares /= shares.sum(axis=1, keepdims=True)
            nearest = np.einsum("fi,fij->fj", shares, ends)
            face = np.linalg.norm(nearest - point, axis=1).argmin()
            is_alike = self.normals @ self.normals[face] > _SMOOTH
            beside = (
                is_alike * self.areas * (self.faces[..., None] == self.faces[face]).any(axis=1).T
            )
            normal = shares[face] @ (beside / beside.sum(axis=1, keepdims=True)) @ self.normals
            places.append(nearest[face])
            normals.append(normal / np.linalg.norm(normal))
        return np.array(places), np.array(normals)


def rows_of(columns: np.ndarray, values: np.ndarray | float, width: int) -> sparse.csr_matrix:
    """Return the sparse matrix with these values in `columns`, of shape (rows, entries)."""
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    entries = np.broadcast_to(values, columns.shape).ravel().copy(), columns.ravel().copy(), starts
    return sparse.csr_matrix(entries, (len(columns), width))


def assembled(local: np.ndarray, unknowns: np.ndarray, size: int) -> sparse.csr_matrix:
    """Return the sum of local matrices (parts, n, n) over their unknowns (parts, n)."""
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
    return sparse.csr_matrix((local.ravel(), (rows.ravel(), columns.ravel())), (size, size))


def unit_mass(corners: int, is_lumped: bool = False) -> np.ndarray:
    """Return the mass matrix of a simplex of volume one."""
    identity = np.eye(corners)
    return identity / corners if is_lumped else (1 + identity) / (corners * (corners + 1))
