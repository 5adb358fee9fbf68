"""A GPU as a device: CuPy arrays, cuFFT plans, and the kernels compiled by NVRTC.

Everything runs on the current stream, so launches and copies keep their order with no waiting.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import cupy
import cupyx
import numpy as np
from cupy.cuda import cufft
from cupyx.scipy.fft import get_fft_plan
from numpy.typing import DTypeLike

from fwi.backend.cuda_launch import NVRTC_OPTIONS, cuda_source, launch_shape
from fwi.backend.device import Buffer, Device, Launch, Transforms
from fwi.backend.library_fft import LibraryTransforms
from fwi.backend.signatures import takes_step, typed_arguments
from fwi.errors import InputError

# A launch of fewer cells than this is bound by its latency, not by the GPU.
_BUSY_CELLS = 4_000_000
_MOST_SHOTS = 32


def _too_small(error: Exception) -> InputError:
    return InputError(
        f"compute.device: the GPU has too little free memory ({error}). Use a coarser spacing, "
        "stop other programs on the GPU, or set compute.device: cpu."
    )


class CufftTransforms(LibraryTransforms):
    def __init__(self, device: Device, shots: int, shape: tuple[int, ...]) -> None:
        super().__init__(device, shots, shape)
        axes = tuple(range(1, len(shape) + 1))
        try:
            self._to_spectrum = get_fft_plan(
                device.zeros((shots, *shape)), axes=axes, value_type="R2C"
            )
            # Without `shape`, an odd last axis would be planned one shorter.
            self._to_field = get_fft_plan(
                self._spectrum(0), shape=shape, axes=axes, value_type="C2R"
            )
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise _too_small(error) from None

    def _forward(self, field: Buffer, spectrum: Buffer) -> Launch:
        return partial(self._to_spectrum.fft, field, spectrum, cufft.CUFFT_FORWARD)

    def _inverse(self, spectrum: Buffer, field: Buffer) -> Launch:
        return partial(self._to_field.fft, spectrum, field, cufft.CUFFT_INVERSE)


class CudaDevice(Device):
    """The GPU with this index, which becomes the calling thread's current one.

    With `graph`, each time loop is captured once as a CUDA graph, and then launched whole.
    """

    def __init__(self, index: int = 0, real: DTypeLike = np.float32, graph: bool = False) -> None:
        self.real, self._graph = np.dtype(real), graph
        cupy.cuda.Device(index).use()
        model = cupy.cuda.runtime.getDeviceProperties(index)["name"].decode()
        self.name = f"cuda:{index} ({model})"
        self._module = cupy.RawModule(code=cuda_source(self.real), options=NVRTC_OPTIONS)
        self._module.compile()

    def zeros(self, shape: Sequence[int], dtype: DTypeLike | None = None) -> Buffer:
        try:
            return cupy.zeros(tuple(shape), self.real if dtype is None else dtype)
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise _too_small(error) from None

    def write(self, buffer: Buffer, values: np.ndarray) -> None:
        buffer.set(np.ascontiguousarray(np.broadcast_to(values, buffer.shape), buffer.dtype))

    def read(self, buffer: Buffer) -> np.ndarray:
        return buffer.get()

    def kernel(self, name: str, extent: tuple[int, ...], *arguments: Any) -> Launch:
        values = tuple(typed_arguments(name, arguments, self.real, cupy.ndarray))
        function = self._module.get_function(f"fwi_{name}")
        grid, block = launch_shape(extent)
        if takes_step(name):
            return lambda step: function(grid, block, (np.int64(step), *values))
        return partial(function, grid, block, values)

    def transforms(self, shots: int, shape: tuple[int, ...]) -> Transforms:
        return CufftTransforms(self, shots, shape)

    def shots_per_launch(self, cells: int) -> int:
        return min(max(_BUSY_CELLS // cells, 1), _MOST_SHOTS)

    def split(self, cells: int, tasks: int) -> list[Device]:
        return [self]

    def free_memory(self) -> int:
        return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()

    def capture(self, loop: Launch) -> Launch | None:
        if not self._graph:
            return None
        # The default stream cannot be captured, but a graph can be launched on it.
        stream = cupy.cuda.Stream(non_blocking=True)
        with stream:
            stream.begin_capture()
            try:
                loop()
            finally:
                graph = stream.end_capture()
        return lambda: graph.launch()

    def staging(self, like: Buffer) -> np.ndarray:
        return cupyx.empty_pinned(like.shape, like.dtype)

    def spill(self, buffer: Buffer, staged: np.ndarray) -> None:
        buffer.get(out=staged, blocking=False)

    def fetch(self, buffer: Buffer, staged: np.ndarray) -> None:
        buffer.set(staged)
