"""These functions read HDF5 files from anywhere, without trusting them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fwi.core.traces import ShotByShot
from fwi.errors import InputError
from fwi.io.files import LARGEST_ARRAY, ChangeGuard, PathLike, reading
from fwi.io.vetting import vet

SUFFIXES = (".h5", ".hdf5")
BLOCK_BYTES = 2**28
# Up to this share of a shot's traces are read without the rest.
_FEW = 0.25
# A large array that stores less than this share of its chunks is a header and no more.
_LEAST_STORED = 0.01


@contextmanager
def opened(path: PathLike, again: bool = False) -> Iterator[h5py.File]:
    """Open a file for reading, after vetting it.

    `again` says that it has been read before, perhaps by another process, and needs no vetting.
    """
    with reading(path) as checked:
        if not h5py.is_hdf5(checked):
            raise InputError("this is not an HDF5 file")
        if not again:
            vet(checked)
        with h5py.File(checked, "r", locking=False) as file:
            yield file


def recogniser(has_marks: Callable[[h5py.File], bool]) -> Callable[[Path], bool]:
    """Turn a test of an open HDF5 file into a test of any file."""

    def recognises(path: Path) -> bool:
        if not h5py.is_hdf5(path):
            return False
        with opened(path) as file:
            return has_marks(file)

    return recognises


def reader(read: Callable[[h5py.File, Any], Any]) -> Callable[[Path, Any], Any]:
    """Turn a reader of an open HDF5 file into a reader of its path."""

    def open_and_read(path: Path, keys: Any) -> Any:
        with opened(path) as file:
            return read(file, keys)

    return open_and_read


def find(file: h5py.File, name: str, may_be_complex: bool = False) -> h5py.Dataset | None:
    """Return a numeric dataset that lies wholly in this file, or None if it lacks that name."""
    node = file
    for part in name.split("/"):
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None:
            return None
        if not isinstance(link, h5py.HardLink):
            raise InputError(f"{name} is a link, and links are not followed")
        node = node[part]
    kinds, numbers = ("biufc", "complex or real") if may_be_complex else ("biuf", "real")
    if not isinstance(node, h5py.Dataset) or node.shape is None or kind_of(node) not in kinds:
        raise InputError(f"{name} must be an array of {numbers} numbers")
    if node.is_virtual or node.external:
        raise InputError(f"{name} is stored in other files, and those are not read")
    check_size(name, node.chunks or ())
    return node


def kind_of(dataset: h5py.Dataset) -> str:
    """Return NumPy's letter for a dataset's kind. MATLAB's pairs count as complex."""
    return "c" if dataset.dtype.names == ("real", "imag") else dataset.dtype.kind


def numbers(values: np.ndarray) -> np.ndarray:
    """Return values as they are, or as complex numbers if they are MATLAB's pairs."""
    return values["real"] + np.complex64(1j) * values["imag"] if values.dtype.names else values


