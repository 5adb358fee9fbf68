from collections import Counter

from . import cufft, memory, runtime

counts = Counter()

__all__ = ["Device", "Stream", "cufft", "memory", "runtime"]


class Device:
    def __init__(self, device=None):
        self.id = device

    def use(self):
        if self.id >= runtime.getDeviceCount():
            raise runtime.CUDARuntimeError("cudaErrorInvalidDevice")


class Stream:
    """While it captures, device work is noted and not done, and anything else is refused."""

    current = None

    def __init__(self, null=False, non_blocking=False):
        self._non_blocking, self.captured = non_blocking, None

    def __enter__(self):
        Stream.current = self

    def __exit__(self, *error):
        Stream.current = None

    def begin_capture(self, mode=None):
        if not self._non_blocking or Stream.current is not self:
            raise runtime.CUDARuntimeError("cudaErrorStreamCaptureImplicit")
        self.captured = []

    def end_capture(self):
        work, self.captured = self.captured, None
        return Graph(work)


class Graph:
    def __init__(self, work):
        self._work = work

    def launch(self, stream=None):
        counts["launches"] += 1
        for action in self._work:
            action()


def is_capturing():
    return Stream.current is not None and Stream.current.captured is not None


def submit(action):
    if is_capturing():
        Stream.current.captured.append(action)
    else:
        counts["launches"] += 1
        action()


def refuse_in_capture():
    if is_capturing():
        raise runtime.CUDARuntimeError("cudaErrorStreamCaptureUnsupported")
