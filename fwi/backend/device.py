"""What the solver needs of a device. Everything above this layer is written once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike

Buffer = Any
"""An array on the device. Only the device reads or writes it."""

Launch = Callable[..., Any]
"""A kernel with its arguments bound. It takes the step if the kernel does, else nothing."""

Symbol = Callable[[Sequence[np.ndarray]], np.ndarray]
"""A Fourier multiplier as a function of the wavenumbers per axis, in radians per cell."""


@dataclass(frozen=True)
class Term:
    """outputs[output] += IFFT symbol FFT inputs[input]."""

    input: int
    output: int
    symbol: Symbol


class Transforms(Protocol):
    """FFT plans and work space for fields of one shape, (shots, *grid)."""

    def plan(
        self, inputs: Sequence[Buffer], terms: Sequence[Term], outputs: Sequence[Buffer]
    ) -> Launch:
        """Bind Fourier multipliers to fields. Equal symbols share their table."""

    def refresh(self) -> None:
        """Evaluate the symbols again, after a change to what they depend on."""


class Device(ABC):
    """Arrays, kernel launches and FFT plans, in one floating-point precision."""

    name: str
    real: np.dtype
    is_gpu = False

    @abstractmethod
    def zeros(self, shape: Sequence[int], dtype: DTypeLike | None = None) -> Buffer: ...

    @abstractmethod
    def write(self, buffer: Buffer, values: np.ndarray) -> None:
        """Copy from the host, converting the type."""

    @abstractmethod
    def read(self, buffer: Buffer) -> np.ndarray:
        """A copy on the host."""

    @abstractmethod
    def kernel(self, name: str, extent: tuple[int, ...], *arguments: Any) -> Launch:
        """Bind a kernel. `extent` is (rows, columns) or (items,), as the kernel loops."""

    def layered_step(self, extent: tuple[int, ...], *arguments: Any) -> Launch:
        """`relax_layer` and then `advance`, whose arguments these are."""
        now, before, _force, _stiffness, *layer = arguments
        relax = self.kernel("relax_layer", extent, now, before, *layer)
        return in_order([relax, self.kernel("advance", extent, *arguments)])

    @abstractmethod
    def transforms(self, shots: int, shape: tuple[int, ...]) -> Transforms: ...

    @abstractmethod
    def shots_per_launch(self, cells: int) -> int:
        """How many shots on a grid of this size keep the device busy."""

    @abstractmethod
    def split(self, cells: int, tasks: int) -> list["Device"]:
        """Parts of this device that run shots side by side faster than the whole does in turn."""

    @abstractmethod
    def free_memory(self) -> int | None:
        """Bytes left on the device, or None if it works in the host's memory."""

    def release(self) -> None:
        """Give back the memory of the buffers that are no longer in use."""
        return None

    def staging(self, like: Buffer) -> np.ndarray:
        """Host memory for `spill` and `fetch`."""
        return np.empty(like.shape, like.dtype)

    def spill(self, buffer: Buffer, staged: np.ndarray) -> None:
        """Queue a copy to the host, in order with the launches."""
        staged[...] = buffer

    def fetch(self, buffer: Buffer, staged: np.ndarray) -> None:
        """Queue a copy from the host, in order with the launches."""
        buffer[...] = staged

    def capture(self, loop: Launch, cells: int = 0) -> Launch | None:
        """One launch for all that `loop` makes, which are not run; None if there is no such way,
        or if launches on so many cells gain nothing by it."""
        return None

    def upload(self, values: np.ndarray, dtype: DTypeLike | None = None) -> Buffer:
        buffer = self.zeros(values.shape, dtype)
        self.write(buffer, values)
        return buffer

    def clear(self, buffer: Buffer) -> None:
        buffer.fill(0)

    def copy(self, target: Buffer, source: Buffer) -> None:
        target[...] = source


def in_order(launches: Sequence[Launch]) -> Launch:
    """One launch that runs several."""
    if len(launches) == 1:
        return launches[0]

    def run() -> None:
        for launch in launches:
            launch()

    return run
