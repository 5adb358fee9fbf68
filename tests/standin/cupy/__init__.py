"""A strict stand-in for the part of CuPy that fwi uses. It runs CUDA kernels on the host.

Where CuPy would silently misread an argument, this raises. It cannot show races, the ordering
of streams, cuFFT's own behaviour, or speed.
"""

import weakref
from types import SimpleNamespace

import numpy as np

from . import cuda
from .cuda import counts, memory, runtime

_GUARD = 64
_POISON = 0xFF  # NaN as a float, -1 as an integer


class ndarray:
    """Device memory, with poisoned bytes on both sides."""

    def __init__(self, values, block):
        self._values, self._block = values, block
        self.shape, self.dtype, self.size = values.shape, values.dtype, values.size
        self.flags = SimpleNamespace(c_contiguous=values.flags.c_contiguous)

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __len__(self):
        return len(self._values)

    def __getitem__(self, index):
        return ndarray(self._values[index], self._block)

    def __setitem__(self, index, source):
        if not isinstance(source, ndarray):
            raise TypeError("a host array cannot be assigned to a device array")
        counts["device copies"] += 1
        cuda.submit(lambda: self._values.__setitem__(index, source._values))

    def view(self, dtype=None):
        return ndarray(self._values.view(dtype), self._block)

    def fill(self, value):
        cuda.submit(lambda: self._values.fill(value))

    def set(self, arr, stream=None):
        self._check_transfer(arr)
        counts["pinned copies" if is_pinned(arr) else "host copies"] += 1
        self._values[...] = arr

    def get(self, stream=None, order="C", out=None, blocking=True):
        if not blocking and not is_pinned(out):
            raise RuntimeError("a copy that does not block needs pinned memory")
        cuda.refuse_in_capture()
        counts["host copies" if blocking else "pinned copies"] += 1
        counts["synchronisations"] += blocking
        if out is None:
            return self._values.copy()
        self._check_transfer(out)
        out[...] = self._values
        return out

    def _check_transfer(self, host):
        cuda.refuse_in_capture()
        if not isinstance(host, np.ndarray) or host.dtype != self.dtype:
            raise TypeError("the host array has another type")
        if host.shape != self.shape or not self.flags.c_contiguous:
            raise ValueError("the host array has another shape, or the device array is strided")

    def check_guards(self):
        if (self._block[:_GUARD] != _POISON).any() or (self._block[-_GUARD:] != _POISON).any():
            raise runtime.CUDARuntimeError("cudaErrorIllegalAddress: a write outside an array")


pinned = weakref.WeakValueDictionary()


def is_pinned(array):
    return pinned.get(id(array)) is array and array is not None


def _release(size):
    runtime.used -= size


def zeros(shape, dtype=float, order="C"):
    cuda.refuse_in_capture()
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if runtime.used + size > runtime.capacity:
        raise memory.OutOfMemoryError(f"Out of memory allocating {size} bytes")
    counts["allocations"] += 1
    runtime.used += size
    block = np.full(size + 2 * _GUARD, _POISON, np.uint8)
    block[_GUARD:-_GUARD] = 0
    weakref.finalize(block, _release, size)
    return ndarray(block[_GUARD:-_GUARD].view(dtype).reshape(shape), block)


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


from ._kernels import RawModule  # noqa: E402  (it needs ndarray)

__all__ = ["RawModule", "cuda", "get_default_memory_pool", "ndarray", "zeros"]
