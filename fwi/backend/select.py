"""Choosing a device, and saying why a GPU cannot be used."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal, TypeVar

from fwi.backend.cpu import CpuDevice
from fwi.backend.device import Device
from fwi.errors import InputError

DeviceName = Literal["auto", "cpu", "cuda"]
T = TypeVar("T")
log = logging.getLogger(__name__)
_PCI_DEVICES, _NVIDIA = Path("/sys/bus/pci/devices"), "0x10de"


class NoGpu(InputError):
    """The machine has no NVIDIA card, or fwi was installed without CUDA. Nothing is broken."""


def _has_card() -> bool:
    return any(path.read_text().strip() == _NVIDIA for path in _PCI_DEVICES.glob("*/vendor"))


def count_gpus() -> int:
    """The number of visible GPUs. Raises InputError, with the remedy, if none can be used."""
    try:
        import cupy
    except Exception as error:  # a wrong install fails in many ways
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise NoGpu(
                "CuPy is not installed. In the project's folder, run `pip install '.[cuda12]'`, "
                "or '.[cuda13]' for CUDA 13"
            ) from None
        cause = " ".join(str(error).replace("==", "").split())
        raise InputError(
            f"CuPy is installed, but does not import ({type(error).__name__}: {cause})"
        ) from None
    runtime = cupy.cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        if runtime.driverGetVersion() == 0:
            raise (InputError if _has_card() else NoGpu)(
                "there is no NVIDIA driver. Install version 525 or later (580 for CUDA 13)"
            ) from None
        raise InputError(
            f"CUDA does not start ({error}). Check `nvidia-smi` and CUDA_VISIBLE_DEVICES; "
            "CUDA 12 needs driver 525 or later, and CUDA 13 needs 580"
        ) from None
    if count == 0:
        raise InputError("no GPU is visible. Check `nvidia-smi` and CUDA_VISIBLE_DEVICES")
    return count


def visible_gpus() -> list[str]:
    """What CUDA_VISIBLE_DEVICES must be for a process to see just one of this one's GPUs."""
    count, inherited = count_gpus(), os.environ.get("CUDA_VISIBLE_DEVICES")
    names = [name.strip() for name in inherited.split(",")] if inherited else range(count)
    return [str(name) for name in names][:count]


def is_device_fault(error: BaseException) -> bool:
    """Whether CUDA itself failed, after which a process can no longer use its GPU."""
    return type(error).__name__ in ("CUDARuntimeError", "CUDADriverError", "CuFFTError")


def open_gpu(index: int = 0, graph: bool | None = None) -> Device:
    count_gpus()
    try:
        from fwi.backend.cuda import CudaDevice

        return CudaDevice(index, graph=graph)
    except Exception as error:  # CuPy's loader and compiler share no narrower base class
        raise InputError(
            f"the GPU does not work ({type(error).__name__}: {error}). The extras cuda12 and "
            "cuda13 install the CUDA libraries that it needs"
        ) from error


def on_gpu(name: DeviceName, action: Callable[[], T]) -> T | None:
    """The result of an action that needs a GPU, or None if the CPU is to be used."""
    if name != "cpu":
        try:
            return action()
        except InputError as error:
            if name == "cuda":
                raise InputError(
                    f"compute.device is cuda, but {error}; or set compute.device: cpu."
                ) from None
            log.info("Not using a GPU: %s.", error)
    return None


def open_device(name: DeviceName, threads: int, graph: bool | None = None) -> Device:
    return on_gpu(name, lambda: open_gpu(0, graph)) or CpuDevice(threads)
