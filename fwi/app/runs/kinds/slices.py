"""One slice of a stack: a run of its own, in a folder of its own."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from fwi.app.runs import folder as files
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.config import Config
from fwi.app.runs.kind import Inputs
from fwi.app.runs.kinds.inversion import INVERSION
from fwi.app.runs.kinds.reflection import REFLECTION
from fwi.app.runs.task import Task, tasks_of
from fwi.backend.device import Device
from fwi.backend.threads import thread_count
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.sharing import Shared
from fwi.calibration.verdict import of_agreement
from fwi.core.computation import Steps
from fwi.errors import under
from fwi.parallel.workers import LocalWorkers, Runner, Workers
from fwi.ultrasound.inversion import Guide
from fwi.ultrasound.neighbour import Neighbour
from fwi.ultrasound.records import Snapshot

log = logging.getLogger(__name__)

SLICE_KINDS = INVERSION, REFLECTION


@dataclass(frozen=True, eq=False)
class Slice:
    """A slice's number in its stack, and the config of its own run."""

    index: int
    config: Config

    def read_snapshot(self) -> Snapshot | None:
        """Return where its inversion stands, or None if it has begun none."""
        path = self.config.output / files.CHECKPOINT
        saved = Checkpoint.read(path, Snapshot) if self.config.invert else None
        return saved.snapshot if saved else None

    def tasks(self, workers: Workers, guide: Guide) -> list[Task]:
        with under(f"slice {self.index}"):
            return tasks_of(SLICE_KINDS, Inputs(self.config, workers, guide=guide))

    def run(self, tasks: Sequence[Task]) -> Steps:
        self.config.output.mkdir(parents=True, exist_ok=True)
        with under(f"slice {self.index}"):
            for task in tasks:
                yield from task.run()

    def with_threads(self, threads: int) -> "Slice":
        compute = replace(self.config.compute, threads=threads)
        return Slice(self.index, replace(self.config, compute=compute))


@dataclass(frozen=True, eq=False)
class LaterSlices:
    """The slices after the first. As a workers' job, it takes an index and its neighbour's."""

    slices: list[Slice]
    shared: Shared | None
    model_error: float | None
    """What the first slice leaves of its data, if it fits them well."""
    host_memory: float
    cells = 1

    @classmethod
    def after(
        cls, first: Slice, prepared: CalibratedScan | None, slices: list[Slice], workers: Workers
    ) -> "LaterSlices":
        """Take over what the first slice has found out about the scanner."""
        snapshot, shared, error = first.read_snapshot(), prepared.shared if prepared else None, None
        if snapshot and snapshot.fit and not any(of_agreement(snapshot.fit)):
            error = snapshot.fit.beyond_noise(snapshot.fit.residual)
        if shared and error:
            shared = replace(shared, survey=replace(shared.survey, model_error=error))
        return cls(slices, shared, error, workers.memory()[1] or workers.memory()[0])

    def steps(self, index: int, beside: int | None, workers: Workers) -> Steps:
        """Run a slice from its neighbour, or by itself if that gives a poor fit.

        A slice that has begun keeps the neighbour that it had.
        """
        own = self.slices[index]
        if begun := own.read_snapshot():
            beside = begun.neighbour
        if beside is not None:
            other = self.slices[beside].read_snapshot()
            neighbour = Neighbour.of(other.state) if other else None
            first, *rest = own.tasks(workers, Guide(self.shared, neighbour, beside))
            yield from own.run([first])
            fit, error = first.outcome.result.fit, self.model_error
            if fit is None or error is None or not any(of_agreement(fit, model_error=error)):
                yield from own.run(rest)
                return
            log.info("Slice %d fits its data poorly: inverting it again, by itself.", index)
            (own.config.output / files.CHECKPOINT).unlink()
        yield from own.run(own.tasks(workers, Guide()))

    def start(self, device: Device, shots: int) -> Runner:
        def run(_: Any, pairs: Sequence[tuple[int, int]]) -> list[int]:
            workers = LocalWorkers(device, self.host_memory)
            here = replace(self, slices=[one.with_threads(thread_count()) for one in self.slices])
            for index, beside in pairs:
                for _step in here.steps(index, beside, workers):
                    pass
            return [index for index, _ in pairs]

        return run
