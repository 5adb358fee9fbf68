from . import cufft, memory, runtime

__all__ = ["Device", "cufft", "memory", "runtime"]


class Device:
    def __init__(self, device=None):
        self.id = device

    def use(self):
        if self.id >= runtime.getDeviceCount():
            raise runtime.CUDARuntimeError("cudaErrorInvalidDevice")
