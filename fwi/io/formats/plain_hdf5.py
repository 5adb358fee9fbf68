"""Any HDF5 file, as named arrays. MATLAB's files of version 7.3 are among these."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fwi.core.traces import LazyTraces, Traces
from fwi.io import hdf5
from fwi.io.file_format import Format
from fwi.io.formats.common.matlab_arrays import DEEPEST, joined_shape
from fwi.io.formats.common.variables import (
    Found,
    Variable,
    Variables,
    as_real,
    read_shot,
    variable_in_memory,
    why_unusable,
)


def read_variables(path: Path) -> Variables:
    """List a file's arrays, and leave their values in it until they are asked for."""
    with hdf5.opened(path) as file:
        return Variables(_hdf5_variables(file, file, "", file.userblock_size > 0))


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
    """Return a dataset as a variable, or why it is none. Text and empty arrays give None."""
    if "MATLAB_object_decode" in node.attrs:
        return "an object, such as a table"
    if h5py.check_ref_dtype(node.dtype) is h5py.Reference and node.size:
        return _cell_variable(file, node)
    if not _holds_numbers(node):
        return None
    if why := why_unusable(hdf5.kind_of(node), node.ndim):
        return why
    hdf5.find(file, node.name[1:], may_be_complex=True)
    reverse = matlab or "MATLAB_class" in node.attrs
    return _dataset_variable(Path(file.filename), node.name[1:], node.shape, reverse)


def _holds_numbers(node: h5py.HLObject) -> bool:
    if not isinstance(node, h5py.Dataset) or node.shape is None or "MATLAB_empty" in node.attrs:
        return False
    return hdf5.kind_of(node) in "biufc" and hdf5.attribute(node, "MATLAB_class") != "char"


def _cell_variable(file: h5py.File, node: h5py.Dataset) -> Variable | str:
    """Return a cell array of MAT v7.3, or one field of a struct array, as one variable."""
    hdf5.check_size(node.name, node.shape)
    parts: list[Any] = [file[reference] if reference else None for reference in node[...].T.ravel()]
    held = [p for p in parts if _holds_numbers(p) and not (p.is_virtual or p.external)]
    if len(held) < len(parts):
        return f"{len(parts)} cells or structs, of which some hold no numbers"
    shape = joined_shape(node.shape[::-1], [part.shape[::-1] for part in held])
    if not shape:
        return f"{len(parts)} cells or structs, whose arrays differ in shape"
    if why := why_unusable(hdf5.kind_of(held[0]), len(shape)):
        return why
    path, names = Path(file.filename).absolute(), [part.name for part in held]

    def traces(order: tuple[int, ...]) -> Traces:
        if order[0] or len(names) % shape[0]:
            return variable_in_memory(_join_cells(path, names, shape)).traces(order)
        read = partial(_join_shot_cells, path, names, shape, order)
        return LazyTraces(tuple(shape[axis] for axis in order), read)

    return Variable(shape, lambda: as_real(_join_cells(path, names, shape)), traces)


def _join_cells(path: Path, names: list[str], shape: tuple[int, ...]) -> np.ndarray:
    with hdf5.opened(path, again=True) as file:
        hdf5.check_size("a cell array", shape)
        return np.concatenate([hdf5.numbers(file[n][...]).T.ravel() for n in names]).reshape(shape)


def _join_shot_cells(
    path: Path, names: list[str], shape: tuple[int, ...], order: tuple[int, ...], shot: int
) -> np.ndarray:
    count = len(names) // shape[0]
    values = _join_cells(path, names[shot * count : (shot + 1) * count], (1, *shape[1:]))
    return read_shot(values.transpose(order), 0)


def _dataset_variable(path: Path, name: str, shape: tuple[int, ...], reverse: bool) -> Variable:
    """Return a dataset as a variable. `reverse` undoes MATLAB's reversal of the axes."""

    def read() -> np.ndarray:
        with hdf5.opened(path) as file:
            values = hdf5.required(file, name)
        return values.T if reverse else values

    def traces(order: tuple[int, ...]) -> Traces:
        with hdf5.opened(path) as file:
            return hdf5.FileTraces(file[name], tuple(2 - a if reverse else a for a in order))

    return Variable(shape[::-1] if reverse else shape, read, traces)


FORMAT = Format(
    "HDF5",
    readers={Variables: lambda path, _: read_variables(path)},
    suffixes=hdf5.SUFFIXES,
    recognises=h5py.is_hdf5,
)
