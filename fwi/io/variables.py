"""Named arrays in MATLAB (v5 and v7.3), NumPy and plain HDF5 files, behind one interface.

Shapes and axes are those that the file's own language shows. MATLAB's structs are flattened to
dotted names, and a struct array's fields are joined along their first axis.
"""

import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.files import LARGEST_ARRAY, PathLike, Unchanged, reading
from fwi.io.matlab_limits import check_inflated_size
from fwi.model.traces import LazyTraces, Traces

_DEEPEST = 8


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]
    traces: Callable[[tuple[int, ...]], Traces]
    """Given the emitter, receiver and time axes."""

    def scalar(self) -> float:
        if prod(self.shape) != 1:
            raise InputError(f"expected one number, not shape {self.shape}")
        return float(self.read().item())


def read_variables(path: PathLike) -> dict[str, Variable]:
    with reading(path) as checked:
        if h5py.is_hdf5(checked):
            with hdf5.opened(checked) as file:
                return dict(_hdf5_variables(file, file, "", file.userblock_size > 0))
        with checked.open("rb") as raw:
            magic = raw.read(6)
        if magic == b"\x93NUMPY":
            return {"array": _mapped(checked.absolute())}
        if magic.startswith(b"PK"):
            return _archive_variables(checked)
        if magic == b"MATLAB":
            check_inflated_size(checked)
            try:
                contents = scipy.io.loadmat(checked)
            except (scipy.io.matlab.MatReadError, UnboundLocalError) as error:  # on a bad class
                raise InputError(f"the file is damaged ({error})") from None
            return {
                name: _held(values)
                for root, value in contents.items()
                for name, values in _flatten(root, value, 0)
            }
        raise InputError("this is not an HDF5, MATLAB or NumPy file")


def _shot(values: np.ndarray, emitter: int) -> np.ndarray:
    return np.array(values[emitter], np.result_type(values.dtype, np.float32))


def _real(values: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(values):
        raise InputError("only traces may be complex")
    return np.asarray(values, float)


def _is_numeric(values: np.ndarray) -> bool:
    """Baseband traces are complex."""
    return values.dtype.kind in ("biufc" if values.ndim == 3 else "biuf")


def _held(values: np.ndarray) -> Variable:
    def traces(order: tuple[int, ...]) -> Traces:
        ordered = values.transpose(order)
        return LazyTraces(ordered.shape, partial(_shot, ordered))

    return Variable(values.shape, lambda: _real(values), traces)


def _mapped_shot(path: Path, order: tuple[int, ...], guard: Unchanged, shot: int) -> np.ndarray:
    values = np.load(path, "r")
    guard.check(values)
    return _shot(values.transpose(order), shot)


def _mapped(path: Path) -> Variable:
    values = np.load(path, "r")
    if not _is_numeric(values):
        raise InputError(f"it holds {values.dtype}, not real numbers")

    def traces(order: tuple[int, ...]) -> Traces:
        read = partial(_mapped_shot, path, order, Unchanged(path, values, order))
        return LazyTraces(values.transpose(order).shape, read)

    return Variable(values.shape, _held(values).read, traces)


def _archive_variables(path: Path) -> dict[str, Variable]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST_ARRAY:
                raise InputError("it unpacks to over 2 GB: save large traces as one .npy file")
        with np.load(path) as arrays:
            return {n: _held(v) for n, v in arrays.items() if _is_numeric(np.asarray(v))}
    except (zipfile.BadZipFile, MemoryError) as error:
        raise InputError(f"the file is damaged ({error})") from None


def _flatten(name: str, value: object, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray) or depth > _DEEPEST or not value.size:
        return
    if _is_numeric(value):
        yield name, value
    for field in value.dtype.names or ():
        parts = list(value[field].ravel())
        numeric = all(isinstance(p, np.ndarray) and p.dtype.kind in "biuf" for p in parts)
        if len(parts) == 1:
            yield from _flatten(f"{name}.{field}", parts[0], depth + 1)
        elif numeric and len({part.shape[1:] for part in parts}) == 1:
            yield f"{name}.{field}", np.concatenate(parts, dtype=float)


def _hdf5_variables(
    file: h5py.File, group: h5py.Group, prefix: str, matlab: bool
) -> Iterator[tuple[str, Variable]]:
    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node, name = group[key], prefix + key
        if isinstance(node, h5py.Group) and not prefix.count("/") >= 2:
            yield from _hdf5_variables(file, node, name + "/", matlab)
        elif isinstance(node, h5py.Dataset) and node.shape is not None and _is_numeric(node):
            hdf5.find(file, name, may_be_complex=True)
            reverse = matlab or "MATLAB_class" in node.attrs
            yield name.replace("/", "."), _stored(Path(file.filename), name, node.shape, reverse)


def _stored(path: Path, name: str, shape: tuple[int, ...], reverse: bool) -> Variable:
    """MATLAB writes HDF5 with the axes reversed."""

    def read() -> np.ndarray:
        with hdf5.opened(path) as file:
            values = hdf5.required(file, name)
        return values.T if reverse else values

    def traces(order: tuple[int, ...]) -> Traces:
        with hdf5.opened(path) as file:
            return hdf5.FileTraces(file[name], tuple(2 - a if reverse else a for a in order))

    return Variable(shape[::-1] if reverse else shape, read, traces)
