"""`fwi plan`: what a config will need, before it runs."""

import time

import psutil
from tqdm import tqdm

from fwi.acoustics.simulation.timing import seconds_per_step
from fwi.app.runs.config import Config
from fwi.app.runs.driver import input_files, tasks_of
from fwi.app.runs.task import Timed
from fwi.parallel.opening import open_workers
from fwi.parallel.resources import gigabytes

_REPORT_BYTES = 60e6
# Drawing the report takes about as long as starting Python and its libraries did.
_REPORT_STARTS = 2


def _row(timed: Timed, resident: float = 0) -> list[str]:
    grid = timed.grid
    cells = (
        [f"{1e3 * grid.spacing[0]:.3g} mm", " x ".join(map(str, grid.shape))] if grid else ["", ""]
    )
    memory = gigabytes(resident + timed.memory) if timed.memory else ""
    return [timed.name, *cells, "", "", memory, tqdm.format_interval(timed.seconds)]


def plan(config: Config) -> tuple[list[list[str]], list[str]]:
    """A table with its header, and remarks."""
    input_files(config)
    rows = [["stage", "spacing", "grid", "steps", "gradient", "memory", "time"]]
    total, remarks = _REPORT_STARTS * time.process_time(), []
    with open_workers(config.resources) as workers:
        peak = resident = psutil.Process().memory_info().rss + _REPORT_BYTES
        tasks = tasks_of(config, workers)
        total += sum(task.set_up for task in tasks)
        rest = _row(Timed("the rest", total))
        for work in (work for task in tasks for work in task.forecast()):
            if isinstance(work, str):
                remarks.append(work)
                continue
            if isinstance(work, Timed):
                rows.append(_row(work, resident))
                total, peak = total + work.seconds, max(peak, resident + work.memory)
                continue
            step = seconds_per_step(
                workers, work.domain, work.physics, work.elements, work.layout, work.medium
            )
            seconds, memory = work.runs * work.steps * step + work.beside, resident + work.memory
            grid = (
                f"{1e3 * work.domain.spacing:.3g} mm",
                " x ".join(map(str, work.domain.grid.shape)),
            )
            needs = gigabytes(memory), tqdm.format_interval(seconds)
            rows.append([work.name, *grid, str(work.steps), work.gradient, *needs])
            total, peak = total + seconds, max(peak, memory)
    return [
        *rows,
        rest,
        ["in all", "", "", "", "", gigabytes(peak), tqdm.format_interval(total)],
    ], remarks
