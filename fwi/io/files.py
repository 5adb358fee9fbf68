"""Errors in reading name their file, and writing never leaves half a file."""

import codecs
import os
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fwi.errors import InputError

PathLike = str | os.PathLike[str]
DRAFT_SUFFIX = ".fwi-draft"
LARGEST_ARRAY = 2**31
"""An array that is read whole has at most so many bytes. Traces are read by shot, and may have
more."""

# What the libraries under the readers raise on a damaged file.
_DAMAGE = (
    *(OSError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError, EOFError),
    *(RuntimeError, zlib.error),
)
# Seconds. Windows cannot replace a file that is open, as a virus scanner has it for a moment.
_WAITS = (0.05, 0.2, 1, 4) if os.name == "nt" else ()
_vetted: dict[Path, tuple[int, ...]] = {}


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def mark_vetted(path: Path) -> None:
    """Remember that this process has written or vetted the file, as it now is."""
    _vetted[path.absolute()] = _stamp(path)


def is_vetted(path: Path) -> bool:
    """Return whether the file is unchanged since `mark_vetted`."""
    return _vetted.get(path.absolute()) == _stamp(path)


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Turn whatever goes wrong in the block into an InputError that starts with the path."""
    path = Path(path)
    if not os.path.isfile(path):  # noqa: PTH113  (it never raises, whatever the name)
        folder = os.path.isdir(path)  # noqa: PTH112
        raise InputError(f"{path}: {'this is a folder, not a file' if folder else 'no such file'}")
    try:
        yield path
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: the file is damaged, or not of this kind ({error})") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a path to write to, whose file takes the place of `path` once it is whole."""
    path = Path(path)
    draft = path.with_name(path.name + DRAFT_SUFFIX)
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        for seconds in (*_WAITS, None):
            try:
                draft.replace(path)
                break
            except PermissionError:
                if seconds is None:
                    raise
                time.sleep(seconds)
        mark_vetted(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield a path of the same name in a temporary folder beside `path`.

    This suits a writer that heeds the suffix, or makes several files. `publish` moves them out.
    """
    with TemporaryDirectory(DRAFT_SUFFIX, f"{path.name}.", path.parent) as folder:
        yield Path(folder) / path.name


def drafts_of(draft: Path, path: Path) -> dict[Path, Path]:
    """Map each file in the folder of `drafting` to its place beside `path`, the main one first."""
    files = sorted(draft.parent.iterdir(), key=lambda file: (file != draft, file))
    return {file: path.with_name(file.name) for file in files}


def publish(drafts: dict[Path, Path]) -> None:
    """Move each draft to its final path."""
    for draft, final in drafts.items():
        with replacing(final) as place:
            draft.replace(place)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def read_text(path: Path, largest: int, or_else: str | None = None) -> str:
    """Return a file's text, with its line endings made uniform.

    Args:
        path: A file in UTF-8, or in UTF-16 or UTF-32 as Windows saves them.
        largest: The limit of its size, in bytes.
        or_else: The encoding to assume if it is not valid UTF-8.
    """
    if path.stat().st_size > largest:
        raise InputError(f"the file is larger than the limit of {largest // 2**20} MB")
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    if or_else and encoding == "utf-8-sig" and "\ufffd" in raw.decode(encoding, "replace"):
        encoding = or_else
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not {encoding.removesuffix('-sig').upper()} text "
            f"(byte {raw[error.start]:#x}): save the file as UTF-8"
        ) from None
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


class ChangeGuard:
    """A guard against changes to an array that stays in its file and is read later.

    A few of its traces are compared only when the file's size or time has changed. So a copy on
    another machine, or a new attribute, does no harm.
    """

    def __init__(self, path: Path, values: Any, order: tuple[int, ...]) -> None:
        self._path, self._order = path, order
        self._stamp, self._sample = _stamp(self._path), self._sample_traces(values)

    def check(self, values: Any) -> None:
        """Raise InputError if the array is no longer what it was."""
        if (stamp := _stamp(self._path)) != self._stamp and self._sample_traces(
            values
        ) != self._sample:
            raise InputError(
                f"{self._path}: the file has changed since this scan was read from it. Read it "
                "again, or keep a scan with `scan.in_memory()`"
            )
        self._stamp = stamp

    def _sample_traces(self, values: Any) -> tuple[Any, ...]:
        """Return the array's shape, and a checksum of a few traces from all over it."""
        if len(values.shape) != 3 or 0 in values.shape:
            return values.shape
        shots, receivers, _ = (values.shape[axis] for axis in self._order)
        places = [
            (shots * k // 4, receivers * (3 * k + 2) // 7 % receivers, slice(None))
            for k in range(4)
        ]
        rows = (
            values[tuple(place[self._order.index(axis)] for axis in range(3))] for place in places
        )
        return values.shape, zlib.crc32(b"".join(row.tobytes() for row in rows))
