"""What detectors read of the light that leaves the surface."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fwi.core.mesh import Mesh

_SAMPLES_ACROSS, _MOST_SAMPLES = 12, 60


@dataclass(frozen=True, eq=False)
class Probes:
    """A reading is a weighted sum over some points of the surface.

    Each point is a face and barycentric coordinates on it. With `directions`, it gives the radiance
    that leaves along them, and else the power that leaves per area.
    """

    weights: sparse.csr_matrix
    """(readings, points)."""
    faces: np.ndarray
    shares: np.ndarray
    directions: np.ndarray | None = None
    discs: tuple[np.ndarray, float] | None = None
    """The detectors' centres and radius, by which they catch a beam that was never scattered."""

    @classmethod
    def of_detectors(cls, mesh: Mesh, centres: np.ndarray, size: float) -> "Probes":
        """Each covers the surface within half its `size` of its centre."""
        centres, normals = mesh.on_surface(centres)
        ends, parts = mesh.points[mesh.faces], []
        middles = ends.mean(axis=1)
        reach = np.linalg.norm(ends - middles[:, None], axis=-1).max(axis=1)
        count = int(np.clip(2 * _SAMPLES_ACROSS * reach.mean() / size, 2, _MOST_SAMPLES))
        shares = _even_points(mesh.ndim, count)
        for index, (centre, normal) in enumerate(zip(centres, normals)):
            is_near = np.linalg.norm(middles - centre, axis=1) < reach + size / 2
            near = np.flatnonzero(is_near & (mesh.normals @ normal > 0.1))
            away = np.linalg.norm(shares @ ends[near] - centre, axis=-1)
            step = (mesh.areas[near, None] / len(shares)) ** (1 / (mesh.ndim - 1))
            areas = step ** (mesh.ndim - 1) * np.clip(0.5 + (size / 2 - away) / step, 0, 1)
            if size < 4 * step.max():  # too small for these points: it has its own area
                areas = np.exp(away.min() / step.max() - away / step.max()) * (
                    away < away.min() + step.max()
                )
                areas *= (size if mesh.ndim == 2 else np.pi * size**2 / 4) / areas.sum()
            face, point = np.nonzero(areas)
            parts.append((np.full(len(face), index), areas[face, point], near[face], shares[point]))
        rows, areas, faces, places = map(np.concatenate, zip(*parts))
        weights = sparse.csr_matrix(
            (areas, (rows, np.arange(len(rows)))), (len(centres), len(rows))
        )
        return cls(weights, faces, places, discs=(centres, size / 2))

    @property
    def count(self) -> int:
        return self.weights.shape[0]

    def catching(self, places: np.ndarray) -> np.ndarray:
        """(readings, places): whether a beam that leaves there is read."""
        if self.discs is None:
            return np.zeros((self.count, len(places)))
        return 1.0 * (np.linalg.norm(self.discs[0][:, None] - places, axis=-1) < self.discs[1])


def _even_points(corners: int, count: int) -> np.ndarray:
    """The middles of the equal parts of a line or a triangle, whose sides are cut into so many."""
    if corners == 2:
        along = (np.arange(count) + 0.5) / count
        return np.column_stack([along, 1 - along])
    lattice = np.argwhere(np.ones((count, count)))
    both = np.concatenate([lattice + 1 / 3, lattice + 2 / 3]) / count
    both = both[both.sum(axis=1) < 1]
    return np.column_stack([both, 1 - both.sum(axis=1)])
