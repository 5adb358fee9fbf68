"""The CPU as a device: NumPy arrays, and the kernels built at install."""

import ctypes
import os
from collections.abc import Sequence
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fwi.backend import blocked_fft
from fwi.backend.device import Buffer, Device, Launch, Transforms
from fwi.backend.signatures import KERNEL_FOLDER, takes_step, typed_arguments

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
_ALIGNMENT = 64
# Below this many cells a step is too short to share between threads.
_CELLS_PER_THREAD = 60_000
# Above this many, a second set of fields costs more memory than running side by side gains.
_LARGEST_SPLIT_GRID = 8_000_000


@cache
def _library(real: np.dtype, instructions: str) -> ctypes.CDLL:
    # Threads that spin at a barrier starve each other on a busy machine.
    os.environ.setdefault("GOMP_SPINCOUNT", "3000")
    return ctypes.CDLL(str(KERNEL_FOLDER / f"lib{real.name}_{instructions}.so"))


def instruction_sets() -> tuple[str, ...]:
    """The builds that this processor can run, the fastest last."""
    level = _library(np.dtype(np.float32), "baseline").fwi_instruction_level()
    return INSTRUCTION_SETS[: level + 1]


def _c_value(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data_as(ctypes.c_void_p)
    return None if value is None else np.ctypeslib.as_ctypes_type(value.dtype)(value)


class CpuDevice(Device):
    name = "cpu"

    def __init__(
        self, threads: int = 1, real: DTypeLike = np.float32, instructions: str | None = None
    ) -> None:
        self.threads, self.real = threads, np.dtype(real)
        fastest = instruction_sets()[-1] if self.real == np.float32 else "baseline"
        self.instructions = instructions or fastest
        self._library = _library(self.real, self.instructions)

    def zeros(self, shape: Sequence[int], dtype: DTypeLike | None = None) -> Buffer:
        dtype = self.real if dtype is None else np.dtype(dtype)
        size = prod(shape) * dtype.itemsize
        raw = np.zeros(size + 2 * _ALIGNMENT, np.uint8)  # see next_cell in kernels/step.h
        start = -raw.ctypes.data % _ALIGNMENT
        return raw[start : start + size].view(dtype).reshape(shape)

    def write(self, buffer: Buffer, values: np.ndarray) -> None:
        buffer[...] = values

    def read(self, buffer: Buffer) -> np.ndarray:
        return np.array(buffer)

    def kernel(self, name: str, extent: tuple[int, ...], *arguments: Any) -> Launch:
        return self._bind(name, name, arguments)

    def layered_step(self, extent: tuple[int, ...], *arguments: Any) -> Launch:
        return self._bind("relax_and_advance", "advance", arguments)

    def _bind(self, symbol: str, name: str, arguments: Sequence[Any]) -> Launch:
        """The function `symbol`, which has the parameters of the kernel `name`."""
        values = [_c_value(a) for a in typed_arguments(name, arguments, self.real, np.ndarray)]
        function = self._library[f"fwi_{symbol}"]
        function.restype = None
        if not takes_step(name):
            return partial(function, self.threads, *values)
        threads = self.threads
        return lambda step: function(threads, ctypes.c_int64(step), *values)

    def transforms(self, shots: int, shape: tuple[int, ...]) -> Transforms:
        if blocked_fft.supports(shape):
            return blocked_fft.BlockedTransforms(self, self._library, shape, self.threads)
        from fwi.backend.fftw import FftwTransforms  # slow to import, and rarely needed

        return FftwTransforms(self, shots, shape, self.threads)

    def shots_per_launch(self, cells: int) -> int:
        return 1

    def split(self, cells: int, tasks: int) -> list[Device]:
        parts = min(self.threads, tasks) if cells <= _LARGEST_SPLIT_GRID else 1
        threads = max(1, min(self.threads // parts, cells // _CELLS_PER_THREAD))
        return [CpuDevice(threads, self.real, self.instructions) for _ in range(parts)]

    def free_memory(self) -> None:
        return None
