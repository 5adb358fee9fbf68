"""`fwi plan`: what a config will need, before it runs."""

import psutil
from tqdm import tqdm

from fwi.parallel.opening import open_workers
from fwi.runs.config import Config
from fwi.runs.driver import input_files, tasks_of
from fwi.settings.units import gigabytes
from fwi.simulation.timing import seconds_per_step

_REPORT_BYTES = 60e6


def plan(config: Config) -> tuple[list[list[str]], list[str]]:
    """A table with its header, and remarks."""
    input_files(config)
    rows = [["stage", "spacing", "grid", "steps", "gradient", "memory", "time"]]
    total, remarks = 0.0, []
    with open_workers(config.compute) as workers:
        peak = resident = psutil.Process().memory_info().rss + _REPORT_BYTES
        tasks = tasks_of(config, workers)
        total += sum(task.set_up for task in tasks)
        for work in (work for task in tasks for work in task.forecast()):
            if isinstance(work, str):
                remarks.append(work)
                continue
            step = seconds_per_step(
                workers, work.domain, work.physics, work.elements, work.layout, work.medium
            )
            seconds, memory = work.runs * work.steps * step, resident + work.memory
            grid = (
                f"{1e3 * work.domain.spacing:.3g} mm",
                " x ".join(map(str, work.domain.grid.shape)),
            )
            needs = gigabytes(memory), tqdm.format_interval(seconds)
            rows.append([work.name, *grid, str(work.steps), work.gradient, *needs])
            total, peak = total + seconds, max(peak, memory)
    return [
        *rows,
        ["in all", "", "", "", "", gigabytes(peak), tqdm.format_interval(total)],
    ], remarks
