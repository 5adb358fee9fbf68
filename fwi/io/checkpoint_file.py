"""The checkpoint: a tree of dictionaries, lists, numbers and arrays, in HDF5, with no pickle."""

import io
import json
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from types import GenericAlias
from typing import Any, TypeVar

import h5py
import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.photoacoustic import OpticalImage
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.files import PathLike, replacing

FORMAT, VERSION = "fwi-checkpoint", 1
INTERVAL = 20.0
"""So many seconds pass between the checkpoints of a run."""
_CLASSES: dict[str, type] = {kind.__name__: kind for kind in (Grid, Medium, OpticalImage, Region)}
Record = TypeVar("Record")


class _WholeWrites(io.FileIO):
    """HDF5 can crash when a write fails, so a failure is held back until it has closed."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = view = memoryview(data).cast("B")
        while rest and self.failure is None:
            try:
                rest = rest[super().write(rest) :]
            except OSError as error:
                self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        return 0 if self.failure else super().truncate(size)


def parts_of(record: Any) -> dict[str, Any]:
    """Return a record's fields under their stored names.

    A field's metadata may give that name as `alias`, or leave the field out by `stored: False`.
    """
    stored = (f for f in fields(record) if f.metadata.get("stored", True))
    return {f.metadata.get("alias", f.name): getattr(record, f.name) for f in stored}


def typed(kind: type[Record], tree: dict[str, Any]) -> Record:
    """Make a dataclass from a tree that was read. What the tree has beyond its fields is left."""
    # An adapter takes no config for a dataclass alone.
    listed: Any = GenericAlias(list, kind)
    adapter = TypeAdapter(listed, config=ConfigDict(arbitrary_types_allowed=True))
    try:
        return adapter.validate_python([tree])[0]
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"][1:]))
        raise InputError(f"it is damaged or from another kind of run: see its `{key}`") from None


def write_checkpoint(path: PathLike, state: dict[str, Any]) -> None:
    """Write a tree. It is JSON in the dataset `tree`, and refers to its arrays by name."""
    with replacing(path) as draft, _WholeWrites(draft, "w+") as raw:
        with h5py.File(raw, "w") as file:
            file.attrs.update(format=FORMAT, version=VERSION)

            def encode(value: Any) -> Any:
                if isinstance(value, np.generic):
                    return value.item()
                if isinstance(value, np.ndarray):
                    name = str(len(file))
                    file[name] = value
                    return {"@array": name}
                if not is_dataclass(value):
                    raise InputError(f"a checkpoint holds numbers and arrays, not {value!r:.60}")
                name, parts = type(value).__name__, parts_of(value)
                return {"@class": name, **parts} if name in _CLASSES else parts

            file["tree"] = np.frombuffer(json.dumps(state, default=encode).encode(), np.uint8)
        if raw.failure:
            raise raw.failure


def read_checkpoint(path: PathLike) -> dict[str, Any]:
    """Read a tree, in which images and grids are objects and other records are dictionaries."""
    with hdf5.opened(path) as file:
        hdf5.check_format(file, FORMAT, VERSION)

        def decode(node: dict[str, Any]) -> Any:
            if "@array" in node:
                dataset = hdf5.find(file, node["@array"], may_be_complex=True)
                return hdf5.required(file, node["@array"], getattr(dataset, "dtype", float))
            if "@class" in node:
                kind = _CLASSES[node.pop("@class")]
                return kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in node.items()})
            return node

        return json.loads(hdf5.required(file, "tree", np.uint8).tobytes(), object_hook=decode)


@contextmanager
def saving(path: PathLike) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Yield a function that takes every state of a run, whose arrays must not change afterwards.

    It writes one now and then while the run goes on, and the last however the run ends.
    """
    last, begun = None, time.monotonic()
    writing: tuple[Future[None], dict[str, Any]] | None = None

    def keep(state: dict[str, Any]) -> None:
        nonlocal last, begun, writing
        last = state
        if writing and writing[0].done():
            done, writing = writing[0], None
            done.result()
        if not writing and time.monotonic() - begun >= INTERVAL:
            writing, begun = (writer.submit(write_checkpoint, path, state), state), time.monotonic()

    try:
        with ThreadPoolExecutor(1) as writer:
            yield keep
    finally:
        if last and not (writing and writing[1] is last and not writing[0].exception()):
            write_checkpoint(path, last)
