"""Two GPUs, of which CUDA_VISIBLE_DEVICES picks some. Tests may change the module's values."""

import os

capacity, used, driver = 2**30, 0, 12090


class CUDARuntimeError(RuntimeError):
    pass


def _visible():
    return [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "0,1").split(",") if name]


def driverGetVersion():
    return driver


def getDeviceCount():
    if not driver:
        raise CUDARuntimeError("cudaErrorInsufficientDriver")
    if not _visible():
        raise CUDARuntimeError("cudaErrorNoDevice")
    return len(_visible())


def getDeviceProperties(device):
    return {"name": f"stand-in {_visible()[device]}".encode()}


def memGetInfo():
    return capacity - used, capacity
