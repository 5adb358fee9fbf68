"""Traces that are read one shot at a time, so that a scan need not fit in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Traces(Protocol):
    """(shots, receivers, samples). A NumPy array is one. NaN marks a missing trace."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, emitter: int, /) -> np.ndarray: ...


@dataclass(frozen=True)
class LazyTraces:
    """Traces computed on demand. `shot` must pickle, for the sake of workers."""

    shape: tuple[int, ...]
    shot: Callable[[int], np.ndarray]

    def __getitem__(self, emitter: int) -> np.ndarray:
        return self.shot(emitter)


@dataclass(frozen=True)
class SparseTraces:
    """Traces of which few exist. Memory and time follow those."""

    shape: tuple[int, ...]
    present: np.ndarray
    """(shots, receivers)."""
    rows: Callable[[int], np.ndarray]
    """A shot's traces that are present, in the order of their receivers."""

    def __getitem__(self, shot: int) -> np.ndarray:
        rows = self.rows(shot)
        whole = np.full(self.shape[1:], np.nan, rows.dtype)
        whole[self.present[shot]] = rows
        return whole


def existing(traces: Traces, shot: int) -> tuple[np.ndarray, np.ndarray]:
    """The receivers that have a trace of this shot, and those traces."""
    if isinstance(traces, SparseTraces):
        return np.flatnonzero(traces.present[shot]), traces.rows(shot)
    whole = np.asarray(traces[shot])
    receivers = np.flatnonzero(np.isfinite(whole).all(axis=1))
    return receivers, whole[receivers]


Additions = dict[int, tuple[np.ndarray, np.ndarray]]
"""For some shots: receivers, and what to add to the first samples of their traces."""


def in_memory(traces: Traces) -> np.ndarray:
    held = np.empty(traces.shape, np.complex64 if np.iscomplexobj(traces[0]) else np.float32)
    for emitter in range(len(held)):
        held[emitter] = traces[emitter]
    return held
