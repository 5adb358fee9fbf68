"""Named arrays in MATLAB (v5 and v7.3), NumPy and plain HDF5 files, behind one interface.

Shapes and axes are those that the file's own language shows. MATLAB's structs are flattened to
dotted names, and the parts of a cell array or a struct array are joined into one array.
"""

import tokenize
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fwi.core.traces import LazyTraces, Traces
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.files import LARGEST_ARRAY, PathLike, Unchanged, reading
from fwi.io.matlab import COMPLEX, DEEPEST, joined_shape, read_matlab

_MOST_LISTED = 16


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


Found = tuple[str, Variable | str]
"""A name with its array, or with what stands there in place of one."""


class Variables(dict[str, Variable]):
    def __init__(self, found: Iterable[Found] = ()) -> None:
        every = dict(found)
        super().__init__({n: v for n, v in every.items() if isinstance(v, Variable)})
        self.unread = {n: v for n, v in every.items() if isinstance(v, str)}

    def __str__(self) -> str:
        """The largest arrays, and what could not be read."""
        largest = sorted(self, key=lambda name: -prod(self[name].shape))[:_MOST_LISTED]
        unread = [f"{name} is {why}" for name, why in self.unread.items()][:_MOST_LISTED]
        text = ", ".join(f"{name} {self[name].shape}" for name in largest) or "no arrays"
        return f"{text}. Not read: {'; '.join(unread)}" if unread else text


def read_variables(path: PathLike) -> Variables:
    with reading(path) as checked:
        if h5py.is_hdf5(checked):
            with hdf5.opened(checked) as file:
                return Variables(_hdf5_variables(file, file, "", file.userblock_size > 0))
        with checked.open("rb") as raw:
            magic = raw.read(10)
        try:
            if magic.startswith(b"\x93NUMPY"):
                return Variables([("array", _mapped(checked.absolute()))])
            if magic.startswith(b"PK"):
                return _archive_variables(checked)
        except (zipfile.BadZipFile, MemoryError, SyntaxError, tokenize.TokenError) as error:
            raise InputError(f"the file is damaged ({error})") from None
        if magic.startswith(b"MATLAB") and magic != b"MATLAB 7.3":
            contents = read_matlab(checked).items()
            return Variables((n, v if isinstance(v, str) else _usable(v)) for n, v in contents)
        raise InputError("this is not an HDF5, MATLAB or NumPy file, or its start is damaged")


def _shot(values: np.ndarray, emitter: int) -> np.ndarray:
    return np.array(values[emitter], np.result_type(values.dtype, np.float32))


def _real(values: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(values):
        raise InputError("only traces may be complex")
    return np.asarray(values, float)


def _why_not(kind: str, ndim: int) -> str | None:
    """Baseband traces are complex."""
    if kind == "c":
        return None if ndim == 3 else COMPLEX
    return None if kind in "biuf" else "not an array of numbers"


def _usable(values: np.ndarray) -> Variable | str:
    return _why_not(values.dtype.kind, values.ndim) or _held(values)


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
    if _why_not(values.dtype.kind, values.ndim):
        raise InputError(f"it holds {values.dtype}, not real numbers")

    def traces(order: tuple[int, ...]) -> Traces:
        read = partial(_mapped_shot, path, order, Unchanged(path, values, order))
        return LazyTraces(values.transpose(order).shape, read)

    return Variable(values.shape, _held(values).read, traces)


def _archive_variables(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        if any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError("this is a workbook: save its sheet as CSV")
        if sum(member.file_size for member in archive.infolist()) > LARGEST_ARRAY:
            raise InputError("it unpacks to over 2 GB: save large traces as one .npy file")
    with np.load(path) as arrays:
        return Variables((name, _usable(np.asarray(v))) for name, v in arrays.items())


def _hdf5_variables(
    file: h5py.File, group: h5py.Group, prefix: str, matlab: bool
) -> Iterator[Found]:
    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node, name = group[key], prefix + key
        if "MATLAB_sparse" in node.attrs:
            yield name.replace("/", "."), "a sparse matrix"
        elif isinstance(node, h5py.Group) and prefix.count("/") < DEEPEST and node != group:
            yield from _hdf5_variables(file, node, name + "/", matlab)
        elif isinstance(node, h5py.Dataset) and (found := _hdf5_variable(file, node, matlab)):
            yield name.replace("/", "."), found


def _hdf5_variable(file: h5py.File, node: h5py.Dataset, matlab: bool) -> Variable | str | None:
    """None for text, and for nothing."""
    if "MATLAB_object_decode" in node.attrs:
        return "an object, such as a table"
    if h5py.check_ref_dtype(node.dtype) is h5py.Reference and node.size:
        return _referred(file, node)
    if not _holds_numbers(node):
        return None
    if why := _why_not(hdf5.kind_of(node), node.ndim):
        return why
    hdf5.find(file, node.name[1:], may_be_complex=True)
    reverse = matlab or "MATLAB_class" in node.attrs
    return _stored(Path(file.filename), node.name[1:], node.shape, reverse)


def _holds_numbers(node: h5py.HLObject) -> bool:
    if not isinstance(node, h5py.Dataset) or node.shape is None or "MATLAB_empty" in node.attrs:
        return False
    return hdf5.kind_of(node) in "biufc" and hdf5.attribute(node, "MATLAB_class") != "char"


def _referred(file: h5py.File, node: h5py.Dataset) -> Variable | str:
    """A cell array of MAT v7.3, or one field of a struct array."""
    hdf5.check_size(node.name, node.shape)
    parts: list[Any] = [file[reference] if reference else None for reference in node[...].T.ravel()]
    held = [p for p in parts if _holds_numbers(p) and not (p.is_virtual or p.external)]
    if len(held) < len(parts):
        return f"{len(parts)} cells or structs, of which some hold no numbers"
    shape = joined_shape(node.shape[::-1], [part.shape[::-1] for part in held])
    if not shape:
        return f"{len(parts)} cells or structs, whose arrays differ in shape"
    if why := _why_not(hdf5.kind_of(held[0]), len(shape)):
        return why
    path, names = Path(file.filename).absolute(), [part.name for part in held]

    def traces(order: tuple[int, ...]) -> Traces:
        if order[0] or len(names) % shape[0]:
            return _held(_joined(path, names, shape)).traces(order)
        read = partial(_joined_shot, path, names, shape, order)
        return LazyTraces(tuple(shape[axis] for axis in order), read)

    return Variable(shape, lambda: _real(_joined(path, names, shape)), traces)


def _joined(path: Path, names: list[str], shape: tuple[int, ...]) -> np.ndarray:
    with hdf5.opened(path, again=True) as file:
        hdf5.check_size("a cell array", shape)
        return np.concatenate([hdf5.numbers(file[n][...]).T.ravel() for n in names]).reshape(shape)


def _joined_shot(
    path: Path, names: list[str], shape: tuple[int, ...], order: tuple[int, ...], shot: int
) -> np.ndarray:
    count = len(names) // shape[0]
    values = _joined(path, names[shot * count : (shot + 1) * count], (1, *shape[1:]))
    return _shot(values.transpose(order), 0)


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
