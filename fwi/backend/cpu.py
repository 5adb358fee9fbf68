"""The CPU as a device: NumPy arrays, and the kernels built at install."""

import ctypes
import sys
from collections.abc import Sequence
from functools import cache
from itertools import count
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fwi.backend import blocked_fft
from fwi.backend.device import Buffer, Device, Launch, Transforms
from fwi.backend.programs import Call, recorded
from fwi.backend.signatures import KERNEL_FOLDER, takes_step, typed_arguments

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
_ALIGNMENT, _PAGE = 64, 4096
# Below this many cells a step is too short to share between threads.
_CELLS_PER_THREAD = 60_000
# Above this many, a second set of fields costs more memory than running side by side gains.
_LARGEST_SPLIT_GRID = 8_000_000


@cache
def _library(real: np.dtype, instructions: str) -> ctypes.CDLL:
    suffix = {"win32": "dll", "darwin": "dylib"}.get(sys.platform, "so")
    library = ctypes.CDLL(str(KERNEL_FOLDER / f"lib{real.name}_{instructions}.{suffix}"))
    library.fwi_run.argtypes = ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64
    library.fwi_run.restype = ctypes.c_int64
    return library


def instruction_sets() -> tuple[str, ...]:
    """The builds that this processor can run, the fastest last."""
    level = _library(np.dtype(np.float32), "baseline").fwi_instruction_level()
    return INSTRUCTION_SETS[: level + 1]


class CpuDevice(Device):
    name = "cpu"

    def __init__(
        self, threads: int = 1, real: DTypeLike = np.float32, instructions: str | None = None
    ) -> None:
        self.threads, self.real = threads, np.dtype(real)
        fastest = instruction_sets()[-1] if self.real == np.float32 else "baseline"
        self.instructions = instructions or fastest
        self._library = _library(self.real, self.instructions)
        self._uses_fftw, self._places = False, count(0, 5 * _ALIGNMENT)

    def zeros(self, shape: Sequence[int], dtype: DTypeLike | None = None) -> Buffer:
        dtype = self.real if dtype is None else np.dtype(dtype)
        size = prod(shape) * dtype.itemsize
        # Fields that begin at one place in their pages would all compete for one set of the cache.
        period, place = (_PAGE, next(self._places)) if size > 16 * _PAGE else (_ALIGNMENT, 0)
        raw = np.zeros(size + period + _ALIGNMENT, np.uint8)  # see next_cell in kernels/step.h
        start = (place - raw.ctypes.data) % period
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
        values = typed_arguments(name, arguments, self.real, np.ndarray)
        return Call(self._library, symbol, [self.threads, *[0] * takes_step(name), *values])

    def run(self, name: str, *arguments: np.ndarray | int) -> None:
        """A kernel that only the CPU has. Its arrays hold int32, or this device's precision."""
        kinds = np.int32, self.real, np.result_type(self.real, np.complex64)
        for array in (value for value in arguments if isinstance(value, np.ndarray)):
            if array.dtype not in kinds or not array.flags.c_contiguous:
                raise TypeError(f"{name} cannot take an array of {array.dtype}, or a strided one")
        Call(self._library, name, [self.threads, *arguments])()

    @property
    def lanes(self) -> int:
        """The numbers in one of its vectors."""
        return self._library.fwi_fft_lanes()

    def capture(self, loop: Launch, cells: int = 0) -> Launch | None:
        return None if self._uses_fftw else recorded(self._library, loop)

    def transforms(self, shots: int, shape: tuple[int, ...]) -> Transforms:
        if blocked_fft.supports(shape):
            return blocked_fft.BlockedTransforms(self, self._library, shape, self.threads)
        from fwi.backend.fftw import FftwTransforms  # slow to import, and rarely needed

        self._uses_fftw = True
        return FftwTransforms(self, shots, shape, self.threads)

    def shots_per_launch(self, cells: int) -> int:
        return 1

    def split(self, cells: int, tasks: int) -> list[Device]:
        parts = min(self.threads, tasks) if cells <= _LARGEST_SPLIT_GRID else 1
        threads = max(1, min(self.threads // parts, cells // _CELLS_PER_THREAD))
        return [CpuDevice(threads, self.real, self.instructions) for _ in range(parts)]

    def free_memory(self) -> None:
        return None
