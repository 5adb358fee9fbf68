"""`fwi plan`: what a config will need, before it runs."""

import time

import psutil
from tqdm import tqdm

from fwi.app.runs.config import Config
from fwi.app.runs.driver import input_files
from fwi.app.runs.kind import Inputs
from fwi.app.runs.kinds import KINDS
from fwi.app.runs.kinds.stack import with_stack_chosen
from fwi.app.runs.task import tasks_of
from fwi.core.computation import Estimate
from fwi.parallel.opening import open_workers
from fwi.parallel.resources import gigabytes

_HEADER = ["stage", "spacing", "grid", "steps", "gradient", "memory", "time"]
_REPORT_BYTES = 60e6
# Drawing the report takes about as long as starting Python and its libraries did.
_REPORT_STARTS = 2


def plan(config: Config) -> tuple[list[list[str]], list[str]]:
    """Return the table of a config's needs, whose first row is its header, and remarks."""
    input_files(config)
    report_seconds = _REPORT_STARTS * time.process_time()
    with open_workers(config.resources) as workers:
        resident = psutil.Process().memory_info().rss + _REPORT_BYTES
        tasks = tasks_of(KINDS, Inputs(with_stack_chosen(config), workers))
        forecast = [item for task in tasks for item in task.forecast()]
    parts = [item for item in forecast if isinstance(item, Estimate)]
    parts.append(Estimate("the rest", report_seconds + sum(task.seconds for task in tasks)))
    peak = resident + max(part.memory for part in parts)
    whole = Estimate("in all", sum(part.seconds for part in parts), memory=peak)
    rows = [_HEADER, *(_row(part, resident) for part in parts), _row(whole, 0)]
    return rows, [item for item in forecast if isinstance(item, str)]


def _row(estimate: Estimate, resident: float) -> list[str]:
    grid = estimate.grid
    return [
        estimate.name,
        f"{1e3 * grid.spacing[0]:.3g} mm" if grid else "",
        " x ".join(map(str, grid.shape)) if grid else "",
        str(estimate.time_steps or ""),
        estimate.gradient,
        gigabytes(resident + estimate.memory) if estimate.memory else "",
        tqdm.format_interval(estimate.seconds),
    ]
