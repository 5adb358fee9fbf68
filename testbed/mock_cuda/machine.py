"""The state behind the mock: cards, their memory, and the work that is queued on them."""

import os
import time
from bisect import bisect_right, insort
from collections import Counter
from dataclasses import dataclass, field
from itertools import count
from typing import ClassVar

import numpy as np

_ALIGNMENT, _GUARD = 512, 64
_POISON = 0xFF  # NaN as a float, -1 as an integer
_DRY_ADDRESSES = count(2**50, 2**40)


class Fault(RuntimeError):
    """What a GPU would get wrong in silence, or refuse."""


class Heap:
    """Allocations by their address. Each is poisoned, and so are some bytes on both sides."""

    def __init__(self):
        self._starts, self._blocks = [], {}
        self.used = self.peak = 0

    def allocate(self, size, is_touched=True, is_real=True):
        raw = np.empty(size + _ALIGNMENT + 2 * _GUARD, np.uint8) if is_real else None
        if is_touched:
            raw.fill(_POISON)
        start = raw.ctypes.data + _GUARD if is_real else next(_DRY_ADDRESSES)
        start += -start % _ALIGNMENT
        self._blocks[start] = size, raw
        insort(self._starts, start)
        self.used += size
        self.peak = max(self.peak, self.used)
        return start

    def free(self, start):
        if start in self._blocks:  # or it was an earlier machine's
            self.used -= self._blocks.pop(start)[0]
            self._starts.remove(start)

    def start_of(self, address, size=1):
        """Of the allocation that holds all these bytes, or None."""
        index = bisect_right(self._starts, address) - 1
        start = self._starts[index] if index >= 0 else None
        return start if start and address + size <= start + self._blocks[start][0] else None

    def check_guards(self, start):
        size, raw = self._blocks[start]
        first = start - raw.ctypes.data
        guards = raw[first - _GUARD : first].tobytes() + raw[first + size :][:_GUARD].tobytes()
        if guards != bytes([_POISON]) * 2 * _GUARD:
            raise Fault("a write outside an array")


@dataclass
class Machine:
    """Two cards, of which CUDA_VISIBLE_DEVICES picks some.

    Queued work is done only when the host waits for it, so a missing wait gives stale values.
    """

    current: ClassVar["Machine"]
    capacity: float = 2**30
    driver: int = 12090
    has_pool: bool = True
    """Without CuPy's pool, each array has guards of its own."""
    is_dry: bool = False
    """Nothing is computed, and the cards' memory is only counted, so it may have any size."""
    work_area: float = 1.0
    """Of a cuFFT plan, in real fields."""
    seconds_a_launch: float = 0.0
    """In a dry run, the host then waits for the card as if a kernel or a transform took this."""
    graphs_work: bool = True
    counts: Counter = field(default_factory=Counter)
    index: int = 0
    heaps: tuple[Heap, Heap] = field(default_factory=lambda: (Heap(), Heap()))
    pinned: Heap = field(default_factory=Heap)
    captured: list | None = None
    busy_seconds: float = 0.0
    _queue: list = field(default_factory=list)
    _busy_until: float = 0.0

    @property
    def visible(self):
        return [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "0,1").split(",") if name]

    @property
    def memory(self):
        return self.heaps[self.index]

    def on_card(self, address, size=1):
        if (start := self.memory.start_of(address, size)) is None:
            raise Fault("an address that is not in this card's memory")
        return start

    def submit(self, kind, action, stream, launches=1):
        if self.captured is not None:
            if not stream:
                raise Fault("work on the default stream while another is captured")
            return self.captured.append(action)
        self.counts[kind] += 1
        if not self.is_dry:
            return self._queue.append(action)
        seconds = launches * self.seconds_a_launch
        self._busy_until = max(self._busy_until, time.perf_counter()) + seconds
        self.busy_seconds += seconds

    def refuse_in_capture(self, what):
        if self.captured is not None:
            raise Fault(f"{what} while a stream is captured")

    def wait(self):
        queue, self._queue = self._queue, []
        for action in queue:
            action()
        time.sleep(max(self._busy_until - time.perf_counter(), 0))


Machine.current = Machine(driver=0)
