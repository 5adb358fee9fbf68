"""Running independent shots side by side. A cluster stands behind the same small interface."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fwi.backend.device import Device
from fwi.backend.select import open_device
from fwi.backend.threads import thread_map
from fwi.parallel.resources import Resources, Share
from fwi.parallel.sums import Term, subtotals, total_of

Runner = Callable[[Any, Sequence[Any]], list[Any]]
"""(what the tasks share, tasks) gives one result per task."""
Arrays = Callable[[int], np.ndarray]


class Job(Protocol):
    """Work on one grid. It pickles, and builds its plans once wherever it lands."""

    @property
    def cells(self) -> int: ...

    def start(self, device: Device, shots: int) -> Runner:
        """A runner that takes up to `shots` tasks at a time."""


@dataclass(frozen=True)
class Layout:
    """How one worker runs a job: solvers side by side, and shots in each."""

    lanes: int
    shots: int

    def halved(self) -> "Layout":
        return Layout(max(1, self.lanes // 2), max(1, self.shots // 2))


class Workers(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def description(self) -> str: ...

    @property
    def device(self) -> Device:
        """In this process, for small work that is not worth sending away."""

    def layout(self, cells: int, tasks: int) -> Layout:
        """The fastest layout for this many tasks at a time, over all workers."""

    def shots_per_launch(self, cells: int) -> int:
        """How many shots on a grid of this size keep one worker's device busy."""

    def memory(self) -> tuple[float, float]:
        """One worker's bytes on its device, and on the host beside it if that is a GPU."""

    def hold(self, make: Arrays, count: int) -> Arrays:
        """The same arrays, made once and kept where jobs run. They replace the last ones."""

    def install(self, job: Job, layout: Layout) -> None:
        """Replace the last job."""

    def release(self) -> None:
        """Drop the job and what is held, and give their memory back."""

    def map(self, shared: Any, tasks: Sequence[Any]) -> Iterator[Any]:
        """Results in the order of the tasks, whichever worker ran them."""

    def total(self, shared: Any, tasks: Sequence[Any]) -> Term:
        """The sum of the results, with the same rounding on any number of workers."""


class LocalWorkers:
    """One device, in this process."""

    count = 1

    def __init__(self, device: Device, host_memory: float) -> None:
        self.device, self._host_memory = device, host_memory
        self.description = device.name
        self._device_memory = device.free_memory()
        self._runners: list[Runner] = []
        self._shots = 1

    def layout(self, cells: int, tasks: int) -> Layout:
        lanes = len(self.device.split(cells, tasks))
        launches = -(-tasks // self.device.shots_per_launch(cells))
        return Layout(lanes, -(-tasks // launches))

    def shots_per_launch(self, cells: int) -> int:
        return self.device.shots_per_launch(cells)

    def memory(self) -> tuple[float, float]:
        if self._device_memory is None:
            return self._host_memory, 0.0
        # The rest is for graphs, and for cuFFT's work areas if they turn out larger than usual.
        return 0.8 * self._device_memory, self._host_memory

    def hold(self, make: Arrays, count: int) -> Arrays:
        return thread_map(make, range(count)).__getitem__

    def release(self) -> None:
        self._runners = []
        self.device.release()

    def total(self, shared: Any, tasks: Sequence[Any]) -> Term:
        return total_of(subtotals(self.map(shared, tasks)))

    def install(self, job: Job, layout: Layout) -> None:
        self.release()
        parts = self.device.split(job.cells, layout.lanes)
        self._runners = [job.start(part, layout.shots) for part in parts]
        self._shots = layout.shots

    def map(self, shared: Any, tasks: Sequence[Any]) -> Iterator[Any]:
        chunks = [tasks[i : i + self._shots] for i in range(0, len(tasks), self._shots)]
        if len(self._runners) == 1:
            for chunk in chunks:
                yield from self._runners[0](shared, chunk)
            return
        # A runner gets its next chunk only when its last result has been taken.
        running: deque[Future[list[Any]]] = deque()
        pool = ThreadPoolExecutor(len(self._runners))
        try:
            for index, chunk in enumerate(chunks):
                done = running.popleft().result() if len(running) == len(self._runners) else []
                running.append(
                    pool.submit(self._runners[index % len(self._runners)], shared, chunk)
                )
                yield from done
            for future in running:
                yield from future.result()
        finally:
            pool.shutdown(wait=False)  # an interrupted run saves its state without waiting


def local_workers(compute: Resources | Share) -> LocalWorkers:
    device = open_device(compute.device, compute.cores, compute.graph)
    return LocalWorkers(device, compute.host_memory)
