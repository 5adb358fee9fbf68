"""This module flattens MATLAB's structs and cells into plain arrays.

It imports little, since the helper process loads it to read the files before version 7.3.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fwi.errors import InputError
from fwi.io.files import LARGEST_ARRAY
from fwi.io.shelter import read_in_helper, renew_deadline

DEEPEST = 8
_HEADER = 128
_COMPRESSED = 15
_BYTES_A_SECOND = 5e6

Contents = dict[str, np.ndarray | str]
"""Each dotted name maps to its array, or to a description of what stands there instead."""


def read_matlab(path: Path) -> Contents:
    """Read a whole MAT file before version 7.3, in the helper process."""
    _check_inflated_size(path)
    return read_in_helper(_contents, path)


def joined_shape(
    outer: tuple[int, ...], shapes: Sequence[tuple[int, ...]]
) -> tuple[int, ...] | None:
    """Return the shape of the array that a cell array's parts make, or None if they differ.

    The same goes for one field of a struct array. A row of rows or of coordinates is a table.
    Otherwise the cells' own axes, `outer`, come first.
    """
    outer, first = tuple(n for n in outer if n > 1), shapes[0]
    is_table = len(outer) == 1 and all(len(s) == 2 and s[1] == first[1] for s in shapes)
    if is_table and (first[1] in (2, 3) or all(shape[0] == 1 for shape in shapes)):
        return sum(shape[0] for shape in shapes), first[1]
    return (*outer, *(n for n in first if n > 1)) if len(set(shapes)) == 1 else None


def _contents(path: Path) -> Contents:
    import scipy.io  # slow to import, and only the helper needs it

    renew_deadline(path.stat().st_size / _BYTES_A_SECOND)
    roots = scipy.io.loadmat(path).items()
    return dict(
        pair for name, value in roots if name[:2] != "__" for pair in _flatten(name, value, 0)
    )


def _is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size > 0


def _flatten(name: str, value: object, depth: int) -> Iterator[tuple[str, np.ndarray | str]]:
    if not isinstance(value, np.ndarray):
        yield name, "a sparse matrix"
    elif type(value).__name__ in ("MatlabOpaque", "MatlabObject", "MatlabFunction"):
        yield name, "an object, such as a table"
    elif depth > DEEPEST:
        yield name, "nested too deeply"
    elif _is_numeric(value):
        yield name, np.asarray(value)
    elif value.size and value.dtype.names:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value[field], depth + 1)
    elif value.size and value.dtype.kind == "O":
        yield from _cells(name, value, depth)


def _cells(name: str, cells: np.ndarray, depth: int) -> Iterator[tuple[str, np.ndarray | str]]:
    parts = list(cells.ravel())
    if len(parts) == 1:
        yield from _flatten(name, parts[0], depth + 1)
    elif not all(map(_is_numeric, parts)):
        yield name, f"{len(parts)} cells or structs, of which some hold no numbers"
    elif shape := joined_shape(cells.shape, [part.shape for part in parts]):
        yield name, np.concatenate([part.ravel() for part in parts]).reshape(shape)
    else:
        yield name, f"{len(parts)} cells or structs, whose arrays differ in shape"


def _check_inflated_size(path: Path) -> None:
    """Refuse a file that would be too large when it is unpacked.

    Each variable's first tag states its size, so only a few bytes of it need unpacking.
    """
    total = 0
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER)[-2:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, stored = struct.unpack(order + "II", tag)
            end, size = file.tell() + stored, stored
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(stored, 4096)), 8)
                size = struct.unpack(order + "II", inner)[1] if len(inner) == 8 else 0
            total += size
            file.seek(end)
        if file.tell() > path.stat().st_size + 8:
            raise InputError("the file is damaged, or cut short")
    if total > LARGEST_ARRAY:
        raise InputError(
            f"it unpacks to {total / 2**30:.1f} GB, and a MAT v5 file must be read whole. The "
            "limit is 2 GB: save it with `save(..., '-v7.3')`, which is read by emitter"
        )
