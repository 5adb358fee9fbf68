"""The helper process reads an HDF5 file first: all its structure, and a part of its data."""

from contextlib import suppress
from itertools import islice
from math import prod
from pathlib import Path

import h5py
import hdf5plugin  # noqa: F401  (it gives HDF5 the filters of other tools, such as zea's Blosc)

from fwi.io.files import LARGEST_ARRAY, is_vetted, mark_vetted
from fwi.io.shelter import read_in_helper, renew_deadline

# Bytes that are read of one file. Beyond them, each dataset gives its first chunk alone.
_SAMPLE = 2**27
_MOST_CHUNKS, _BYTES_A_SECOND = 2000, 5e6


def vet(path: Path) -> None:
    """Raise InputError if the library would hang or crash. Other faults show when they are met."""
    if not is_vetted(path):
        read_in_helper(_walk, path)
        mark_vetted(path)


def _walk(path: Path) -> None:
    with suppress(Exception), h5py.File(path, "r", locking=False) as file:
        waiting, seen, left = [(file, "/")], set(), _SAMPLE
        while waiting:
            group, key = waiting.pop()
            renew_deadline()
            with suppress(Exception):
                if key != "/" and not isinstance(group.get(key, getlink=True), h5py.HardLink):
                    continue
                if (node := group[key]) in seen:
                    continue
                _read_attributes(node)
                if isinstance(node, h5py.Group):
                    seen.add(node)
                    waiting.extend((node, name) for name in node)
                else:
                    left -= _read_some(node, left)


def _read_attributes(node: h5py.HLObject) -> None:
    with suppress(Exception):
        for name in node.attrs:
            with suppress(Exception):
                node.attrs[name]


def _read_some(dataset: h5py.Dataset, most: int) -> int:
    """Read about `most` bytes of a dataset at most, and return how many were read."""
    if dataset.is_virtual or dataset.external or not dataset.id.get_storage_size():
        return 0
    if not dataset.chunks:
        is_small = dataset.nbytes < _SAMPLE // 64 or dataset.dtype.kind == "O"
        return dataset[...].nbytes if is_small else 0
    read, size = 0, dataset.dtype.itemsize * prod(dataset.chunks)
    for chunk in islice(dataset.iter_chunks(), _MOST_CHUNKS * (size <= LARGEST_ARRAY)):
        renew_deadline(size / _BYTES_A_SECOND)
        with suppress(Exception):
            dataset[chunk]
        if (read := read + size) > most:
            break
    return read
