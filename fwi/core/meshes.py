"""These functions mesh discs, cylinders and boxes."""

from itertools import permutations

import numpy as np
from scipy.spatial import Delaunay

from fwi.core.mesh import Mesh

# The outermost cells, where light changes fastest, are this share of the spacing deep.
_SKIN = 0.5


def disc(radius: float, spacing: float) -> Mesh:
    """Mesh a disc about the origin with rings of points. Its outline has the circle's area."""
    rings = max(round(radius / (0.87 * spacing) - _SKIN), 2)
    radii = radius * np.append(np.arange(1, rings + 1) / (rings + _SKIN), 1)
    counts = np.maximum(np.round(2 * np.pi * radii / spacing), 6).astype(int)
    counts[-2:] = max(counts[-1], 16)
    turn = 2 * np.pi / counts[-1]
    radii[-1] *= np.sqrt(turn / np.sin(turn))
    angles = [2 * np.pi * (np.arange(n) + i % 2 / 2) / n for i, n in enumerate(counts)]
    places = np.concatenate([[0], *(r * np.exp(1j * a) for r, a in zip(radii, angles))])
    points = np.column_stack([places.real, places.imag])
    return Mesh(points, Delaunay(points).simplices)


def cylinder(radius: float, height: float, spacing: float) -> Mesh:
    """Mesh a cylinder about the z axis, with its middle at the origin."""
    base, heights = (
        disc(radius, spacing),
        np.linspace(-0.5, 0.5, max(round(height / spacing), 2) + 1),
    )
    count, low = len(base.points), np.sort(base.cells, axis=1)
    # Cutting each prism by the order of its points makes neighbours agree on their diagonals.
    prism = np.concatenate([np.hstack([low[:, : i + 1], low[:, i:] + count]) for i in range(3)])
    cells = np.concatenate([prism + layer * count for layer in range(len(heights) - 1)])
    return Mesh(
        np.column_stack([np.tile(base.points, (len(heights), 1)), height * heights.repeat(count)]),
        cells,
    )


def box(ticks: list[np.ndarray]) -> Mesh:
    """Mesh a box with these planes along each axis. Each block, in C order, gives 2 or 6 cells."""
    shape, ndim = tuple(map(len, ticks)), len(ticks)
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, ndim)
    blocks = np.argwhere(np.ones([n - 1 for n in shape]))
    steps = np.eye(ndim, dtype=int)[list(permutations(range(ndim)))]
    paths = np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
    # Every other block is mirrored, so that the mesh favours no direction.
    corners = blocks[:, None, None] + np.where(blocks[:, None, None] % 2, 1 - paths, paths)
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), shape)
    return Mesh(points, cells.reshape(-1, ndim + 1))
