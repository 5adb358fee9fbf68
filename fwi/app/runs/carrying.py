"""One task, from its checkpoint to its end."""

import logging
import time
from collections.abc import Callable, Generator
from contextlib import closing, nullcontext
from typing import Any

from fwi.app.runs import folder as files
from fwi.app.runs.fingerprint import check_unchanged
from fwi.app.runs.progress import Meter
from fwi.app.runs.task import Progress, Saved, Task
from fwi.errors import under
from fwi.io.checkpoint_file import saving
from fwi.io.yaml_file import write_yaml

log = logging.getLogger(__name__)


def carried_out(
    task: Task, earlier: Any, resolves: bool, stops: Callable[[Progress], bool] | None = None
) -> Generator[Progress, None, None]:
    """With `resolves`, it writes out the task's config.

    Without `stops` it is a part of another task, which shows the progress.
    """
    began, folder = time.perf_counter() - task.set_up, task.config.output
    path, now = folder / task.CHECKPOINT, task.open(earlier)
    if saved := Saved.read(path):
        before, after = (
            {key: value for key, value in fingerprint.items() if not task.may_change(key, saved)}
            for fingerprint in (saved.fingerprint, now)
        )
        check_unchanged(before, after, folder)
        saved = None if task.IS_REDONE and saved.fingerprint != now else saved
        began -= saved.seconds if saved else 0
    with under(str(path)):
        is_done = task.resume(saved)
    if resolves:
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
        metering = Meter(task.ACTIVITY, task.share_done()) if stops else nullcontext()
        with metering as meter, closing(task.steps()) as steps:
            for progress in steps:
                keep(checkpoint(False))
                if meter:
                    meter.show(task.share_done(), progress.note)
                if is_stopped := bool(stops and stops(progress)):
                    break
                yield progress
        task.conclude()
        keep(checkpoint(not is_stopped))
    if resolves:
        write_yaml(folder / files.RESOLVED, task.config.tree())
    return None if is_stopped else task.finish()
