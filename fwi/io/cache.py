"""This cache keeps what a run works out shot by shot from a large scan, for when it resumes.

Nothing depends on it. An array that is missing or damaged is computed again, and the stored arrays
are used only if a few of them come out the same when they are computed afresh.
"""

import logging
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from shutil import disk_usage
from zipfile import BadZipFile

import numpy as np

log = logging.getLogger(__name__)

FEWEST_VALUES = 2**28
"""A scan with fewer is read again in seconds."""
_CHECKED, _SPARE_BYTES = 3, 10e9

Arrays = Callable[[int], np.ndarray]


@dataclass(eq=False)
class Cache:
    """A folder of arrays. Nothing is written before `open`, when the run owns its folder."""

    folder: Path
    may_read: bool
    _waiting: list[tuple[Path, np.ndarray]] | None = field(default_factory=list)

    def open(self) -> None:
        """Start to write: first the arrays that have waited, and then each as it is made."""
        waiting, self._waiting = self._waiting or [], None
        if not self.may_read:
            self.clear()
        for path, values in waiting:
            self._write(path, values)

    def clear(self, kind: str = "*") -> None:
        """Delete the arrays of one kind, or all, and the folder too if that leaves it empty."""
        with suppress(OSError):
            for path in self.folder.glob(f"{kind}-*.npz"):
                path.unlink()
            self.folder.rmdir()

    def around(self, kind: str, make: Arrays, count: int, depends_on: np.ndarray) -> Arrays:
        """Wrap `make`, so that it reads a shot's array if that is stored, and else stores it."""
        name = f"{kind}-{zlib.crc32(depends_on.tobytes()):08x}"
        paths = [self.folder / f"{name}-{index}.npz" for index in range(count)]
        is_valid = self.may_read and _spot_check(paths, make)
        if is_valid:
            log.info("Reading the %s data from %s.", kind, self.folder)
        elif self._waiting is None:
            self.clear(kind)
        else:
            self.may_read = False

        def get(index: int) -> np.ndarray:
            if (values := _read(paths[index]) if is_valid else None) is None:
                self._write(paths[index], values := make(index))
            return values

        return get

    def _write(self, path: Path, values: np.ndarray) -> None:
        if self._waiting is not None:
            return self._waiting.append((path, values))
        with suppress(OSError):
            # The checkpoints must never lack room for its sake.
            if disk_usage(self.folder.parent).free > _SPARE_BYTES:
                self.folder.mkdir(exist_ok=True)
                np.savez(path, values=values)


def _read(path: Path) -> np.ndarray | None:
    """Return a stored array, or None. The archive's checksum reveals a file written in part."""
    with suppress(OSError, ValueError, EOFError, KeyError, BadZipFile), np.load(path) as archive:
        return archive["values"]
    return None


def _spot_check(paths: list[Path], make: Arrays) -> bool:
    """Return whether a few stored arrays equal what `make` gives now."""
    checked = 0
    for index in np.random.default_rng(0).permutation(len(paths)).tolist():
        if (values := _read(paths[index])) is not None and values.any():
            if not np.array_equal(values, make(index)):
                return False
            if (checked := checked + 1) == _CHECKED:
                return True
    return False


_CURRENT = ContextVar[Cache | None]("cache", default=None)


@contextmanager
def caching(folder: Path, may_read: bool) -> Iterator[Cache]:
    """Let `cached` use this folder within the block."""
    token = _CURRENT.set(cache := Cache(folder, may_read))
    try:
        yield cache
    finally:
        _CURRENT.reset(token)


def cached(kind: str, make: Arrays, shape: tuple[int, ...], depends_on: np.ndarray) -> Arrays:
    """Wrap `make`, which gives an array for each shot of a scan of this shape, in the cache.

    A small scan is not cached. Only the latest set of arrays of each kind is kept.
    """
    cache = _CURRENT.get()
    if cache is None or prod(shape) < FEWEST_VALUES:
        return make
    return cache.around(kind, make, shape[0], depends_on)
