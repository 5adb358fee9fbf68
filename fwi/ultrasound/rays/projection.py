"""Integrals of an image along paths, and their transpose, with no matrix."""

import numpy as np

from fwi.backend.cpu import CpuDevice
from fwi.core.grid import Grid
from fwi.ultrasound.rays.tracing import three_columns, three_sizes

# Fixed, so that the sum's rounding does not depend on the number of threads.
_PARTS = 8


class Projection:
    """`paths` is (rays, points, ndim), in m. Integrals are over lengths in cells."""

    def __init__(self, device: CpuDevice, grid: Grid, paths: np.ndarray) -> None:
        rays, points = paths.shape[:2]
        cells = device.zeros((rays, points, 3))
        for point in range(points):
            cells[:, point] = three_columns(grid.index_of(paths[:, point]))
        self._values, self._images = device.zeros((rays,)), device.zeros((_PARTS, *grid.shape))
        shared = cells, *three_sizes(grid), points - 1, rays
        self._project = device.kernel("project", (rays,), self._values, self._images, *shared)
        self._back = device.kernel(
            "backproject", (_PARTS,), self._images, self._values, *shared, _PARTS
        )

    def __call__(self, image: np.ndarray) -> np.ndarray:
        self._images[0] = image
        self._project()
        return self._values.copy()

    def transpose(self, values: np.ndarray) -> np.ndarray:
        self._values[:], self._images[:] = values, 0
        self._back()
        return self._images.sum(axis=0)
