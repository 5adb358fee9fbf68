"""Workers on `dask.distributed`: a local cluster, or a scheduler that is already running.

A job travels as a worker plugin. The scheduler keeps it, and gives it to any worker that joins
or restarts, so a lost worker costs only the shots that it was running.
"""

import logging
import os
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import dask
import distributed
from threadpoolctl import threadpool_limits

from fwi.backend.cpu import CpuDevice
from fwi.backend.select import is_device_fault, on_gpu, visible_gpus
from fwi.errors import InputError, RunError
from fwi.parallel.compute import Compute
from fwi.parallel.workers import Job, Layout, LocalWorkers, local_workers

log = logging.getLogger(__name__)

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
# How long a run waits with no worker at all, and for a batch system to start its first ones.
PATIENCE_SECONDS, _QUEUE_SECONDS = 30.0, 600.0
_DASK_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1 TB",  # the model is meant to travel
    "distributed.admin.tick.limit": "1h",
    "distributed.worker.profile.enabled": False,
    "distributed.worker.multiprocessing-method": "spawn",  # CUDA does not survive a fork
}
# A worker that was started with several threads still has only one set of fields.
_BUSY = threading.Lock()


@cache
def _device(compute: Compute) -> LocalWorkers:
    """On a worker: its own device, opened once."""
    threadpool_limits(1, user_api="blas")
    return local_workers(compute)


def _describe(compute: Compute) -> tuple[str, tuple[float, float]]:
    return _device(compute).description, _device(compute).memory()


def _layout(compute: Compute, cells: int, tasks: int) -> Layout:
    return _device(compute).layout(cells, tasks)


class _Installed(distributed.WorkerPlugin):
    """Plans are built by the first task, so that the worker's event loop is never held up."""

    def __init__(self, compute: Compute, job: Job, layout: Layout) -> None:
        self._compute, self._job, self._layout = compute, job, layout
        self._is_started = False

    def run(self, shared: Any, tasks: Sequence[Any]) -> list[Any]:
        with _BUSY:
            if not self._is_started:
                _device(self._compute).install(self._job, self._layout)
                self._is_started = True
            return list(_device(self._compute).map(shared, tasks))


def _run(plugin: str, shared: Any, tasks: Sequence[Any]) -> list[Any]:
    try:
        return distributed.get_worker().plugins[plugin].run(shared, tasks)
    except Exception as error:
        if is_device_fault(error):
            # To Dask this is one failed task, but every later one would fail too.
            log.critical("CUDA failed (%s): restarting this worker.", error)
            os._exit(1)
        raise


class ClusterWorkers:
    def __init__(self, client: distributed.Client, each: Compute) -> None:
        self._client, self._each = client, each
        self._plugin, self._chunk = f"fwi-{uuid.uuid4().hex}", 1
        found = list(client.run(_describe, each).values())
        self.count, self.device = len(found), CpuDevice(each.cores)
        self.description = (
            f"{self.count} workers ({', '.join(sorted({name for name, _ in found}))})"
        )
        self._memory = min(memory for _, memory in found)

    def layout(self, cells: int, tasks: int) -> Layout:
        share = -(-tasks // self.count)
        return self._result(self._client.submit(_layout, self._each, cells, share))

    def memory(self) -> tuple[float, float]:
        return self._memory

    def install(self, job: Job, layout: Layout) -> None:
        self._chunk = layout.lanes * layout.shots
        # A worker that dies meanwhile gets the plugin from the scheduler when it is back.
        with suppress(distributed.comm.CommClosedError):
            self._client.register_plugin(_Installed(self._each, job, layout), name=self._plugin)

    def uninstall(self) -> None:
        with suppress(ValueError, OSError):
            self._client.unregister_worker_plugin(self._plugin)

    def map(self, shared: Any, tasks: Sequence[Any]) -> Iterator[Any]:
        running: deque[distributed.Future] = deque()
        for start in range(0, len(tasks), self._chunk):
            if len(running) >= 3 * self.count:
                yield from self._result(running.popleft())
            chunk = list(tasks[start : start + self._chunk])
            running.append(self._client.submit(_run, self._plugin, shared, chunk, pure=False))
        while running:
            yield from self._result(running.popleft())

    def _result(self, future: distributed.Future) -> Any:
        last_seen = time.monotonic()
        while time.monotonic() - last_seen < PATIENCE_SECONDS:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                with suppress(OSError):
                    last_seen = time.monotonic() if self._client.nthreads() else last_seen
            except (distributed.KilledWorker, distributed.client.FutureCancelledError):
                break
        raise RunError(
            "the workers died, or the scheduler did. They may have run out of memory: see their "
            "logs and compute.memory. Run again to resume."
        )


def _local_cluster(compute: Compute) -> tuple[distributed.SpecCluster, Compute]:
    """One process per GPU or per group of cores, listening on loopback alone."""
    gpus = on_gpu(compute.device, visible_gpus)
    if gpus and len(gpus) < compute.workers:
        raise InputError(
            f"compute.workers is {compute.workers}, but {len(gpus)} GPU(s) are visible"
        )
    threads, memory = (
        max(1, compute.cores // compute.workers),
        compute.host_memory / compute.workers,
    )
    each = Compute("cuda" if gpus else "cpu", 1, threads, memory, graph=compute.graph)
    # Dask opens an HTTP port even with no dashboard, on every interface unless told otherwise.
    listening = {"host": _LOOPBACK, "dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    options = {**listening, "nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    # Ctrl-C reaches the whole process group. The run saves its state, and then stops its workers.
    options["preload"] = ["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"]
    workers = {
        index: {
            "cls": distributed.Nanny,
            "options": options | {"env": {"CUDA_VISIBLE_DEVICES": gpus[index]} if gpus else {}},
        }
        for index in range(compute.workers)
    }
    scheduler = {"cls": distributed.Scheduler, "options": listening | {"port": 0}}
    return distributed.SpecCluster(workers, scheduler, silence_logs=logging.CRITICAL), each


def _join(compute: Compute) -> distributed.Client:
    address, tls = compute.scheduler or "", compute.tls
    try:
        security = tls and distributed.Security(
            tls_ca_file=str(tls.authority),
            tls_client_cert=str(tls.certificate),
            tls_client_key=str(tls.key),
            require_encryption=True,
        )
        client = distributed.Client(
            address, timeout=_CONNECT_SECONDS, security=security, set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise InputError(f"compute.scheduler: cannot join {address} ({error})") from None
    log.info("Waiting for %d worker(s) at %s.", compute.workers, address)
    return client


@contextmanager
def open_cluster(compute: Compute) -> Iterator[ClusterWorkers]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        if compute.scheduler:
            # Each worker finds its own cores and memory, unless the config divides a total.
            threads = compute.threads and max(1, compute.threads // compute.workers)
            memory = compute.memory and compute.memory / compute.workers
            each = replace(
                compute, workers=1, threads=threads, memory=memory, scheduler=None, tls=None
            )
            client = stack.enter_context(_join(compute))
        else:
            cluster, each = _local_cluster(compute)
            stack.enter_context(cluster)
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        try:
            client.wait_for_workers(compute.workers, timeout=_QUEUE_SECONDS)
        except TimeoutError:
            raise RunError(f"fewer than {compute.workers} workers came up") from None
        workers = ClusterWorkers(client, each)
        if compute.scheduler:
            stack.callback(workers.uninstall)
        yield workers
