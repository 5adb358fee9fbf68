"""What the parts of a simulation or a reconstruction take, by timing one of each."""

from collections.abc import Callable, Iterator
from time import perf_counter

import numpy as np

from fwi.acoustics.simulation.timing import seconds_per_step
from fwi.core.computation import Estimate
from fwi.core.scan import Scan
from fwi.parallel.workers import Workers
from fwi.photoacoustics import methods
from fwi.photoacoustics.acoustics import Waves
from fwi.photoacoustics.setup import Setup
from fwi.photoacoustics.shells import Shells
from fwi.solve.priors import TotalVariation

# For each cell: the matrix as it is assembled, and its factors or its multigrid.
_LIGHT_BYTES = {2: 3000, 3: 5000}


def estimates(setup: Setup, stages: dict[str, int], workers: Workers) -> Iterator[Estimate]:
    """Estimate the most that a reconstruction takes, whose stages have so many iterations."""
    recording, grid, waves = setup.ideal.recording, setup.grid, setup.waves
    flashes = len(recording.groups[0])
    inner = setup.options.inner or methods.INNER_ITERATIONS[grid.ndim]
    products = stages.get("optics", 0) * (inner + 3)  # with the light's Jacobian and its transpose
    solves = 2 * len(recording.traces) * (1 + stages.get("pressure", products))
    if isinstance(waves, Waves):
        yield estimate_waves("reconstruct", waves, flashes, solves, workers)
    else:
        memory = waves.memory(workers.layout(waves.cells, flashes)) + 4 * recording.traces.nbytes
        yield Estimate(
            "reconstruct", solves * _shell_seconds(waves, flashes, workers), grid, memory
        )
    if "pressure" in stages:
        image = np.random.default_rng(0).random(grid.shape, np.float32)
        once = _seconds(lambda: TotalVariation().prox(image, 0.1))
        yield Estimate("total variation", stages["pressure"] * len(recording.traces) * once)
    if setup.has_light:
        tissue = np.multiply.outer([50.0, 3e-4], np.ones(grid.shape))
        once, absorbed = _seconds(lambda: setup.light(tissue)), setup.light(tissue)
        product = _seconds(lambda: absorbed.transpose(absorbed.apply(tissue)))
        memory = grid.cells * (_LIGHT_BYTES[grid.ndim] + 48 * flashes * 2**grid.ndim)
        yield Estimate("light", 3 * stages["optics"] * once + products * product, grid, memory)


def estimate_waves(
    name: str, waves: Waves, flashes: int, solves: int, workers: Workers
) -> Estimate:
    """Estimate so many solves of the wave equation, of which `flashes` can run side by side."""
    layout, array = workers.layout(waves.cells, flashes), Scan(waves.receivers[:1], waves.receivers)
    step = seconds_per_step(workers, waves.domain, waves.physics, array, layout, None)
    seconds = solves * waves.steps * step
    return Estimate(name, seconds, waves.domain.grid, waves.memory(layout), waves.steps)


def _shell_seconds(shells: Shells, flashes: int, workers: Workers) -> float:
    """Time one flash, in one direction."""
    workers.install(shells, workers.layout(shells.cells, flashes))
    fields = [np.ones(shells.grid.shape)] * flashes
    both = _seconds(lambda: list(workers.map("adjoint", list(workers.map("forward", fields)))))
    return both / 2 / flashes


def _seconds(action: Callable[[], object]) -> float:
    began = perf_counter()
    action()
    return perf_counter() - began
