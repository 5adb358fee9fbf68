"""The one driver: it carries out a config's tasks in their folder, and resumes them."""

import logging
import time
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from fwi.errors import under
from fwi.io.cache import caching
from fwi.io.checkpoint_file import saving
from fwi.io.files import reading
from fwi.io.yaml_file import write_yaml
from fwi.model.scan import Scan
from fwi.parallel.opening import open_workers
from fwi.parallel.workers import Workers
from fwi.runs import folder as files
from fwi.runs.config import Config
from fwi.runs.fingerprint import check_unchanged, leaves
from fwi.runs.inverting import Inverting
from fwi.runs.outcome import Outcome, write_report
from fwi.runs.photoacoustic import Flashing, Reconstructing
from fwi.runs.progress import Meter, logging_to
from fwi.runs.result import Result
from fwi.runs.simulating import Simulating
from fwi.runs.task import Progress, Saved, Task

log = logging.getLogger(__name__)

Callback = Callable[[Progress], bool | None]


def input_files(config: Config) -> list[Path]:
    """They all exist, or this raises InputError."""
    paths = {k: path for k, path in leaves(config) if isinstance(path, Path) and k != "output"}
    for key, path in paths.items():
        with under(key.removesuffix(".file")), reading(path):
            pass
    return list(paths.values())


def tasks_of(config: Config, workers: Workers) -> list[Task]:
    tasks: list[Task] = []
    section, like = config.photoacoustic, None
    if config.simulate or (section and section.simulate):
        first: Any = (Flashing if section else Simulating)(config, workers)
        tasks, like = [first], first.like
    if config.invert or (section and section.reconstruct):
        tasks.append((Reconstructing if section else Inverting)(config, workers, like))
    return tasks


def run_config(
    config: Config,
    source: Path | None = None,
    restart: bool = False,
    callback: Callback | None = None,
    is_kept: bool = True,
) -> Result:
    """`source` is the config's file. A folder that is not kept gets no report."""
    folder, inputs = config.output, input_files(config) + ([source.resolve()] if source else [])
    with (
        open_workers(config.compute) as workers,
        caching(folder / files.CACHE, not restart) as cache,
    ):
        tasks = tasks_of(config, workers)
        names = [*files.COMMON, *(name for task in tasks for name in task.FILES)]
        with files.claimed(folder, names, inputs, restart), logging_to(folder / files.LOG):
            log.debug("Running %s on %s.", source or "from Python", workers.description)
            if not (folder / files.RESOLVED).exists():
                write_yaml(folder / files.RESOLVED, config.tree())
            cache.open()
            scan = None
            while tasks:
                task = tasks.pop(0)  # so that its medium, which may be large, is freed after it
                _carry_out(task, scan, callback, is_last=not tasks)
                scan = task.scan
                if isinstance(scan, Scan) and isinstance(task, Simulating) and not is_kept:
                    scan = scan.in_memory()
            outcome = Outcome.read(folder, config.truth)
            if outcome.summary.get("finished"):
                cache.clear()
            if is_kept:
                write_report(outcome, workers.description)
                log.info("Done: see %s.", folder / files.REPORT)
    return Result.of(outcome, scan, config.compute)


def _carry_out(task: Task, earlier: Any, callback: Callback | None, is_last: bool) -> None:
    began, folder = time.perf_counter() - task.set_up, task.config.output
    path, now = folder / task.CHECKPOINT, task.open(earlier)
    if saved := Saved.read(path):
        before, after = (
            {key: value for key, value in fingerprint.items() if not task.may_change(key, saved)}
            for fingerprint in (saved.fingerprint, now)
        )
        check_unchanged(before, after, folder)
        began -= saved.seconds
    with under(str(path)):
        is_done = task.resume(saved)
    if is_last:
        write_yaml(folder / files.RESOLVED, task.config.tree())
    if is_done:
        log.info("The %s is already done.", task.NAME)
        for warning in (saved and saved.tree.get("warnings")) or ():
            log.warning("%s", warning)
        return task.finish()
    if saved:
        log.info("Resuming from %s.", path)

    def checkpoint(finished: bool) -> dict[str, object]:
        seconds = time.perf_counter() - began
        return {"fingerprint": now, "seconds": seconds, "finished": finished, **task.snapshot()}

    is_stopped = False
    with saving(path) as keep:
        with Meter(task.ACTIVITY, task.share_done()) as meter:
            for progress in task.steps():
                keep(checkpoint(False))
                meter.show(task.share_done(), progress.note)
                if is_stopped := bool(
                    callback and progress.image and _stops(callback(deepcopy(progress)))
                ):
                    break
        task.conclude()
        keep(checkpoint(not is_stopped))
    if is_last:
        write_yaml(folder / files.RESOLVED, task.config.tree())
    return None if is_stopped else task.finish()


def _stops(answer: object) -> bool:
    """True alone does, so that a callback may end in a call that returns something else."""
    return isinstance(answer, bool | np.bool_) and bool(answer)
