"""Calls of the CPU's kernels, which run at once or are written down to run together.

A time loop that runs as one program holds Python's lock for none of its steps, so that shots on
small grids can run side by side.
"""

import ctypes
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from fwi.backend.device import Launch

_STEP = 3  # its place among a call's words, after the kernel, the length and the threads


class _Recording(threading.local):
    program: bytearray | None = None
    calls: set["Call"]


_recording = _Recording()


def _word(value: Any) -> bytes:
    value = value.ctypes.data if isinstance(value, np.ndarray) else value or 0
    return (value if isinstance(value, np.generic) else np.uint64(value)).tobytes().ljust(8, b"\0")


class Call:
    """Arguments are arrays, None, NumPy scalars of their parameter's type, and whole numbers.

    The call keeps them alive, and `owners` too.
    """

    def __init__(
        self, library: ctypes.CDLL, name: str, arguments: Sequence[Any], owners: object = None
    ) -> None:
        self._kept, self._run = (arguments, owners), library.fwi_run
        kernel = ctypes.cast(library[f"fwi_{name}"], ctypes.c_void_p).value
        words = b"".join(map(_word, (kernel, len(arguments) + 2, *arguments)))
        self._words = (ctypes.c_int64 * (len(words) // 8)).from_buffer_copy(words)

    def __call__(self, step: int | None = None) -> None:
        if step is not None:
            self._words[_STEP] = step
        if _recording.program is None:
            self._run(self._words, 0, 0)
        else:
            _recording.program.extend(bytes(self._words))
            _recording.calls.add(self)


def recorded(library: ctypes.CDLL, loop: Launch) -> Launch:
    """One launch for the calls that `loop` makes, which are not run."""
    program, calls = bytearray(), set[Call]()
    _recording.program, _recording.calls = program, calls
    try:
        loop()
    finally:
        _recording.program, _recording.calls = None, set()
    words = (ctypes.c_int64 * (len(program) // 8)).from_buffer(program)

    def run(_alive: set[Call] = calls) -> None:
        at = 0
        while at < len(words):
            at = library.fwi_run(words, at, len(words))

    return run
