"""One slice of a stack: a run of its own, in a folder of its own."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from fwi.app.runs import folder as files
from fwi.app.runs.carrying import carried_out
from fwi.app.runs.config import Config
from fwi.app.runs.inverting import Guide, Inverting
from fwi.app.runs.reflecting import Reflecting, imaging_tasks
from fwi.app.runs.task import Saved, Steps
from fwi.backend.device import Device
from fwi.backend.threads import thread_count
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.sharing import Shared
from fwi.calibration.verdict import Agreement, of_agreement
from fwi.errors import under
from fwi.io.checkpoint_file import typed
from fwi.parallel.workers import LocalWorkers, Runner, Workers
from fwi.ultrasound.records import Snapshot
from fwi.ultrasound.strategies.neighbour import Neighbour

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Slice:
    index: int
    config: Config

    @property
    def saved(self) -> Saved | None:
        """Its inversion's checkpoint."""
        return Saved.read(self.config.output / files.CHECKPOINT) if self.config.invert else None

    @property
    def fit(self) -> Agreement | None:
        return typed(Snapshot, saved.tree).fit if (saved := self.saved) else None

    def tasks(self, workers: Workers, guide: Guide) -> list[Inverting | Reflecting]:
        with under(f"slice {self.index}"):
            return imaging_tasks(self.config, workers, None, guide)

    def carried_out(self, tasks: Sequence[Inverting | Reflecting]) -> Steps:
        self.config.output.mkdir(parents=True, exist_ok=True)
        with under(f"slice {self.index}"):
            for task in tasks:
                yield from carried_out(task, None, True)


@dataclass(frozen=True, eq=False)
class Following:
    """The slices after the first. As a job, it takes an index and its neighbour's as a task."""

    slices: list[Slice]
    shared: Shared | None
    model_error: float | None
    """What the first slice leaves of its data, if it fits them well."""
    host_memory: float
    cells = 1

    @classmethod
    def after(
        cls, first: Slice, prepared: CalibratedScan | None, slices: list[Slice], workers: Workers
    ) -> "Following":
        fit, shared = first.fit, prepared.shared if prepared else None
        error = fit.beyond_noise(fit.residual) if fit and not any(of_agreement(fit)) else None
        if shared and error:
            shared = replace(shared, survey=replace(shared.survey, model_error=error))
        return cls(slices, shared, error, workers.memory()[1] or workers.memory()[0])

    def steps(self, index: int, beside: int | None, workers: Workers) -> Steps:
        """A slice that has begun keeps its neighbour. With none, it takes nothing from others."""
        own, saved = self.slices[index], self.slices[index].saved
        beside = saved.tree.get("neighbour") if saved else beside
        if beside is not None:
            other = self.slices[beside].saved
            neighbour = Neighbour.of(typed(Snapshot, other.tree).state) if other else None
            first, *rest = own.tasks(workers, Guide(self.shared, neighbour, beside))
            yield from own.carried_out([first])
            fit, error = own.fit, self.model_error
            if fit is None or error is None or not any(of_agreement(fit, model_error=error)):
                return (yield from own.carried_out(rest))
            log.info("Slice %d fits its data poorly: inverting it again, by itself.", index)
            (own.config.output / files.CHECKPOINT).unlink()
        yield from own.carried_out(own.tasks(workers, Guide()))

    def start(self, device: Device, shots: int) -> Runner:
        def run(_: Any, tasks: Sequence[tuple[int, int]]) -> list[int]:
            workers, threads = LocalWorkers(device, self.host_memory), thread_count()
            slices = [
                replace(
                    s, config=replace(s.config, compute=replace(s.config.compute, threads=threads))
                )
                for s in self.slices
            ]
            for index, beside in tasks:
                for _step in replace(self, slices=slices).steps(index, beside, workers):
                    pass
            return [index for index, _ in tasks]

        return run
