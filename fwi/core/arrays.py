"""Positions of the elements of common arrays."""

import numpy as np

from fwi.core.settings.units import in_si
from fwi.errors import InputError

# Of an array's size: how far it may be from a line or a plane, how near its middle an element must
# be if it surrounds nothing, and how deep it may then be.
_STRAIGHT, _HOLLOW, _SHALLOW = 0.02, 0.12, 0.35


def _radius(count: int, radius: float) -> float:
    if isinstance(count, str) or count < 1 or count % 1:
        raise InputError(f"an array takes its count of elements first, not {count!r}")
    return in_si(radius, "length", "radius")


def ring(count: int, radius: float, turn: float = 0.0) -> np.ndarray:
    """A circle about the origin, turned by a fraction of its pitch."""
    radius = _radius(count, radius)
    angle = 2 * np.pi * (np.arange(count) + turn) / count
    return radius * np.column_stack([np.cos(angle), np.sin(angle)])


def bowl(count: int, radius: float, turn: float = 0.0) -> np.ndarray:
    """A golden-section spiral on the half sphere z <= 0, turned by a fraction of a circle."""
    radius = _radius(count, radius)
    z = -(np.arange(count) + 0.5) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count) + 2 * np.pi * turn
    across = np.sqrt(1 - z**2)
    return radius * np.column_stack([across * np.cos(angle), across * np.sin(angle), z])


def centre_of(positions: np.ndarray) -> np.ndarray:
    """The centre of the sphere that fits the elements best, or their mean if they form none."""
    mean = positions.mean(axis=0)
    offsets = positions - mean
    design = np.column_stack([2 * offsets, np.ones(len(offsets))])
    shift = np.linalg.lstsq(design, (offsets**2).sum(axis=1), rcond=1e-6)[0][:-1]
    return mean + shift if np.linalg.norm(shift) < np.linalg.norm(offsets, axis=1).max() else mean


def inward_normals(positions: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Unit vectors from `positions` to the centre of the whole array."""
    inward = centre_of(array) - positions
    return inward / np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), 1e-30)


def front_of(array: np.ndarray) -> np.ndarray | None:
    """Where an array looks that surrounds nothing, such as a linear one; None for any other.

    That is along its thinnest axis, and to the side where the coordinate rises.
    """
    offsets = array - array.mean(axis=0)
    extents, axes = np.linalg.eigh(offsets.T @ offsets)
    is_line = extents[-2] < _STRAIGHT**2 * extents[-1]
    size = np.ptp(array, axis=0).max()
    if not is_line and np.linalg.norm(offsets, axis=1).min() > _HOLLOW * size:
        return None
    if np.sqrt(abs(extents[0]) / (extents[-1] + 1e-300)) > _SHALLOW:
        return None
    return axes[:, 0] * np.sign(axes[np.abs(axes[:, 0]).argmax(), 0])


def default_normals(positions: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Towards the centre; or forwards on a flat array, and level in a stack of rings."""
    offsets, size = array - array.mean(axis=0), np.ptp(array, axis=0).max()
    front = front_of(array)
    if front is not None and np.abs(offsets @ front).max() < _STRAIGHT * size:
        return np.tile(front, (len(positions), 1))
    if array.shape[1] == 3:
        radii = np.linalg.norm(array[:, :2] - centre_of(array[:, :2]), axis=1)
        if np.ptp(radii) < _STRAIGHT * radii.mean():
            return np.pad(inward_normals(positions[:, :2], array[:, :2]), [(0, 0), (0, 1)])
    return inward_normals(positions, array)


def on_faces(count: int, box: tuple[np.ndarray, np.ndarray], faces: np.ndarray) -> np.ndarray:
    """About `count` points, on a square lattice on each chosen face (axes, 2) of a box."""
    ndim = len(faces)
    across = max(round((count / faces.sum()) ** (1 / (ndim - 1))), 1)
    lattice = (np.argwhere(np.ones([across] * (ndim - 1))) + 0.5) / across
    shares = [np.insert(lattice, axis, side, axis=1) for axis, side in np.argwhere(faces)]
    return box[0] + np.concatenate(shares) * (box[1] - box[0])
