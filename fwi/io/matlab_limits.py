"""A bound on what a compressed MAT v5 file may unpack to, checked before SciPy unpacks it."""

import struct
import zlib
from pathlib import Path

from fwi.errors import InputError
from fwi.io.files import LARGEST_ARRAY

_HEADER = 128
_COMPRESSED = 15


def check_inflated_size(path: Path) -> None:
    """Each variable's first tag states its size, so only a few bytes of it need unpacking."""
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
    if total > LARGEST_ARRAY:
        raise InputError(
            f"it unpacks to {total / 2**30:.1f} GB, and a MAT v5 file must be read whole. The "
            "limit is 2 GB: save it with `save(..., '-v7.3')`, which is read by emitter"
        )
