"""The time of a step on the workers, measured on a few steps of silence."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwi.acoustics.wave.domain import Domain
from fwi.acoustics.wave.physics import Physics, coefficients
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.stencil import Stencil
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.device import Device
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.parallel.workers import Layout, Runner, Workers

_CELL_STEPS = 1e7


@dataclass(frozen=True, eq=False)
class _TimingJob:
    domain: Domain
    physics: Physics
    elements: Scan
    medium: Medium | None

    @property
    def cells(self) -> int:
        return self.domain.grid.cells

    def start(self, device: Device, shots: int) -> Runner:
        grid, steps = self.domain.grid, int(np.clip(_CELL_STEPS / self.cells, 2, 200))
        stencils = (Stencil.at(grid, p) for p in (self.elements.emitters, self.elements.receivers))
        workspace = Workspace(device, self.domain, self.physics, shots)
        propagator = Propagator(workspace, steps, next(stencils), next(stencils))
        if self.medium:
            workspace.load(coefficients(self.medium, self.domain, self.physics))
        workspace.reset()

        def run(_: None, tasks: Sequence[int]) -> list[float]:
            began = time.perf_counter()
            propagator.run()
            propagator.traces()  # waits for a GPU
            return [(time.perf_counter() - began) / steps] * len(tasks)

        return run


def seconds_per_step(
    workers: Workers,
    domain: Domain,
    physics: Physics,
    scan: Scan,
    layout: Layout,
    medium: Medium | None,
) -> float:
    """Per shot, with every worker busy."""
    workers.install(
        _TimingJob(domain, physics, Scan(scan.emitters, scan.receivers), medium), layout
    )
    at_once = workers.count * layout.lanes * layout.shots
    return float(np.median(list(workers.map(None, range(3 * at_once))))) / at_once
