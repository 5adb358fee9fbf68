"""What the parts of a reconstruction take, by timing one of each."""

from collections.abc import Callable
from time import perf_counter

import numpy as np

from fwi.core.grid import Grid
from fwi.light.propagation.light import Light
from fwi.parallel.workers import Workers
from fwi.photoacoustics.shells import Shells
from fwi.solve.priors import TotalVariation

# For each cell: the matrix as it is assembled, and its factors or its multigrid.
_LIGHT_BYTES = {2: 3000, 3: 5000}


def _seconds(action: Callable[[], object]) -> float:
    began = perf_counter()
    action()
    return perf_counter() - began


def shell_seconds(shells: Shells, flashes: int, workers: Workers) -> float:
    """Of one flash, in one direction."""
    workers.install(shells, workers.layout(shells.cells, flashes))
    fields = [np.ones(shells.grid.shape)] * flashes
    both = _seconds(lambda: list(workers.map("adjoint", list(workers.map("forward", fields)))))
    return both / 2 / flashes


def penalty_seconds(grid: Grid) -> float:
    image = np.random.default_rng(0).random(grid.shape, np.float32)
    return _seconds(lambda: TotalVariation().prox(image, 0.1))


def light_seconds(light: Light, grid: Grid) -> tuple[float, float]:
    """Of solving anew, and of a product with the Jacobian and its transpose."""
    tissue = np.multiply.outer([50.0, 3e-4], np.ones(grid.shape))
    once, absorbed = _seconds(lambda: light(tissue)), light(tissue)
    return once, _seconds(lambda: absorbed.transpose(absorbed.apply(tissue)))


def light_bytes(grid: Grid, flashes: int) -> float:
    return grid.cells * (_LIGHT_BYTES[grid.ndim] + 48 * flashes * 2**grid.ndim)
