"""Travel times from elements to every node of a grid, along bent rays.

Each node is aimed at twice: straight, and then less what that missed it by. The time is carried
over the miss that remains, d, by the ray's slope p and a spherical front:

    T(node) = T(end) - p . d + |d|^2 / (2 r).
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from fwi.backend.device import Device
from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.ultrasound.rays.tracing import Tracer

_KNOTS = 8
_RAYS_AT_ONCE = 2**17
# The medium is traced on cells this much finer than the nodes, and smoothed by so many of those.
_FINER, _SMOOTHING = 2, 0.7


def excess_lengths(
    device: Device, medium: Medium, water_speed: float, elements: np.ndarray, nodes: Grid
) -> np.ndarray:
    """(elements, *nodes.shape): how much further a wave would have gone through water, in m."""
    result = np.zeros((len(elements), nodes.cells), np.float32)
    speeds = Medium(medium.grid, medium.sound_speed)
    if (box := speeds.support(water_speed)) is not None:
        margin = 2 * nodes.spacing[0]
        grid = Grid.covering((box[0] - margin, box[1] + margin), nodes.spacing[0] / _FINER)
        slowness = Medium(medium.grid, water_speed / medium.sound_speed)
        index = gaussian_filter(slowness.on(grid, 1.0).sound_speed, _SMOOTHING, mode="nearest")
        tracer, points = Tracer(device, grid, index, step=1.5), nodes.points.reshape(-1, nodes.ndim)
        for first in range(0, result.size, _RAYS_AT_ONCE):
            rays = np.arange(first, min(first + _RAYS_AT_ONCE, result.size))
            element, node = np.divmod(rays, nodes.cells)
            result.flat[rays] = _excess(tracer, elements[element], points[node], grid.spacing[0])
    return result.reshape(-1, *nodes.shape)


def _excess(tracer: Tracer, origins: np.ndarray, targets: np.ndarray, cell: float) -> np.ndarray:
    # A ray needs a length, even to a node that is on its element.
    targets = targets + cell * (np.abs(targets - origins).max(axis=1, keepdims=True) < cell / 100)
    chords = targets - origins
    lengths, aims = np.linalg.norm(chords, axis=1), chords
    best, least = np.zeros(len(chords)), np.full(len(chords), np.inf)
    for _ in range(2):
        rays = tracer.trace(origins, targets, aims, _KNOTS)
        misses = np.where(rays.arrived[:, None], rays.knots[:, -1] - targets, 0)
        slopes = (rays.knots[:, -1] - rays.knots[:, -2]) * _KNOTS / lengths[:, None]
        squares = np.vecdot(misses, misses)
        carried = rays.excess - np.vecdot(slopes, misses) + squares / (2 * lengths)
        is_nearer = rays.arrived & (squares < least)
        best, least = np.where(is_nearer, carried, best), np.where(is_nearer, squares, least)
        aims = aims - misses
    return best
