"""Workers on `dask.distributed`.

What all workers need is handed from one to the next down a tree, and what they add up comes back
along another. So the client sends and receives each array once, whatever their number. A worker
that joins or restarts is sent the job again, so losing one costs at most the sum that is under way.
"""

import logging
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import distributed
import numpy as np
from distributed import Future

from fwi.backend.cpu import CpuDevice
from fwi.backend.threads import a_few_at_a_time
from fwi.errors import InputError, RunError
from fwi.parallel import remote
from fwi.parallel.parcels import packed, pieces
from fwi.parallel.resources import Share, gigabytes
from fwi.parallel.sums import Term, merged, total_of
from fwi.parallel.workers import Arrays, Job, Layout

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 30.0
"""How long a run waits with no worker at all."""
_PIECES_ON_THE_WAY = 4
# How often one result may find a worker without its job.
_MOST_RESENDS = 8

Chunk = tuple[int, list[Any]]
"""The index of its first task, and the tasks that a worker takes at once."""


@dataclass(eq=False)
class _Shipment:
    """It can make its arrays again, so the client need not keep them."""

    arrays: Callable[[], Iterable[np.ndarray]]
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    pieces: int = 0


@dataclass(frozen=True, eq=False)
class _Held:
    """On the client it computes an array anew. On a worker it becomes what that holds."""

    key: str
    make: Arrays

    def __call__(self, index: int) -> np.ndarray:
        return self.make(index)

    def __reduce__(self) -> tuple[Any, ...]:
        return remote.held, (self.key,)


