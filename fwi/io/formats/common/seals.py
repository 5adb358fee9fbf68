"""Marks by which `fwi convert` knows that nobody has saved over a file since fwi wrote it.

A NIfTI or MAT file carries a checksum in its header, and an HDF5 file carries its own size.
"""

import gzip
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import h5py

from fwi.io import hdf5
from fwi.io.file_format import has_same_bytes
from fwi.io.files import LARGEST_ARRAY, replacing

_CHECKSUM_BYTES = 12
_SIZE_ATTRIBUTE = "converted_bytes"


@dataclass(frozen=True)
class Seal:
    """The place of the checksum in a format's header.

    Attributes:
        offset: The byte at which the checksum starts.
        contents: The byte at which the header ends.
    """

    offset: int
    contents: int

    def apply(self, raw: bytes) -> bytes:
        """Return a file's bytes with the checksum of all the others in its place."""
        before, after = raw[: self.offset], raw[self.offset + _CHECKSUM_BYTES :]
        return before + b"fwi %08x" % zlib.crc32(after, zlib.crc32(before)) + after

    def is_replaceable(self, existing: Path, draft: Path) -> bool:
        """Return whether fwi wrote a file as it now is, or it holds just what the draft does."""
        with suppress(OSError, EOFError, zlib.error):
            raw = _unpack(existing)
            return raw == self.apply(raw) or raw[self.contents :] == _unpack(draft)[self.contents :]
        return False


def write_files(files: dict[Path, bytes]) -> None:
    """Write each file whole, and compress it if its name ends in `.gz`."""
    for path, raw in files.items():
        with replacing(path) as draft:
            draft.write_bytes(gzip.compress(raw, mtime=0) if path.suffix.lower() == ".gz" else raw)


def _unpack(path: Path) -> bytes:
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        return file.read(LARGEST_ARRAY)


def mark_hdf5(path: Path) -> None:
    """Store an HDF5 file's size in it. The attribute is made first, since it adds to the size."""
    with h5py.File(path, "r+", locking=False) as file:
        file.attrs[_SIZE_ATTRIBUTE] = 0
    size = path.stat().st_size
    with h5py.File(path, "r+", locking=False) as file:
        file.attrs.modify(_SIZE_ATTRIBUTE, size)


def is_replaceable_hdf5(existing: Path, draft: Path) -> bool:
    """Return whether a file still has the size that it was marked with, or equals the draft.

    A scanner's own software may write our formats too, so the format is no sign of an export.
    """
    with hdf5.opened(existing) as file:
        has_marked_size = hdf5.number(file, _SIZE_ATTRIBUTE) == existing.stat().st_size
    return has_marked_size or has_same_bytes(existing, draft)
