"""A GPU as a device: CuPy arrays, cuFFT plans, and the kernels compiled by NVRTC.

Everything runs on the current stream, so launches and copies keep their order with no waiting.
"""

import gc
import logging
from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any

import cupy
import numpy as np
from cupy.cuda import cufft
from cupyx.scipy.fft import get_fft_plan
from numpy.typing import DTypeLike

from fwi.backend.cuda_launch import NVRTC_OPTIONS, cuda_source, launch_shape
from fwi.backend.device import Buffer, Device, Launch, Term, Transforms
from fwi.backend.library_fft import LibraryTransforms
from fwi.backend.signatures import takes_step, typed_arguments
from fwi.errors import InputError

log = logging.getLogger(__name__)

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

    With `graph`, a time loop that repeats is captured as a CUDA graph, and then launched whole.
    None does so on small grids. Either way, graphs are first compared with plain launches.
    """

    is_gpu = True

    def __init__(
        self, index: int = 0, real: DTypeLike = np.float32, graph: bool | None = None
    ) -> None:
        self.real = np.dtype(real)
        cupy.cuda.Device(index).use()
        model = cupy.cuda.runtime.getDeviceProperties(index)["name"].decode()
        self.name = f"cuda:{index} ({model})"
        self._module = cupy.RawModule(code=cuda_source(self.real), options=NVRTC_OPTIONS)
        self._module.compile()
        self._largest_graph = np.inf if graph else 2 * _BUSY_CELLS if graph is None else -1
        if graph is not False and (fault := self._graph_fault()):
            if graph:
                raise RuntimeError(f"{fault}; leave out compute.graph")
            log.info("Not using CUDA graphs: %s.", fault)
            self._largest_graph = -1
        elif graph is not False:
            log.info("CUDA graphs pass their check: using them%s.", " on small grids" * (not graph))

    def __str__(self) -> str:
        runtime = cupy.cuda.runtime
        free, total = (f"{size / 1e9:.1f}" for size in runtime.memGetInfo())
        driver, library = (
            f"{code // 1000}.{code % 1000 // 10}"
            for code in (runtime.driverGetVersion(), runtime.runtimeGetVersion())
        )
        graphs = "graphs in use" if self._largest_graph > 0 else "no graphs"
        return f"{self.name}: {free} of {total} GB free, CUDA {library}, driver {driver}, {graphs}"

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

    def release(self) -> None:
        # The pool would carve small arrays out of a large block, which then pin all of it.
        gc.collect()
        cupy.get_default_memory_pool().free_all_blocks()

    def capture(self, loop: Launch, cells: int = 0) -> Launch | None:
        if cells > self._largest_graph:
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
        # Not from CuPy's pool, which rounds each block up to a power of two, and keeps it.
        try:
            memory = cupy.cuda.PinnedMemoryPointer(cupy.cuda.PinnedMemory(like.nbytes), 0)
        except cupy.cuda.runtime.CUDARuntimeError as error:
            raise InputError(
                f"compute.memory: the host cannot pin more memory for the GPU ({error}). Set a "
                "lower compute.memory, or invert.gradient.method: checkpoints."
            ) from None
        return np.frombuffer(memory, like.dtype, prod(like.shape)).reshape(like.shape)

    def spill(self, buffer: Buffer, staged: np.ndarray) -> None:
        buffer.get(out=staged, blocking=False)

    def fetch(self, buffer: Buffer, staged: np.ndarray) -> None:
        buffer.set(staged)

    def _graph_fault(self) -> str | None:
        """A graph of transforms and kernels must give the same bits as they do, for new input."""
        shape = 2, 12, 10, 16
        field, other, weights = self.zeros(shape), self.zeros(shape), self.zeros(shape[1:])
        terms = [Term(0, 0, lambda k: np.cos(k[0]) + np.cos(k[2]))]
        smooth = self.transforms(shape[0], shape[1:]).plan([field], terms, [other])
        rows = shape[0], shape[1] * shape[2], shape[3]
        weigh = self.kernel("weigh", (rows[0] * rows[1], rows[2]), field, other, weights, *rows)

        def loop() -> None:
            for _ in range(3):
                smooth()
                weigh()

        def result(launch: Launch, seed: int) -> np.ndarray:
            for buffer in (field, weights):
                self.write(buffer, np.random.default_rng(seed).random(buffer.shape))
            launch()
            return self.read(field)

        plain = [result(loop, seed) for seed in (0, 1)]
        try:
            graph = self.capture(loop)
            assert graph is not None
            is_same = all(np.array_equal(result(graph, seed), plain[seed]) for seed in (0, 1))
        except RuntimeError as error:
            return f"a graph failed ({error})"
        return None if is_same else "a graph's result differs from that of plain launches"
