"""Planned FFTW transforms, with their wisdom cached between runs."""

import contextlib
import os
import platform
import threading
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyfftw

from fwi.backend.device import Buffer, Device, Launch
from fwi.backend.library_fft import LibraryTransforms

_PLANNER = threading.Lock()


def _wisdom_file() -> Path:
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return root / "fwi" / f"fftw-{pyfftw.__version__}-{platform.node()}.wisdom"


@cache
def _load_wisdom() -> None:
    # Wisdom only saves planning time, so a cache that cannot be used is no error.
    with contextlib.suppress(OSError, IndexError):
        pyfftw.import_wisdom(tuple(_wisdom_file().read_bytes().split(b"\0")))


def _save_wisdom() -> None:
    with contextlib.suppress(OSError):
        path = _wisdom_file()
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(b"\0".join(pyfftw.export_wisdom()))
        draft.replace(path)


def plan_pair(
    shots: int, shape: tuple[int, ...], real: np.dtype, threads: int
) -> tuple[pyfftw.FFTW, pyfftw.FFTW]:
    """A measured real transform and its inverse, on arrays of their own."""
    field = pyfftw.empty_aligned((shots, *shape), real)
    bins = (shots, *shape[:-1], shape[-1] // 2 + 1)
    spectrum = pyfftw.empty_aligned(bins, np.result_type(real, np.complex64))
    plan = partial(pyfftw.FFTW, axes=range(1, len(bins)), flags=["FFTW_MEASURE"], threads=threads)
    with _PLANNER:
        _load_wisdom()
        pair = plan(field, spectrum), plan(spectrum, field, direction="FFTW_BACKWARD")
        _save_wisdom()
    return pair


def _execute(plan: pyfftw.FFTW, source: np.ndarray, target: np.ndarray) -> None:
    plan.update_arrays(source, target)
    plan.execute()


class FftwTransforms(LibraryTransforms):
    def __init__(self, device: Device, shots: int, shape: tuple[int, ...], threads: int) -> None:
        super().__init__(device, shots, shape)
        self._plans = plan_pair(shots, shape, device.real, threads)

    def _forward(self, field: Buffer, spectrum: Buffer) -> Launch:
        return partial(_execute, self._plans[0], field, spectrum)

    def _inverse(self, spectrum: Buffer, field: Buffer) -> Launch:
        return partial(_execute, self._plans[1], spectrum, field)
