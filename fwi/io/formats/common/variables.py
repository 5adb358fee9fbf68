"""Named arrays, behind one interface for MATLAB, NumPy and plain HDF5 files.

Shapes and axes are those that the file's own language shows. MATLAB's structs are flattened to
dotted names, and the parts of a cell array or a struct array are joined into one array.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from fwi.core.traces import LazyTraces, Traces
from fwi.errors import InputError

_MOST_LISTED = 16


@dataclass(frozen=True)
class Variable:
    """An array in a file.

    Attributes:
        shape: Its shape.
        read: This returns all its values, as real numbers.
        traces: This takes the indices of its emitter, receiver and time axes, and returns traces
            that are read a shot at a time.
    """

    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]
    traces: Callable[[tuple[int, ...]], Traces]

    def scalar(self) -> float:
        if prod(self.shape) != 1:
            raise InputError(f"expected one number, not shape {self.shape}")
        return float(self.read().item())


Found = tuple[str, Variable | str]
"""This pairs a name with its array, or with a description of what stands there instead."""


class Variables(dict[str, Variable]):
    """A file's arrays by name. `unread` describes whatever else it holds."""

    def __init__(self, found: Iterable[Found] = ()) -> None:
        every = dict(found)
        super().__init__({n: v for n, v in every.items() if isinstance(v, Variable)})
        self.unread = {n: v for n, v in every.items() if isinstance(v, str)}

    def __str__(self) -> str:
        """List the largest arrays, and what could not be read."""
        largest = sorted(self, key=lambda name: -prod(self[name].shape))[:_MOST_LISTED]
        unread = [f"{name} is {why}" for name, why in self.unread.items()][:_MOST_LISTED]
        text = ", ".join(f"{name} {self[name].shape}" for name in largest) or "no arrays"
        return f"{text}. Not read: {'; '.join(unread)}" if unread else text


def read_shot(values: np.ndarray, emitter: int) -> np.ndarray:
    return np.array(values[emitter], np.result_type(values.dtype, np.float32))


def as_real(values: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(values):
        raise InputError("only traces may be complex")
    return np.asarray(values, float)


def why_unusable(kind: str, ndim: int) -> str | None:
    """Describe an array that cannot be used, or return None. Only traces may be complex."""
    if kind == "c":
        return None if ndim == 3 else "a complex array, which only traces may be"
    return None if kind in "biuf" else "not an array of numbers"


def variable_or_reason(values: np.ndarray) -> Variable | str:
    return why_unusable(values.dtype.kind, values.ndim) or variable_in_memory(values)


def variable_in_memory(values: np.ndarray) -> Variable:
    def traces(order: tuple[int, ...]) -> Traces:
        ordered = values.transpose(order)
        return LazyTraces(ordered.shape, partial(read_shot, ordered))

    return Variable(values.shape, lambda: as_real(values), traces)