class ClusterWorkers:
    def __init__(self, client: distributed.Client, each: Share) -> None:
        self._client, self._each = client, each
        self._shipments: dict[str, _Shipment] = {}
        names, memories = zip(*client.run(remote.describe, each).values())
        self.count, self.device = len(names), CpuDevice(each.cores)
        self.description = f"{self.count} workers ({', '.join(sorted(set(names)))})"
        self._memory = min(m[0] for m in memories), min(m[1] for m in memories)

    def layout(self, cells: int, tasks: int) -> Layout:
        return self._ask("layout", cells, -(-tasks // self.count))

    def shots_per_launch(self, cells: int) -> int:
        return self._ask("shots_per_launch", cells)

    def memory(self) -> tuple[float, float]:
        return self._memory

    def hold(self, make: Arrays, count: int) -> Arrays:
        self._shipments = {}
        held = self._ship("held", partial(a_few_at_a_time, make, range(count)))
        return _Held(held.key, make)

    def install(self, job: Job, layout: Layout) -> None:
        arrays, room = packed(job), self._memory[1] or self._memory[0]
        if (size := sum(array.nbytes for array in arrays)) > room:
            raise InputError(
                f"each worker would be sent {gigabytes(size)}, but has {gigabytes(room)} of "
                "memory. Give the scan as an fwi-scan file, which workers read a shot at a time, "
                "or use fewer workers on a machine"
            )
        key = self._ship("job", lambda: arrays).key
        parcels = {shipment.key: shipment.pieces for shipment in self._shipments.values()}
        self._order = remote.Order(self._each, key, layout, parcels)

    def release(self) -> None:
        self._shipments = {}
        self._on_each(remote.keep_only, [])

    def map(self, shared: Any, tasks: Sequence[Any]) -> Iterator[Any]:
        running: deque[tuple[Future, list[Any]]] = deque()

        def start(chunk: list[Any]) -> Future:
            return self._submit(None, 0, remote.run, self._order, shared, chunk)

        def oldest() -> list[Any]:
            future, chunk = running.popleft()
            again = partial(start, chunk)
            return self._supplied(
                lambda first: self._patiently((future if first else again()).result)
            )

        for _, chunk in self._chunks(tasks):
            if len(running) >= 3 * self.count:
                yield from oldest()
            running.append((start(chunk), chunk))
        while running:
            yield from oldest()

    def total(self, shared: Any, tasks: Sequence[Any]) -> Term:
        def attempt(_: bool) -> Term:
            workers = self._addresses()[: len(chunks)]
            whole = self._sum(shared, chunks, workers or [None])
            return total_of(self._patiently(whole.result, workers))

        chunks = self._chunks(tasks)
        return self._supplied(attempt)

    def _sum(self, shared: Any, chunks: list[Chunk], workers: Sequence[str | None]) -> Future:
        spreading, copies, sums = self._spread(remote.relay, shared, workers), [], []
        for index, (first, chunk) in enumerate(chunks):
            copies += [next(spreading)] if index < len(workers) else []
            worker, copy = workers[index % len(workers)], copies[index % len(workers)]
            task = remote.run_and_add, self._order, copy, chunk, first
            sums.append((worker, self._submit(worker, -1 - index, *task)))
        while len(sums) > 1:
            pairs, odd = zip(sums[::2], sums[1::2]), sums[len(sums) // 2 * 2 :]
            sums = [(w, self._submit(w, 0, merged, a, b)) for (w, a), (_, b) in pairs] + odd
        return sums[0][1]

    def _ask(self, *question: Any) -> Any:
        return self._patiently(self._submit(None, 0, remote.ask, self._each, *question).result)

    def _chunks(self, tasks: Sequence[Any]) -> list[Chunk]:
        size = self._order.layout.lanes * self._order.layout.shots
        return [(first, list(tasks[first : first + size])) for first in range(0, len(tasks), size)]

    def _submit(self, worker: str | None, priority: int, *task: Any) -> Future:
        """Another worker takes the task if that one has died, or is behind."""
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        return self._client.submit(*task, pure=False, priority=priority, **place)

    def _spread(self, keep: Callable, value: Any, workers: Sequence[Any]) -> Iterator[Future]:
        """keep(value) on each worker, which hands it on to two more."""
        copies: list[Future] = []
        for index, worker in enumerate(workers):
            copies.append(
                self._submit(worker, 0, keep, copies[(index - 1) // 2] if index else value)
            )
            yield copies[-1]

    def _ship(self, role: str, arrays: Callable[[], Iterable[np.ndarray]]) -> _Shipment:
        self._shipments[role] = shipment = _Shipment(arrays)
        self._on_each(remote.keep_only, [s.key for s in self._shipments.values()])
        self._send(shipment, self._addresses())
        return shipment

    def _send(self, shipment: _Shipment, workers: list[str]) -> None:
        """A worker that dies meanwhile is sent it again when it is back, and has a task."""
        waiting: deque[list[Future]] = deque()

        def wait() -> None:
            with suppress(remote.Unsupplied):
                for future in waiting.popleft():
                    self._patiently(future.exception, workers)

        for number, piece in enumerate(pieces(shipment.arrays())):
            alive = sorted({*workers} & {*self._addresses()})
            receive = partial(remote.receive, shipment.key, number)
            waiting.append(list(self._spread(receive, piece, alive)))
            shipment.pieces = max(shipment.pieces, number + 1)
            if len(waiting) == _PIECES_ON_THE_WAY:
                wait()
        while waiting:
            wait()

    def _supplied(self, attempt: Callable[[bool], Any]) -> Any:
        """`attempt` is told whether it is the first."""
        for count in range(_MOST_RESENDS):
            with suppress(remote.Unsupplied):
                return attempt(not count)
            log.warning(
                "A worker has joined or restarted, and is sent its job. If that keeps happening, "
                "workers may be running out of memory: lower compute.memory."
            )
            for shipment in self._shipments.values():
                found = self._on_each(remote.has, shipment.key, shipment.pieces)
                if lacking := [worker for worker, has in found.items() if not has]:
                    self._send(shipment, lacking)
        raise _lost()

    def _addresses(self) -> list[str]:
        with suppress(OSError):
            return sorted(self._client.nthreads())
        return []

    def _on_each(self, function: Callable, *arguments: Any) -> dict[str, Any]:
        """A worker that dies meanwhile is left out."""
        with suppress(OSError):
            return self._client.run(function, *arguments, on_error="ignore")
        return {}

    def _patiently(self, wait: Callable[..., Any], placed: Sequence[str] = ()) -> Any:
        """Dask never moves tasks that were `placed` on workers once all of those have died."""
        last_seen = time.monotonic()
        while time.monotonic() - last_seen < PATIENCE_SECONDS:
            try:
                return wait(timeout=1)
            except (TimeoutError, UnboundLocalError):  # Dask's, if its wait ends by being cancelled
                if alive := self._addresses():
                    last_seen = time.monotonic()
                    if placed and not {*placed} & {*alive}:
                        raise remote.Unsupplied from None
            except (distributed.KilledWorker, distributed.client.CancelledError):
                break
        raise _lost()


def _lost() -> RunError:
    return RunError(
        "the workers died, or the scheduler did. They may have run out of memory: see their "
        "logs and compute.memory. Run again to resume."
    )
