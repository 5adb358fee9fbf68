"""The one driver: it carries out a config's tasks in their folder, and resumes them."""

import logging
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fwi.app.runs import folder as files
from fwi.app.runs.carrying import carried_out
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import leaves
from fwi.app.runs.optical import Illuminating, Tomography
from fwi.app.runs.outcome import Outcome, write_report
from fwi.app.runs.photoacoustic import Reconstructing, SimulatePhotoacoustic
from fwi.app.runs.progress import logging_to
from fwi.app.runs.reflecting import imaging_tasks
from fwi.app.runs.result import Result
from fwi.app.runs.simulating import Simulating
from fwi.app.runs.stacking import Stacking, is_sliced
from fwi.app.runs.task import Progress, Task
from fwi.core.scan import Scan
from fwi.errors import under
from fwi.io.cache import caching
from fwi.io.files import reading
from fwi.io.yaml_file import write_yaml
from fwi.parallel.opening import open_workers
from fwi.parallel.workers import Workers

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
    if config.optical:
        first: Any = Illuminating(config, workers) if config.optical.simulate else None
        last = (
            Tomography(config, workers, first and first.like) if config.optical.unknowns else None
        )
        return [task for task in (first, last) if task]
    section, like = config.photoacoustic, None
    if config.simulate or (section and section.simulate):
        first = (SimulatePhotoacoustic if section else Simulating)(config, workers)
        tasks, like = [first], first.like
    if section and section.reconstruct:
        tasks.append(Reconstructing(config, workers, like))
    elif config.images and is_sliced(config):
        tasks.append(Stacking(config, workers, like))
    elif config.images:
        tasks += imaging_tasks(config, workers, like)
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
        open_workers(config.resources) as workers,
        caching(folder / files.CACHE, not restart) as cache,
    ):
        tasks = tasks_of(config, workers)
        names = [*files.COMMON, *(name for task in tasks for name in task.FILES)]
        with files.claimed(folder, names, inputs, restart), logging_to(folder / files.LOG):
            log.debug("Running %s on %s.", source or "from Python", workers.description)
            if not (folder / files.RESOLVED).exists():
                write_yaml(folder / files.RESOLVED, config.tree())
            cache.open()
            scan, stops = None, _Stops(callback)
            while tasks and not stops.has_stopped:
                task = tasks.pop(0)  # so that its medium, which may be large, is freed after it
                resolves = not tasks or task.CHECKPOINT != files.SIMULATION
                for _ in carried_out(task, scan, resolves, stops):
                    pass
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


@dataclass
class _Stops:
    callback: Callback | None
    has_stopped: bool = False

    def __call__(self, progress: Progress) -> bool:
        answer = self.callback(deepcopy(progress)) if self.callback and progress.image else None
        # True alone does, so that a callback may end in a call that returns something else.
        self.has_stopped = isinstance(answer, bool | np.bool_) and bool(answer)
        return self.has_stopped
