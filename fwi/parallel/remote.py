"""What runs on a worker of a cluster."""

import logging
import os
import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from fwi.backend.select import is_device_fault
from fwi.backend.threads import host_threads
from fwi.parallel.parcels import Parcel, Piece
from fwi.parallel.resources import Share
from fwi.parallel.sums import Subtotals, subtotals
from fwi.parallel.workers import Layout, LocalWorkers, local_workers

log = logging.getLogger(__name__)


class Unsupplied(Exception):
    """The worker has joined or restarted since the job was sent."""


@dataclass(frozen=True)
class Order:
    """The job that a task belongs to."""

    compute: Share
    job: str
    layout: Layout
    parcels: dict[str, int]
    """The number of pieces of each that it needs, its own included."""


@dataclass
class _State:
    parcels: dict[str, Parcel] = field(default_factory=dict)
    devices: dict[Share, LocalWorkers] = field(default_factory=dict)
    job: str | None = None


_state = _State()
# A worker that was started with several threads still has only one set of fields.
_BUSY, _RECEIVING = threading.Lock(), threading.Lock()


def _device(compute: Share) -> LocalWorkers:
    """This worker's own, opened once for a run."""
    if compute not in _state.devices:
        threadpool_limits(1, user_api="blas")
        _state.devices, _state.job = {}, None
        _state.devices[compute] = local_workers(compute)
    return _state.devices[compute]


def describe(compute: Share) -> tuple[str, tuple[float, float]]:
    return _device(compute).description, _device(compute).memory()


def ask(compute: Share, method: str, *arguments: Any) -> Any:
    return getattr(_device(compute), method)(*arguments)


def receive(key: str, number: int, piece: Piece) -> Piece:
    """It returns the piece, for other workers to fetch."""
    with _RECEIVING:
        _state.parcels.setdefault(key, Parcel()).add(number, piece)
    return piece


def relay(value: Any) -> Any:
    return value


def held(key: str) -> Callable[[int], np.ndarray]:
    return _state.parcels[key].arrays.__getitem__


def has(key: str, count: int) -> bool:
    return key in _state.parcels and len(_state.parcels[key].numbers) == count


def keep_only(keys: Collection[str]) -> None:
    """It runs in the worker's event loop, so it does not wait for a shot to end."""
    _state.parcels = {key: parcel for key, parcel in _state.parcels.items() if key in keys}
    if _state.job not in keys and _BUSY.acquire(blocking=False):
        try:
            _state.job = None
            for device in _state.devices.values():
                device.release()
        finally:
            _BUSY.release()


def run(order: Order, shared: Any, tasks: Sequence[Any]) -> list[Any]:
    try:
        with _BUSY, host_threads(order.compute.cores):
            device = _device(order.compute)
            if _state.job != order.job:
                if not all(has(*parcel) for parcel in order.parcels.items()):
                    raise Unsupplied
                _state.job = None
                device.install(_state.parcels[order.job].unpacked(), order.layout)
                _state.job = order.job
            return list(device.map(shared, tasks))
    except Exception as error:
        if is_device_fault(error):
            # To Dask this is one failed task, but every later one would fail too.
            log.critical("CUDA failed (%s): restarting this worker.", error)
            os._exit(1)
        raise


def run_and_add(order: Order, shared: Any, tasks: Sequence[Any], first: int) -> Subtotals:
    return subtotals(run(order, shared, tasks), first)
