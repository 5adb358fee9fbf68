"""Traces that are read one shot at a time, so that a scan need not fit in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from fwi.errors import InputError

_FROZEN = "these traces cannot be changed: change those of `scan.in_memory()`"
_BLOCK_VALUES = 2**18


class Traces(Protocol):
    """Data with the axes (shot, receiver, sample), as in an array. NaN marks a missing trace."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, emitter: int, /) -> np.ndarray: ...


class ShotByShot(NDArrayOperatorsMixin, ABC):
    """This acts as an array. An index reads just the shots that it names; all else reads all."""

    shape: tuple[int, ...]
    ndim = 3
    fault: str | None = None
    """This says why they must not be read from end to end."""

    @abstractmethod
    def read(self, shot: int) -> np.ndarray: ...

    def read_some(self, shot: int, receivers: np.ndarray) -> np.ndarray:
        """Read a shot at these receivers, which must have a trace."""
        return _picked(self.read(shot), receivers)

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if first is Ellipsis and len(rest) < 3 and all(isinstance(k, int | slice) for k in rest):
            first, rest = slice(None), [first, *rest]
        if first is None or first is Ellipsis or np.ndim(first) > 1:
            return np.asarray(self)[key]
        shots = np.arange(len(self))[first]
        if all(k is Ellipsis or isinstance(k, int | np.integer | slice) for k in rest):
            parts = [self.read(int(shot))[tuple(rest)] for shot in shots.ravel()]
            if not shots.ndim:
                return parts[0]
            shape = np.broadcast_to(0, self.shape[1:])[tuple(rest)].shape
            return np.reshape(parts, shots.shape + shape)
        if isinstance(first, slice):
            return self[first][(slice(None), *rest)]
        needed, places = np.unique(shots, return_inverse=True)
        return self[needed][(places.reshape(shots.shape), *rest)]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keys: Any) -> Any:
        if any(isinstance(target, ShotByShot) for target in keys.get("out", ())):
            raise InputError(_FROZEN)
        arrays = (np.asarray(v) if isinstance(v, ShotByShot) else v for v in inputs)
        return getattr(ufunc, method)(*arrays, **keys)

    def __setitem__(self, key: Any, values: Any) -> None:
        raise InputError(_FROZEN)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        held = np.empty(self.shape, dtype or self.dtype)
        for shot in range(len(held)):
            held[shot] = self.read(shot)
        return held

    @property
    def dtype(self) -> np.dtype:
        return self.read(0).dtype

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "shape" or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __repr__(self) -> str:
        return f"<{' x '.join(map(str, self.shape))} values, read a shot at a time>"


@dataclass(frozen=True, eq=False, repr=False)
class LazyTraces(ShotByShot):
    """Traces computed on demand. `shot` must pickle, for the sake of workers."""

    shape: tuple[int, ...]
    shot: Callable[[int], np.ndarray]

    def read(self, shot: int) -> np.ndarray:
        return self.shot(shot)


@dataclass(frozen=True, eq=False, repr=False)
class SparseTraces(ShotByShot):
    """Traces of which few exist. Memory and time follow those."""

    shape: tuple[int, ...]
    present: np.ndarray
    """Whether each shot has a trace at each receiver."""
    rows: Callable[[int], np.ndarray]
    """This gives a shot's traces that are present, in the order of their receivers."""

    def read(self, shot: int) -> np.ndarray:
        rows = self.rows(shot)
        whole = np.full(self.shape[1:], np.nan, rows.dtype)
        whole[self.present[shot]] = rows
        return whole

    def read_some(self, shot: int, receivers: np.ndarray) -> np.ndarray:
        return _picked(self.rows(shot), np.cumsum(self.present[shot])[receivers] - 1)


class InBlocks(ABC):
    """The `rows` of sparse traces, made in blocks of receivers that stay in the cache."""

    @abstractmethod
    def blocks(self, shot: int) -> Iterator[np.ndarray]:
        """Yield a shot's traces in one block or more."""

    def __call__(self, shot: int) -> np.ndarray:
        return np.concatenate([*self.blocks(shot)])


def row_blocks(rows: np.ndarray) -> Iterator[slice]:
    size = max(_BLOCK_VALUES // rows.shape[1], 1)
    return (slice(first, first + size) for first in range(0, len(rows), size))


def blocks_of(traces: Traces, shot: int) -> Iterable[np.ndarray]:
    """Return the existing traces of a shot, in one block or more."""
    if isinstance(traces, SparseTraces) and isinstance(traces.rows, InBlocks):
        return traces.rows.blocks(shot)
    return [existing(traces, shot)[1]]


def at_receivers(traces: Traces, shot: int, receivers: np.ndarray) -> np.ndarray:
    """Return a shot's traces at receivers that have one. The result may not be a copy."""
    if isinstance(traces, ShotByShot):
        return traces.read_some(shot, receivers)
    return _picked(np.asarray(traces[shot]), receivers)


def _picked(rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return rows if np.array_equal(chosen, np.arange(len(rows))) else rows[chosen]


def existing(traces: Traces, shot: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the receivers that have a trace of a shot, and those traces, which are not copied."""
    if isinstance(traces, SparseTraces):
        return np.flatnonzero(traces.present[shot]), traces.rows(shot)
    whole = np.asarray(traces[shot])
    receivers = np.flatnonzero(np.isfinite(whole).all(axis=1))
    return receivers, whole if len(receivers) == len(whole) else whole[receivers]


Additions = dict[int, tuple[np.ndarray, np.ndarray]]
"""For some shots, this holds receivers, and what to add to the first samples of their traces."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """One shot's traces or spectra, as measured and as an image predicts them."""

    measured: np.ndarray
    predicted: np.ndarray
    period: float
    times: np.ndarray | None = None
    frequencies: np.ndarray | None = None
    emitter: int = 0
