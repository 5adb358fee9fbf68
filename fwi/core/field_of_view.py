"""These functions find where a photoacoustic array looks."""

import numpy as np

from fwi.core.arrays import centre_of, front_of
from fwi.core.grid import Box, TimeAxis
from fwi.core.medium import WATER_SPEED

# Elements within this share of the array's size from a plane or a sphere still form one.
_FLAT = 0.03
_BEFORE_ARRAY = 0.02


def default_box(receivers: np.ndarray, time: TimeAxis, normals: np.ndarray | None = None) -> Box:
    """Return the box to image when neither a file nor a config gives one.

    For a ring, an arc or a bowl it is a cube about the centre, half as wide as the circle. In front
    of a flat array it is as wide as the array, and as deep too if the record lasts so long.
    """
    low, high = receivers.min(axis=0), receivers.max(axis=0)
    size, front, centre = (high - low).max(), front_of(receivers), _centre(receivers)
    if centre is not None and (normals is None or np.sum(normals * (centre - receivers)) >= 0):
        reach = np.linalg.norm(receivers - centre, axis=1).mean() / 2
        return centre - reach, centre + reach
    if front is None:
        return (low + high) / 2 - size / 4, (low + high) / 2 + size / 4
    axis = int(np.abs(front).argmax())
    is_back = normals is not None and normals[:, axis].sum() < 0
    depths = size * _BEFORE_ARRAY + np.array(
        [0, np.clip(0.9 * WATER_SPEED * time.end, size / 8, size)]
    )
    low, high = (
        np.minimum(low, (low + high) / 2 - size / 16),
        np.maximum(high, (low + high) / 2 + size / 16),
    )
    ends = receivers[:, axis].min() - depths[::-1] if is_back else receivers[:, axis].max() + depths
    low[axis], high[axis] = ends
    return low, high


def _centre(receivers: np.ndarray) -> np.ndarray | None:
    """Return the centre of the circle or sphere of the receivers, unless that is nearly flat."""
    mean, size = receivers.mean(axis=0), np.ptp(receivers, axis=0).max()
    design = np.column_stack([2 * (receivers - mean), np.ones(len(receivers))])
    centre = mean + np.linalg.lstsq(design, ((receivers - mean) ** 2).sum(axis=1), 1e-4)[0][:-1]
    radii = np.linalg.norm(receivers - centre, axis=1)
    return centre if np.ptp(radii) < _FLAT * size and radii.mean() < 1.5 * size else None


def normals_towards_box(receivers: np.ndarray, box: Box) -> np.ndarray:
    """Return the receivers' unit normals, on the side of the box."""
    centre, front = _centre(receivers), front_of(receivers)
    if centre is None and front is not None:
        normals = np.tile(front, (len(receivers), 1))
    else:
        normals = (centre_of(receivers) if centre is None else centre) - receivers
    side = np.sign(np.sum(normals * (np.mean(box, axis=0) - receivers))) or 1
    return side * normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
