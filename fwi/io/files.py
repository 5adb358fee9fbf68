"""Reading with errors that name the file, and writing that never leaves half a file."""

import codecs
import os
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fwi.errors import InputError

PathLike = str | os.PathLike[str]
DRAFT_SUFFIX = ".fwi-draft"
LARGEST_ARRAY = 2**31
"""Bytes of any array that is read whole. Traces are read by emitter, and may be larger."""

# What the libraries under the readers raise on a damaged file.
_DAMAGE = (
    *(OSError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError, EOFError),
    *(RuntimeError, zlib.error),
)
# Seconds. Windows cannot replace a file that is open, as a virus scanner has it for a moment.
_WAITS = (0.05, 0.2, 1, 4) if os.name == "nt" else ()
_known: dict[Path, tuple[int, ...]] = {}


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def know(path: Path) -> None:
    """This process has written or vetted the file, as it now is."""
    _known[path.absolute()] = _stamp(path)


def is_known(path: Path) -> bool:
    return _known.get(path.absolute()) == _stamp(path)


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Whatever goes wrong inside becomes an InputError that starts with the file's name."""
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
    """Write to the yielded path. It takes the place of `path` only once it is whole."""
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
        know(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def read_text(path: Path, largest: int, or_else: str | None = None) -> str:
    """UTF-8, or UTF-16 or UTF-32 as Windows saves them, `or_else`, with any line ending."""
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


class Unchanged:
    """Guards values that are read later from a file. Only if its size or time has changed are
    some of them read again, so a copy on another machine or a new attribute does no harm."""

    def __init__(self, path: Path, values: Any, order: tuple[int, ...]) -> None:
        self._path, self._order = path, order
        self._stamp, self._sample = _stamp(self._path), self._sampled(values)

    def check(self, values: Any) -> None:
        if (stamp := _stamp(self._path)) != self._stamp and self._sampled(values) != self._sample:
            raise InputError(
                f"{self._path}: the file has changed since this scan was read from it. Read it "
                "again, or keep a scan with `scan.in_memory()`"
            )
        self._stamp = stamp

    def _sampled(self, values: Any) -> tuple[Any, ...]:
        """The shape, and a few traces from all over the scan."""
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
