"""MetaImage volumes, as ITK writes them, as media and masks."""

import re
import zlib
from math import prod
from pathlib import Path

import numpy as np

from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.io.file_format import Format
from fwi.io.formats.common.volumes import Volume, orient_volume, volume_as_medium, volume_as_region
from fwi.io.hdf5 import check_size

_META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_META_TYPES |= {f"U{name}": f"u{code[1]}" for name, code in _META_TYPES.items()}
_META_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_LONGEST_HEADER = 2**16


def _read_volume(path: Path) -> Volume:
    keys: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in keys:
            name, equals, value = file.readline(_LONGEST_HEADER).decode("latin-1").partition("=")
            if not (equals or name.isspace()) or file.tell() > _LONGEST_HEADER:
                raise InputError("this is not a MetaImage: its header names no ElementDataFile")
            keys[name.strip()] = value.strip()
        start = file.tell()

    def numbers_of(*names: str) -> np.ndarray | None:
        return next((np.array(keys[n].split(), float) for n in names if n in keys), None)

    def is_set(*names: str) -> bool:
        return any(keys.get(name, "").lower() == "true" for name in names)

    shape = tuple(int(count) for count in keys.get("DimSize", "").split())
    code = _META_TYPES.get(keys.get("ElementType", "").removeprefix("MET_"))
    is_plain = (
        keys.get("ElementNumberOfChannels", "1") == "1"
        and keys.get("BinaryData", "").lower() != "false"
    )
    if len(shape) not in (2, 3) or min(shape) < 1 or not (code and is_plain):
        raise InputError("it must be binary, in 2D or 3D, with one real number a voxel")
    check_size("the image", shape)
    dtype = np.dtype("<>"[is_set("BinaryDataByteOrderMSB", "ElementByteOrderMSB")] + code)
    size, name = prod(shape) * dtype.itemsize, keys["ElementDataFile"]
    if name.upper() != "LOCAL":
        if re.search(r"[/\\:%]|^LIST", name) or not (path := path.parent / name).is_file():
            raise InputError(f"its data, {name}, must be one file in the same folder")
        start = int(keys.get("HeaderSize", 0))
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - size, 0) if start < 0 else start)
        raw = file.read(2 * size + _LONGEST_HEADER)
    raw = zlib.decompressobj(47).decompress(raw, size + 1) if is_set("CompressedData") else raw
    if len(raw) != size:
        raise InputError(f"its header asks for {size} bytes of voxels, but it has {len(raw)}")
    spacing, ndim = numbers_of("ElementSpacing", "ElementSize"), len(shape)
    turned = numbers_of("TransformMatrix", "Rotation", "Orientation")
    steps = np.eye(ndim) if turned is None else turned.reshape(ndim, ndim)
    steps = steps * (1e-3 if spacing is None else 1e-3 * spacing[:, None])
    origin = numbers_of("Offset", "Origin", "Position")
    values = np.frombuffer(raw, dtype).reshape(shape, order="F").astype(np.float32)
    return orient_volume(values, steps, None if origin is None else 1e-3 * origin, "")


FORMAT = Format(
    "MetaImage",
    readers={
        Medium: lambda path, hints: volume_as_medium(path, _read_volume(path), hints),
        Region: lambda path, _: volume_as_region(path, _read_volume(path)),
    },
    suffixes=(".mha", ".mhd"),
    applied_keys=("spacing", "origin"),
)
