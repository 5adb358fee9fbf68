"""cuFFT's real plans: unnormalised, and the inverse needs Hermitian input and destroys it."""

import ctypes
import logging
from dataclasses import dataclass
from functools import partial
from itertools import count
from math import prod

import numpy as np
import scipy.fft

from testbed.mock_cuda.linking import built
from testbed.mock_cuda.machine import Fault, Machine

_INVALID_VALUE = 4
_INT, _POINTER, _INTS = ctypes.c_int, ctypes.c_void_p, ctypes.POINTER(ctypes.c_int)
# By cuFFT's code: the real type, and whether the transform is forward.
_TYPES = {0x2A: ("f4", True), 0x2C: ("f4", False), 0x6A: ("f8", True), 0x6C: ("f8", False)}
_plans, _handles, _callbacks = {}, count(1), []


def _at(address, shape, dtype):
    size = prod(shape) * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(address), dtype).reshape(shape)


@dataclass
class _Plan:
    shape: tuple[int, ...] = ()
    """With the batch first."""
    real: str = "f4"
    is_forward: bool = True
    stream: int = 0

    def run(self, source, target):
        axes, size = tuple(range(1, len(self.shape))), self.shape[-1]
        field = _at(source if self.is_forward else target, self.shape, self.real)
        bins = (*self.shape[:-1], size // 2 + 1)
        spectrum = _at(target if self.is_forward else source, bins, np.result_type(self.real, "c8"))
        if self.is_forward:
            spectrum[...] = scipy.fft.rfftn(field, axes=axes)
            return
        edges = spectrum[..., [0] if size % 2 else [0, -1]]
        mirrored = np.roll(np.flip(edges, axes[:-1]), 1, axes[:-1]).conj()
        if np.abs(edges - mirrored).max() > 1e-4 * np.abs(spectrum).max():
            raise Fault("the input of an inverse transform is not Hermitian")
        field[...] = scipy.fft.irfftn(spectrum, self.shape[1:], axes, norm="forward")
        spectrum.fill(np.nan)


def _create(handle):
    handle[0] = next(_handles)
    _plans[handle[0]] = _Plan()


def _make(handle, rank, sizes, _in, _step, in_size, _out, _stride, out_size, kind, batch, area):
    Machine.current.refuse_in_capture("planning")
    shape, (real, is_forward) = tuple(sizes[:rank]), _TYPES[kind]
    packed = prod(shape), prod(shape[:-1]) * (shape[-1] // 2 + 1)
    assert (in_size, out_size) == (packed if is_forward else packed[::-1])
    _plans[handle] = _Plan((batch, *shape), real, is_forward)
    area[0] = int(Machine.current.work_area * np.dtype(real).itemsize * batch * prod(shape))


def _set_stream(handle, stream):
    _plans[handle].stream = stream


def _execute(handle, source, target):
    plan, machine = _plans[handle], Machine.current
    size = np.dtype(plan.real).itemsize
    for address in (source, target):
        machine.on_card(address, size * prod(plan.shape))
        assert address % (2 * size) == 0, "it is not aligned like a complex number"
    machine.submit("transforms", partial(plan.run, source, target), plan.stream)


_LAYOUT = _INTS, _INT, _INT
_FUNCTIONS = {
    "Create": (_create, _INTS),
    "Destroy": (_plans.pop, _INT),
    "SetAutoAllocation": (lambda *_: None, _INT, _INT),
    "SetWorkArea": (lambda *_: None, _INT, _POINTER),
    "SetStream": (_set_stream, _INT, _POINTER),
    "MakePlanMany": (
        *(_make, _INT, _INT, _INTS, *_LAYOUT, *_LAYOUT, _INT, _INT),
        ctypes.POINTER(ctypes.c_size_t),
    ),
    **{
        f"Exec{kind}": (_execute, _INT, _POINTER, _POINTER) for kind in ("R2C", "C2R", "D2Z", "Z2D")
    },
}


def _status(function, *arguments):
    try:
        function(*arguments)
    except (Fault, AssertionError) as error:
        logging.error("cuFFT's mock: %s", error)
        return _INVALID_VALUE
    return 0


def load():
    """A global library that is loaded first wins over the real one."""
    lines = []
    for name, (_, *types) in _FUNCTIONS.items():
        declared = ", ".join(f"{'int' if t is _INT else 'void*'} a{i}" for i, t in enumerate(types))
        passed = ", ".join(f"a{i}" for i in range(len(types)))
        lines.append(f"int (*to_{name})({declared});")
        lines.append(f"int cufft{name}({declared}) {{ return to_{name}({passed}); }}")
    library = built('extern "C" {\n' + "\n".join(lines) + "}", ctypes.RTLD_GLOBAL)
    for name, (function, *types) in _FUNCTIONS.items():
        _callbacks.append(ctypes.CFUNCTYPE(_INT, *types)(partial(_status, function)))
        entry = ctypes.cast(_callbacks[-1], _POINTER).value
        _POINTER.in_dll(library, f"to_{name}").value = entry
