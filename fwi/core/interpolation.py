"""Band-limited and linear interpolation between regular grids, one axis at a time."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import i0

from fwi.core.grid import Grid

Kernel = Callable[[np.ndarray], np.ndarray]
HALF_WIDTH = 6
# The error is under 0.3 % up to 0.7 of the grid's Nyquist wavenumber, and 3 % at 0.8.
_KAISER_BETA = 5.2


def windowed_sinc(distance: np.ndarray) -> np.ndarray:
    """Return the weight of a sample at this distance in cells, for band-limited values."""
    inside = np.clip(1 - (distance / HALF_WIDTH) ** 2, 0, None)
    return np.sinc(distance) * i0(_KAISER_BETA * np.sqrt(inside)) / i0(_KAISER_BETA) * (inside > 0)


def triangle(distance: np.ndarray) -> np.ndarray:
    """Return the weight of a sample at this distance in cells, for linear interpolation."""
    return np.clip(1 - np.abs(distance), 0, None)


def resample(
    values: np.ndarray, source: Grid, target: Grid, kernel: Kernel = windowed_sinc
) -> np.ndarray:
    """Return values on another grid, low-passed if that is coarser, and zero outside `source`."""
    return along_axes(resampling(source, target, kernel), values)


def resampling(source: Grid, target: Grid, kernel: Kernel = windowed_sinc) -> list[np.ndarray]:
    """Return the matrix that takes each axis of `source` to that of `target`."""
    matrices = []
    for axis, positions in enumerate(target.axes):
        width = max(1.0, target.spacing[axis] / source.spacing[axis])
        index = np.round((positions - source.origin[axis]) / source.spacing[axis], 6)
        reach = np.arange(-np.ceil(HALF_WIDTH * width), np.ceil(HALF_WIDTH * width) + 1)
        total = kernel(((index % 1)[:, None] - reach) / width).sum(axis=1, keepdims=True)
        matrix = kernel((index[:, None] - np.arange(source.shape[axis])) / width) / total
        matrix[np.abs(matrix) < 1e-12] = 0
        matrices.append(matrix)
    return matrices


def along_axes(matrices: Iterable[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply one matrix along each axis of an array."""
    for axis, matrix in enumerate(matrices):
        matrix = matrix.astype(np.result_type(values.dtype, np.float32))
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return np.ascontiguousarray(values)


def sampled(values: np.ndarray, source: Grid, target: Grid, mask: np.ndarray) -> np.ndarray:
    """Return the values at the masked cells of `target`, by cubic splines with no smoothing."""
    index = source.index_of(np.argwhere(mask) * target.spacing + target.origin).T
    return map_coordinates(values.astype(float), index, mode="nearest")
