"""Progress: a bar on a terminal, and plain log lines anywhere else."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

log = logging.getLogger(__name__)
_LOG_SECONDS = 15.0


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno == logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), sys.stderr)


class _Onward(logging.Handler):
    """It passes on to a program's own handlers what they would have got without our log file."""

    def emit(self, record: logging.LogRecord) -> None:
        logging.root.callHandlers(record)


@contextmanager
def logging_to(path: Path | None) -> Iterator[None]:
    """Send the package's log to a file, or with None to the console, within the block."""
    handler = logging.FileHandler(path, encoding="utf-8") if path else _Console(logging.INFO)
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logger = logging.getLogger("fwi")
    before = logger.level, logger.propagate, logger.handlers
    is_heard = logger.propagate and (logging.root.handlers or (path and not logger.handlers))
    onward = [_Onward(logger.getEffectiveLevel())] if is_heard else []
    logger.propagate, logger.handlers = False, [*logger.handlers, handler, *onward]
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.setLevel(before[0])
        logger.propagate, logger.handlers = before[1:]
        handler.close()


class Meter:
    """It shows the share of some work that is done, and tells the time that is left."""

    def __init__(self, title: str, done: float) -> None:
        self._title, self._first = title, done
        self._began = self._logged = time.monotonic()
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left{postfix}"
        self._bar = tqdm(
            desc=title,
            total=1,
            initial=min(done, 1),
            bar_format=layout,
            disable=None,
            leave=False,
            smoothing=0.1,
        )

    def __enter__(self) -> "Meter":
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def show(self, done: float, note: str) -> None:
        done, now = min(done, 1), time.monotonic()
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(done - self._bar.n)
        level, rest = logging.DEBUG, ""
        if self._bar.disable and now - self._logged > _LOG_SECONDS:
            level, self._logged = logging.INFO, now
        if done > self._first:
            left = (now - self._began) * (1 - done) / (done - self._first)
            rest = f", about {tqdm.format_interval(min(left, 1e8))} left"
        log.log(level, "%s %.0f %%, %s%s.", self._title, 100 * done, note, rest)
