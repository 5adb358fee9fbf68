"""Rays through a gridded refractive index, by the kernel in kernels/rays.h."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fwi.backend.device import Device
from fwi.core.grid import Grid

Scheme = Literal["mixed_step", "dual_update"]


def three_columns(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, [*[(0, 0)] * (vectors.ndim - 1), (0, 3 - vectors.shape[-1])])


def three_sizes(grid: Grid) -> tuple[int, ...]:
    return (*grid.shape, 1)[:3]


@dataclass(frozen=True, eq=False)
class Rays:
    knots: np.ndarray
    """(rays, knots, ndim), in m, at equal steps along each chord. The last is the ray's end."""
    excess: np.ndarray
    """Acoustic length less the chord's length, in m."""
    arrived: np.ndarray


class Tracer:
    """`index` is water's speed over the medium's, on a grid of cubic cells. `step` is in cells."""

    def __init__(
        self,
        device: Device,
        grid: Grid,
        index: np.ndarray,
        scheme: Scheme = "mixed_step",
        step: float = 1.0,
    ) -> None:
        self._device, self._grid, self._scheme, self._step = device, grid, scheme, step
        slopes = three_columns(np.stack(np.gradient(index), axis=-1))
        self._field = device.upload(np.concatenate([index[..., None] - 1, slopes], axis=-1))

    def trace(
        self, origins: np.ndarray, targets: np.ndarray, directions: np.ndarray, knots: int = 1
    ) -> Rays:
        """Each ray ends on the plane through its target that faces its origin."""
        device, grid, count = self._device, self._grid, len(origins)
        outputs = device.zeros((count, knots, 3)), device.zeros((count,))
        arrived = device.zeros((count,), np.int32)
        vectors = grid.index_of(origins), grid.index_of(targets), directions
        device.kernel(
            "trace_rays",
            (count,),
            *outputs,
            arrived,
            *(device.upload(three_columns(vector)) for vector in vectors),
            self._field,
            *three_sizes(grid),
            self._step,
            self._scheme == "dual_update",
            knots,
            count,
        )()
        cells, excess = (device.read(output) for output in outputs)
        positions = cells[..., : grid.ndim] * grid.spacing + grid.origin
        return Rays(positions, excess * grid.spacing[0], device.read(arrived) > 0)
