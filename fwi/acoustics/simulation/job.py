"""What workers run for a simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwi.acoustics.signal.shots import Sources, launch
from fwi.acoustics.wave.solver import Setup
from fwi.acoustics.wave.water import water_shot
from fwi.backend.device import Device
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.parallel.workers import Runner
from fwi.solve.encodings import Shot


@dataclass(frozen=True, eq=False)
class TraceJob:
    """A task is a shot of the scan, and its result is that shot's traces."""

    setup: Setup
    medium: Medium
    sources: Sources
    wanted: np.ndarray | None = None
    """(shots, receivers): the traces to return, if not all."""
    direct: Scan | None = None
    """Its waves in water are added, for a solver that gives the scattered wave alone."""

    @property
    def cells(self) -> int:
        return self.setup.domain.grid.cells

    def start(self, device: Device, shots: int) -> Runner:
        solver, wanted = self.setup.solver(device, shots), self.wanted
        solver.load(self.medium)

        def run(_: None, members: Sequence[int]) -> list[np.ndarray]:
            if wanted is not None and self.setup.heard is not None:
                solver.listen(np.flatnonzero(wanted[list(members)].any(axis=0)))
            singles = [Shot.single(member) for member in members]
            traces = solver.run(launch(singles, self.sources, self.setup.launch_shape(shots)))
            traces = traces[: len(members), :, : self.sources.pulses.shape[1]]
            if self.direct:
                traces = traces + [water_shot(self.direct, m, solver.heard) for m in members]
            if wanted is None:
                return list(traces)
            return [rows[wanted[member, solver.heard]] for member, rows in zip(members, traces)]

        return run
