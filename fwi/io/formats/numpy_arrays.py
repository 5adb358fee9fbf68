"""NumPy's `.npy` and `.npz` files, as named arrays. The array of an `.npy` is called `array`."""

import tokenize
import zipfile
from functools import partial
from pathlib import Path

import numpy as np

from fwi.core.traces import LazyTraces, Traces
from fwi.errors import InputError
from fwi.io.file_format import Format, starts_with
from fwi.io.files import LARGEST_ARRAY, ChangeGuard
from fwi.io.formats.common.variables import (
    Variable,
    Variables,
    read_shot,
    variable_in_memory,
    variable_or_reason,
    why_unusable,
)

_ARRAY_START, _ARCHIVE_START = b"\x93NUMPY", b"PK"


def read_variables(path: Path) -> Variables:
    """Read an archive whole, or map a single array so that its traces can stay in the file."""
    try:
        if starts_with(path, _ARRAY_START):
            return Variables([("array", _map_array(path.absolute()))])
        return _archive_variables(path)
    except (zipfile.BadZipFile, MemoryError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"the file is damaged ({error})") from None


def _map_array(path: Path) -> Variable:
    values = np.load(path, "r")
    if why_unusable(values.dtype.kind, values.ndim):
        raise InputError(f"it holds {values.dtype}, not real numbers")

    def traces(order: tuple[int, ...]) -> Traces:
        read = partial(_read_mapped_shot, path, order, ChangeGuard(path, values, order))
        return LazyTraces(values.transpose(order).shape, read)

    return Variable(values.shape, variable_in_memory(values).read, traces)


def _read_mapped_shot(
    path: Path, order: tuple[int, ...], guard: ChangeGuard, shot: int
) -> np.ndarray:
    values = np.load(path, "r")
    guard.check(values)
    return read_shot(values.transpose(order), shot)


def _archive_variables(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        if any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError("this is a workbook: save its sheet as CSV")
        if sum(member.file_size for member in archive.infolist()) > LARGEST_ARRAY:
            raise InputError("it unpacks to over 2 GB: save large traces as one .npy file")
    with np.load(path) as arrays:
        return Variables((name, variable_or_reason(np.asarray(v))) for name, v in arrays.items())


FORMAT = Format(
    "NumPy",
    readers={Variables: lambda path, _: read_variables(path)},
    suffixes=(".npy", ".npz"),
    recognises=lambda path: starts_with(path, _ARRAY_START) or starts_with(path, _ARCHIVE_START),
)
