"""The one driver: it carries out a config's tasks in their folder, and resumes them."""

import logging
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np

from fwi.app.runs import folder as files
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import leaves
from fwi.app.runs.kind import Inputs
from fwi.app.runs.kinds import KINDS
from fwi.app.runs.kinds.stack import with_stack_chosen
from fwi.app.runs.outcomes import joined, write_report
from fwi.app.runs.progress import logging_to
from fwi.app.runs.result import Result
from fwi.app.runs.task import tasks_of
from fwi.core.computation import Progress
from fwi.errors import under
from fwi.io.cache import caching
from fwi.io.files import reading
from fwi.io.yaml_file import write_yaml
from fwi.parallel.opening import open_workers

log = logging.getLogger(__name__)

Callback = Callable[[Progress], bool | None]


def input_files(config: Config) -> list[Path]:
    """Return the files that a config reads, or raise InputError if one of them is missing."""
    paths = {k: path for k, path in leaves(config) if isinstance(path, Path) and k != "output"}
    for key, path in paths.items():
        with under(key.removesuffix(".file")), reading(path):
            pass
    return list(paths.values())


def run_config(
    config: Config,
    source: Path | None = None,
    restart: bool = False,
    callback: Callback | None = None,
    is_kept: bool = True,
) -> Result:
    """Run a config, whose file is `source`. A folder that is not kept gets no report."""
    folder, inputs = config.output, input_files(config) + ([source.resolve()] if source else [])

    def stop(progress: Progress) -> bool:
        answer = callback(deepcopy(progress)) if callback and progress.image else None
        # Only True stops the run, so a callback may end in a call that returns something else.
        return isinstance(answer, bool | np.bool_) and bool(answer)

    with (
        open_workers(config.resources) as workers,
        caching(folder / files.CACHE, not restart) as cache,
    ):
        config = with_stack_chosen(config)
        tasks = tasks_of(KINDS, Inputs(config, workers, is_kept=is_kept))
        names = [*files.COMMON, *(name for task in tasks for name in task.kind.outputs)]
        with files.claimed(folder, names, inputs, restart), logging_to(folder / files.LOG):
            log.debug("Running %s on %s.", source or "from Python", workers.description)
            if not (folder / files.RESOLVED).exists():
                write_yaml(folder / files.RESOLVED, config.tree())
            cache.open()
            outcomes = []
            while tasks:
                task = tasks.pop(0)  # so that its medium, which may be large, is freed after it
                for _ in task.run(stop):
                    pass
                outcomes.append(task.outcome)
                if not task.outcome.result.finished:
                    break
            outcome, scan = joined(outcomes), task.computation.scan
            if outcome.result.finished:
                cache.clear()
            if is_kept:
                write_report(outcome, workers.description)
                log.info("Done: see %s.", folder / files.REPORT)
    return replace(outcome.result, scan=scan, _compute=config.compute)
