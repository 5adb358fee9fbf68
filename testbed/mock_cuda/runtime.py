"""The calls of CUDA's runtime and driver that CuPy makes for fwi, under CuPy's names for them."""

import ctypes
from functools import cache, partial
from itertools import count

import numpy as np

from testbed.mock_cuda.kernels import Kernel
from testbed.mock_cuda.machine import Fault, Machine

_NO_MEMORY, _NO_DRIVER, _NO_DEVICE, _INVALID_DEVICE = 2, 35, 100, 101
_TO_CARD, _TO_HOST = 1, 2
_ATTRIBUTES = {75: 8, 76: 0}  # the compute capability
_handles = count(1000)


def _error(status):
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    return CUDARuntimeError(status)


def _ignored(*arguments):
    return None


@cache
def _noise():
    """What a dry card gives back."""
    return np.random.default_rng(0).standard_normal(2**20, np.float32)


class Runtime:
    _ensure_context = streamDestroy = graphDestroy = _ignored

    def __init__(self):
        self._graphs = {}

    def driverGetVersion(self):
        return Machine.current.driver

    def runtimeGetVersion(self):
        return 12090

    def getDeviceCount(self):
        if Machine.current.driver < 12000:
            raise _error(_NO_DRIVER)
        if not Machine.current.visible:
            raise _error(_NO_DEVICE)
        return len(Machine.current.visible)

    def getDevice(self):
        return Machine.current.index

    def setDevice(self, index):
        if index >= len(Machine.current.visible):
            raise _error(_INVALID_DEVICE)
        if index != Machine.current.index:
            Machine.current.wait()
        Machine.current.index = index

    def getDeviceProperties(self, index):
        return {"name": f"mock {Machine.current.visible[index]}".encode()}

    def deviceGetAttribute(self, attribute, index):
        return _ATTRIBUTES.get(attribute, 1024)

    def memGetInfo(self):
        machine = Machine.current
        return int(machine.capacity - machine.memory.used), int(machine.capacity)

    def malloc(self, size):
        machine = Machine.current
        machine.refuse_in_capture("an allocation")
        if size > self.memGetInfo()[0]:
            raise _error(_NO_MEMORY)
        machine.counts["allocations"] += 1
        return machine.memory.allocate(size, not machine.is_dry, not machine.is_dry)

    def hostAlloc(self, size, flags):
        Machine.current.counts["allocations"] += 1
        return Machine.current.pinned.allocate(size, not Machine.current.is_dry)

    def free(self, address):
        Machine.current.wait()
        for heap in (*Machine.current.heaps, Machine.current.pinned):
            heap.free(address)

    freeHost = free

    def memsetAsync(self, address, value, size, stream):
        Machine.current.on_card(address, size)
        Machine.current.submit("fills", partial(ctypes.memset, address, value, size), stream, 0)

    def memcpyAsync(self, target, source, size, kind, stream):
        machine, copy = Machine.current, partial(ctypes.memmove, target, source, size)
        for address in {_TO_CARD: [target], _TO_HOST: [source]}.get(kind, [target, source]):
            machine.on_card(address, size)
        if kind not in (_TO_CARD, _TO_HOST):
            return machine.submit("device copies", copy, stream, 0)
        machine.refuse_in_capture("a copy of the host's memory")
        if machine.pinned.start_of(source if kind == _TO_CARD else target, size):
            return machine.submit("pinned copies", copy, stream, 0)
        # A copy of pageable memory waits for the stream.
        machine.counts["host copies"] += 1
        machine.wait()
        if not machine.is_dry:
            return copy()
        for offset in range(0, size * (kind == _TO_HOST), _noise().nbytes):
            part = min(size - offset, _noise().nbytes)
            ctypes.memmove(target + offset, _noise().ctypes.data, part)

    def memcpy(self, target, source, size, kind):
        self.memcpyAsync(target, source, size, kind, 0)
        Machine.current.wait()

    def streamSynchronize(self, stream):
        Machine.current.refuse_in_capture("a wait")
        Machine.current.counts["synchronisations"] += 1
        Machine.current.wait()

    def streamCreateWithFlags(self, flags, priority=0):
        return next(_handles)

    streamCreateWithPriority = streamCreateWithFlags

    def streamIsCapturing(self, stream):
        return Machine.current.captured is not None

    def streamBeginCapture(self, stream, mode=None):
        if not stream:
            raise Fault("the default stream cannot be captured")
        Machine.current.captured = []

    def streamEndCapture(self, stream):
        machine, graph = Machine.current, next(_handles)
        self._graphs[graph] = machine.captured[: None if machine.graphs_work else -1]
        machine.captured = None
        return graph

    def graphInstantiate(self, graph):
        return graph

    def graphLaunch(self, graph, stream):
        work = self._graphs[graph]
        Machine.current.submit("graphs", lambda: [action() for action in work], stream, len(work))

    def graphExecDestroy(self, graph):
        self._graphs.pop(graph, None)


class Driver:
    """NVRTC's binary cannot run here, so a module is its `source`, built again for the host."""

    moduleUnload = _ignored

    def __init__(self):
        self.source, self._objects = "", {}

    def _handle(self, value):
        self._objects[handle := next(_handles)] = value
        return handle

    def moduleLoadData(self, binary):
        return self._handle(self.source)

    def moduleGetFunction(self, module, name):
        return self._handle(Kernel(self._objects[module], name))

    def launchKernel(self, function, gx, gy, gz, bx, by, bz, shared, stream, arguments, extra):
        if gx >= 2**31 or gy > 65535 or bx * by > 1024 or (gz, bz, shared) != (1, 1, 0):
            raise Fault(f"an invalid launch: {gx} x {gy} blocks of {bx} x {by}")
        machine, kernel = Machine.current, self._objects[function]
        run = None if machine.is_dry else kernel.bound(machine, (gx, gy, bx, by), arguments)
        machine.submit("kernels", run, stream)
