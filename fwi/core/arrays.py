"""These functions place the elements of common arrays, and find where an array faces."""

import numpy as np

from fwi.core.settings.units import in_si
from fwi.errors import InputError

# These shares of an array's size say how far it may be from a line or a plane, how near its middle
# an element must be if it surrounds nothing, and how deep it may then be.
_STRAIGHT, _HOLLOW, _SHALLOW = 0.02, 0.12, 0.35


def _radius(count: int, radius: float) -> float:
    if isinstance(count, str) or count < 1 or count % 1:
        raise InputError(f"an array takes its count of elements first, not {count!r}")
    return in_si(radius, "length", "radius")


def ring(count: int, radius: float, turn: float = 0.0) -> np.ndarray:
    """Return the positions of elements that are evenly spaced on a circle about the origin.

    Element k lies at the angle 2 pi (k + turn) / count, anticlockwise from the x axis.

    Args:
        count: The number of elements.
        radius: The circle's radius in m, or a text with its unit.
        turn: How far the ring is turned, as a fraction of the angle between neighbours.

    Returns:
        The positions in m, with the shape (count, 2).

    Example:
        emitters, receivers = fwi.ring(64, "100 mm"), fwi.ring(256, "100 mm", turn=0.5)
    """
    radius = _radius(count, radius)
    angle = 2 * np.pi * (np.arange(count) + turn) / count
    return radius * np.column_stack([np.cos(angle), np.sin(angle)])


def bowl(count: int, radius: float, turn: float = 0.0) -> np.ndarray:
    """Return the positions of elements that are evenly spread over the half sphere below z = 0.

    They follow a golden-section spiral from the rim to the bottom. Element k lies at the height
    -radius (k + 1/2) / count, and at the azimuth pi (3 - sqrt(5)) k + 2 pi turn.

    Args:
        count: The number of elements.
        radius: The sphere's radius in m, or a text with its unit. Its centre is the origin.
        turn: How far the bowl is turned about the z axis, as a fraction of a whole circle.

    Returns:
        The positions in m, with the shape (count, 3).

    Example:
        emitters, receivers = fwi.bowl(256, "110 mm"), fwi.bowl(1024, "110 mm", turn=0.5)
    """
    radius = _radius(count, radius)
    z = -(np.arange(count) + 0.5) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count) + 2 * np.pi * turn
    across = np.sqrt(1 - z**2)
    return radius * np.column_stack([across * np.cos(angle), across * np.sin(angle), z])


def centre_of(positions: np.ndarray) -> np.ndarray:
    """Return the centre of the sphere that fits the elements best, or else their mean."""
    mean = positions.mean(axis=0)
    offsets = positions - mean
    design = np.column_stack([2 * offsets, np.ones(len(offsets))])
    shift = np.linalg.lstsq(design, (offsets**2).sum(axis=1), rcond=1e-6)[0][:-1]
    return mean + shift if np.linalg.norm(shift) < np.linalg.norm(offsets, axis=1).max() else mean


def inward_normals(positions: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Return unit vectors from `positions` to the centre of the whole array."""
    inward = centre_of(array) - positions
    return inward / np.maximum(np.linalg.norm(inward, axis=1, keepdims=True), 1e-30)


def front_of(array: np.ndarray) -> np.ndarray | None:
    """Return the direction in which an open array looks, or None if it surrounds something.

    An open array, such as a linear one, looks along its thinnest axis, to where the coordinate
    rises.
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
    """Return the directions in which elements face if a scan does not say.

    They face the array's centre, but forwards on a flat array, and level in a stack of rings.
    """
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
    """Return about `count` points, on a square lattice on each chosen face of a box.

    `faces` has the shape (axes, 2), and marks the low and the high face on each axis.
    """
    ndim = len(faces)
    across = max(round((count / faces.sum()) ** (1 / (ndim - 1))), 1)
    lattice = (np.argwhere(np.ones([across] * (ndim - 1))) + 0.5) / across
    shares = [np.insert(lattice, axis, side, axis=1) for axis, side in np.argwhere(faces)]
    return box[0] + np.concatenate(shares) * (box[1] - box[0])
