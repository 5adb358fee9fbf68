"""cuFFT's real plans: unnormalised, and the inverse needs Hermitian input and destroys it."""

import cupy
import numpy as np
import scipy.fft
from cupy.cuda import cufft


class PlanNd:
    def __init__(self, real_shape, axes, real, forward):
        self._axes, self._forward = axes, forward
        bins = (*real_shape[:-1], real_shape[-1] // 2 + 1)
        sides = (real_shape, real), (bins, np.result_type(real, np.complex64))
        self._expected = sides if forward else sides[::-1]

    def fft(self, a, out, direction):
        for array, (shape, dtype) in zip((a, out), self._expected):
            is_device = isinstance(array, cupy.ndarray) and array.flags.c_contiguous
            if not is_device or array.shape != shape or array.dtype != dtype:
                raise TypeError(f"the plan is for contiguous {dtype} device arrays of {shape}")
            if array._values.ctypes.data % 8:
                raise ValueError("the array is not aligned like a complex number")
        if direction != (cufft.CUFFT_FORWARD if self._forward else cufft.CUFFT_INVERSE):
            raise ValueError("the direction does not match the plan")
        cupy.counts["transforms"] += 1
        cupy.cuda.submit(lambda: self._run(a, out))

    def _run(self, a, out):
        if self._forward:
            out._values[...] = scipy.fft.rfftn(a._values, axes=self._axes)
            return
        sizes = [out.shape[axis] for axis in self._axes]
        edges = a._values[..., [0, -1] if sizes[-1] % 2 == 0 else [0]]
        others = self._axes[:-1]
        mirrored = np.roll(np.flip(edges, others), 1, others).conj()
        if np.abs(edges - mirrored).max() > 1e-4 * np.abs(a._values).max():
            raise ValueError("the input of a C2R transform is not Hermitian")
        out._values[...] = scipy.fft.irfftn(a._values, sizes, self._axes, norm="forward")
        a._values.fill(np.nan)


def get_fft_plan(a, shape=None, axes=None, value_type="C2C"):
    if not isinstance(a, cupy.ndarray) or tuple(axes) != tuple(range(1, len(a.shape))):
        raise TypeError("plans are for device arrays with one leading batch axis")
    cupy.counts["allocations"] += 1
    if value_type == "R2C":
        return PlanNd(a.shape, axes, a.dtype, True)
    sizes = shape or (*a.shape[1:-1], 2 * (a.shape[-1] - 1))
    return PlanNd((a.shape[0], *sizes), axes, np.empty(0, a.dtype).real.dtype, False)
