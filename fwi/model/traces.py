"""Traces that are read one emitter at a time, so that a scan need not fit in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Protocol

import numpy as np


class Traces(Protocol):
    """(emitters, receivers, samples). A NumPy array is one. NaN marks a missing trace."""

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


Additions = dict[int, tuple[np.ndarray, np.ndarray]]
"""For some emitters: receivers, and what to add to the first samples of their traces."""


def with_additions(
    shot: np.ndarray, additions: Additions, emitter: int, sign: int = 1
) -> np.ndarray:
    shot = np.array(shot)
    if emitter in additions:
        receivers, values = additions[emitter]
        shot[receivers, : values.shape[1]] += sign * values
    return shot


def size_in_memory(traces: Traces) -> int:
    return 4 * prod(traces.shape)


def in_memory(traces: Traces) -> np.ndarray:
    held = np.empty(traces.shape, np.float32)
    for emitter in range(len(held)):
        held[emitter] = traces[emitter]
    return held
