"""The record that describes a file format to the registry."""

import filecmp
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fwi.errors import InputError

Reader = Callable[[Path, Any], Any]
"""A reader takes the file and the config's section that names it, if there is such a section."""
Writer = Callable[[Path, Any], None]
"""A writer takes the file and the value. It leaves the whole file, or none."""


def has_same_bytes(existing: Path, draft: Path) -> bool:
    return filecmp.cmp(existing, draft, shallow=False)


def starts_with(path: Path, start: bytes) -> bool:
    """Return whether a file begins with these bytes."""
    with path.open("rb") as file:
        return file.read(len(start)) == start


@dataclass(frozen=True, eq=False)
class Format:
    """A file format: how its files are recognised, what they hold, and how to read and write them.

    Attributes:
        name: Messages and `fwi convert --format` call the format this.
        readers: The reader of each type that a file may hold. The first type is the usual one.
        writers: The writer of each type that can be saved in this format.
        suffixes: The endings of its files' names, in lower case.
        recognises: A test of a file's contents. Without one, the suffixes decide, and without
            those too, the format takes every file from which one of its types is wanted.
        applied_keys: The config's keys that the readers see to themselves. Any other is applied
            afterwards to what they return, or is refused.
        count_frames: For a format whose files hold several scans, this takes the file and
            `scan.track`. It returns the number of scans, and their heights in m or None.
        is_replaceable: This takes an existing file and the draft of a new one, and says whether
            `fwi convert` may put the draft in its place without `--force`.
        mark_converted: This changes such a draft so that `is_replaceable` will know it again.
    """

    name: str
    readers: Mapping[type, Reader] = field(default_factory=dict)
    writers: Mapping[type, Writer] = field(default_factory=dict)
    suffixes: tuple[str, ...] = ()
    recognises: Callable[[Path], bool] | None = None
    applied_keys: tuple[str, ...] = ()
    count_frames: Callable[[Path, int | None], tuple[int, np.ndarray | None]] | None = None
    is_replaceable: Callable[[Path, Path], bool] = has_same_bytes
    mark_converted: Callable[[Path], None] | None = None

    def holds(self, *kinds: type) -> bool:
        """Return whether any of these types can be read from its files."""
        return any(kind in self.readers for kind in kinds)

    def has_suffix(self, path: Path) -> bool:
        return path.name.lower().endswith(self.suffixes)

    def matches(self, path: Path) -> bool:
        """Return whether an existing file is of this format."""
        if self.recognises:
            return self.recognises(path)
        return self.has_suffix(path) or not self.suffixes

    def writer_of(self, value: object) -> Writer | None:
        return next((w for kind, w in self.writers.items() if isinstance(value, kind)), None)

    def refuse_layout_keys(self, keys: object, names: Iterable[str]) -> None:
        """Raise InputError if one of these keys of `scan` is given, and no reader applies it."""
        for name in names:
            if name not in self.applied_keys and getattr(keys, name) is not None:
                raise InputError(f"scan.{name} does not apply to this file, whose layout is fixed")