def explain_missing_data(dataset: h5py.Dataset) -> str | None:
    """Say why a large array cannot be what it claims to be, or return None.

    An array with no stored values at all raises InputError.
    """
    name, shape, chunks = dataset.name.rpartition("/")[2], dataset.shape, dataset.chunks
    claim = f"{name} claims the shape {shape}, or {dataset.nbytes / 1e9:.3g} GB, but"
    remedy = "The program that wrote the file has probably not finished"
    if dataset.size and not dataset.id.get_storage_size():
        raise InputError(f"{claim} none of its values are stored in the file. {remedy}")
    if not chunks or dataset.nbytes < LARGEST_ARRAY:
        return None
    counts = [-(-n // size) for n, size in zip(shape, chunks)]
    # Where what was never written is NaN, it is missing on purpose, if most shots have something.
    is_sparse = dataset.dtype.kind in "fc" and np.isnan(dataset.fillvalue)
    least = counts[0] / 2 if is_sparse else _LEAST_STORED * prod(counts)
    if (stored := dataset.id.get_num_chunks()) >= least:
        return None
    return f"{claim} only {stored} of its {prod(counts)} chunks are stored in the file. {remedy}"


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Raise InputError if an array of this shape is too large to be read whole."""
    if 8 * prod(shape) > LARGEST_ARRAY:
        raise InputError(
            f"{name} has shape {shape}, past the limit of {LARGEST_ARRAY // 8:,} values at a time"
        )


def optional(file: h5py.File, name: str, dtype: type = float) -> np.ndarray | None:
    """Read a whole dataset, or return None if the file lacks it."""
    dataset = find(file, name, np.issubdtype(dtype, np.complexfloating))
    if dataset is None:
        return None
    check_size(name, dataset.shape)
    return np.asarray(numbers(dataset[...]), dtype)


def required(file: h5py.File, name: str, dtype: type = float) -> np.ndarray:
    """Read a whole dataset, or raise InputError if the file lacks it."""
    values = optional(file, name, dtype)
    if values is None:
        raise InputError(f"the dataset {name} is missing")
    return values


def node_at(group: h5py.Group, name: str) -> Any:
    """Return the group or dataset of this name, or None if there is none or a link leads there."""
    node = group
    for part in name.split("/"):
        is_there = isinstance(node, h5py.Group) and isinstance(
            node.get(part, getlink=True), h5py.HardLink
        )
        if not is_there:
            return None
        node = node[part]
    return node


def optional_numbers(group: h5py.Group, name: str) -> np.ndarray | None:
    """Read numbers that a file may lack, or may replace by a text such as `None`."""
    is_number = isinstance(node := node_at(group, name), h5py.Dataset) and node.dtype.kind in "iuf"
    return optional(group, name) if is_number and node.size else None


def text(group: h5py.Group, name: str) -> str:
    """Return the text that a dataset holds, or an empty one if it holds anything else."""
    node = node_at(group, name)
    is_own = (
        isinstance(node, h5py.Dataset) and node.size == 1 and not (node.external or node.is_virtual)
    )
    value = node[...].item() if is_own else None
    return value.decode(errors="replace").strip("\0 ") if isinstance(value, bytes) else ""


def attribute(node: h5py.HLObject, name: str) -> Any:
    """Return an attribute, or None. Text becomes a str and one number a scalar."""
    value = node.attrs.get(name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def number(node: h5py.HLObject, name: str) -> float | None:
    """Return an attribute that must be one number, or None if it is absent."""
    value = attribute(node, name)
    if value is not None and not isinstance(value, int | float | np.number):
        raise InputError(f"the attribute {name} must be one number, not {value!r}")
    return None if value is None else float(value)


def check_format(file: h5py.File, expected: str, newest: int) -> None:
    """Raise InputError unless the root attributes give this format and a known version."""
    found, version = attribute(file, "format"), number(file, "version")
    if found != expected:
        raise InputError(f"its format attribute is {found!r}, not {expected!r}")
    if version not in range(1, newest + 1):
        raise InputError(f"its version is {version}, and this fwi reads up to {newest}")


class FileTraces(ShotByShot):
    """These traces stay in their file. `order` lists its emitter, receiver and time axes.

    Where the file mixes emitters, in chunks or along a later axis, reading one costs as much as
    reading several. Then a block of them is read, and the last block is kept.
    """

    def __init__(self, dataset: h5py.Dataset, order: tuple[int, ...] = (0, 1, 2)) -> None:
        self._name, self._order = dataset.name.lstrip("/"), order
        if dataset.ndim != 3:
            raise InputError(f"{self._name} must have three axes, not shape {dataset.shape}")
        self.shape = tuple(dataset.shape[axis] for axis in order)
        check_size(f"one emitter's {self._name}", self.shape[1:])
        self._path = Path(dataset.file.filename).absolute()
        self.fault = (why := explain_missing_data(dataset)) and f"{self._path}: {why}"
        fitting = BLOCK_BYTES // max(dataset.dtype.itemsize * prod(self.shape[1:]), 1)
        mixed = dataset.chunks[order[0]] if dataset.chunks else fitting if order[0] else 1
        is_small = dataset.chunks and dataset.nbytes <= BLOCK_BYTES // 4  # unpacked just once
        self._block = max(min(self.shape[0] if is_small else mixed, fitting), 1)
        self._has_rows = not dataset.chunks and order == (0, 1, 2)
        self._held, self._guard = (-1, np.empty(0)), ChangeGuard(self._path, dataset, order)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": (-1, np.empty(0))}

    def read(self, shot: int) -> np.ndarray:
        block, offset = divmod(shot, self._block)
        held, values = self._held
        if held != block:
            emitters = slice(block * self._block, (block + 1) * self._block)
            index = tuple(emitters if axis == self._order[0] else slice(None) for axis in range(3))
            with opened(self._path, again=True) as file:
                self._guard.check(file[self._name])
                values = numbers(file[self._name][index]).transpose(self._order)
            self._held = (block, values) if self._block > 1 else self._held
        kind = np.result_type(values.dtype, np.float32)
        return np.array(values[offset], kind, order="C", copy=True if self._block > 1 else None)

    def read_some(self, shot: int, receivers: np.ndarray) -> np.ndarray:
        if not (self._has_rows and 0 < len(receivers) < _FEW * self.shape[1]):
            return super().read_some(shot, receivers)
        rising, order = np.unique(receivers, return_inverse=True)
        with opened(self._path, again=True) as file:
            self._guard.check(file[self._name])
            rows = numbers(file[self._name][shot, rising])[order]
        return rows.astype(np.result_type(rows.dtype, np.float32), copy=False)
