"""The one task: it takes a computation from its checkpoint to its saved result."""

import logging
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace

from fwi.app.runs import folder as files
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.fingerprint import Fingerprint, check_unchanged
from fwi.app.runs.kind import Inputs, Kind
from fwi.app.runs.outcomes import Outcome, Run
from fwi.app.runs.progress import Meter
from fwi.core.computation import Computation, Estimate, Progress, Steps
from fwi.core.findings import log_findings
from fwi.errors import under
from fwi.io.checkpoint_file import read_checkpoint, saving
from fwi.io.yaml_file import write_yaml

log = logging.getLogger(__name__)

Stop = Callable[[Progress], bool]


class Task:
    """One stage of a run, such as `simulate` or `invert`. Its `Kind` says which."""

    computation: Computation
    """It exists once `build` has been called."""
    outcome: Outcome
    """It exists once `run` has ended."""

    def __init__(self, kind: Kind, inputs: Inputs, earlier: "Task | None", is_last: bool) -> None:
        self.kind, self.config, self.seconds = kind, inputs.config, 0.0
        self._inputs, self._earlier, self._is_last = inputs, earlier, is_last

    def build(self) -> None:
        """Make the computation from the input, and from what the task before has made so far."""
        began, inputs = time.perf_counter(), self._inputs
        if self._earlier:
            self.config = self._earlier.config
            inputs = replace(inputs, config=self.config, earlier=self._earlier.computation)
        self.computation = self.kind.build(inputs)
        self.seconds += time.perf_counter() - began

    def forecast(self) -> Iterator[Estimate | str]:
        """Yield the estimates and the remarks of `fwi plan`."""
        if not hasattr(self, "computation"):
            self.build()
        yield from (f"warning: {finding}" for finding in self.computation.findings)
        yield from self.computation.forecast()

    def run(self, stop: Stop | None = None) -> Steps:
        """Do what the checkpoint leaves to be done, and save the result.

        `stop` is asked after each step. A task without one is part of another task, which shows
        the progress.
        """
        if self._earlier:
            self.build()
            self._earlier = None  # which frees its medium and its data
        began = time.perf_counter() - self.seconds
        now = self.kind.fingerprint(self.config, self.computation)
        saved = self._restore(now)
        self._resolve()
        if saved and self._is_done(saved, now) and self._describe(saved).result.finished:
            log.info("The %s is already done.", self.kind.name)
            last = saved
        else:
            if saved:
                log.info("Resuming from %s.", self.config.output / self.kind.checkpoint)
                began -= saved.seconds
            last = yield from self._compute(now, began, stop)
            self._resolve()
            self._describe(last)
        log_findings(last.findings)
        if last.finished:
            self.kind.save(self.outcome.result, self.config.output)

    def _restore(self, now: Fingerprint) -> Checkpoint | None:
        """Take up the saved work if there is any, or refuse it if it had other input."""
        kind, path = self.kind, self.config.output / self.kind.checkpoint
        if not path.exists():
            return None
        stored = read_checkpoint(path)

        def binding(keys: Fingerprint) -> Fingerprint:
            return {
                k: v for k, v in keys.items() if not kind.may_change(k, stored, self.computation)
            }

        if kind.on_change == "restart" and stored["fingerprint"] != now:
            return None
        check_unchanged(binding(stored["fingerprint"]), binding(now), self.config.output)
        with under(str(path)):
            saved = Checkpoint.of(stored, kind.snapshot)
            self.computation.restore(saved.snapshot, saved.finished)
        return saved

    def _is_done(self, saved: Checkpoint, now: Fingerprint) -> bool:
        is_current = self.kind.on_change == "keep" or saved.fingerprint == now
        return saved.finished and is_current and self.computation.is_complete

    def _compute(
        self, now: Fingerprint, began: float, stop: Stop | None
    ) -> Generator[Progress, None, Checkpoint]:
        """Run the computation's steps under checkpoints, and return the last of those."""
        computation, is_stopped = self.computation, False

        def checkpoint(finished: bool) -> Checkpoint:
            seconds = time.perf_counter() - began
            return Checkpoint(now, seconds, finished, computation.findings, computation.snapshot())

        with saving(self.config.output / self.kind.checkpoint) as keep:
            metering = Meter(self.kind.activity, computation.share_done) if stop else nullcontext()
            with metering as meter, closing(computation.steps()) as steps:
                for progress in steps:
                    keep(checkpoint(False).tree())
                    if meter:
                        meter.show(computation.share_done, progress.note)
                    if stop and stop(progress):
                        is_stopped = True
                        break
                    yield progress
            computation.conclude()
            last = checkpoint(not is_stopped)
            keep(last.tree())
        return last

    def _describe(self, checkpoint: Checkpoint) -> Outcome:
        run = Run(self.config.output, self.config.tree(), self.config.truth)
        self.outcome = self.kind.describe(checkpoint, run)
        return self.outcome

    def _resolve(self) -> None:
        """Write the config with its choices. A simulation must not undo those of a later task."""
        self.config = self.kind.resolve(self.config, self.computation)
        if self._is_last or not self.kind.is_simulation:
            write_yaml(self.config.output / files.RESOLVED, self.config.tree())


def tasks_of(kinds: Sequence[Kind], inputs: Inputs) -> list[Task]:
    """Return the tasks that a config asks for, with their input checked and nothing written."""
    config, keys, tasks = inputs.config, inputs.config.tree(), list[Task]()
    asked = [kind for kind in kinds if kind.is_asked(keys)]
    # A scan that the config names takes the place of the simulated one.
    awaits_scan = asked[0].is_simulation and not config.scan
    for kind in asked:
        follows = bool(tasks) and (awaits_scan or not tasks[-1].kind.is_simulation)
        task = Task(kind, inputs, tasks[-1] if follows else None, kind is asked[-1])
        if awaits_scan and kind.check:
            kind.check(config, tasks[0].computation.scan)
        else:
            task.build()
        tasks.append(task)
    return tasks
