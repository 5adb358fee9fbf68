"""Starting a local cluster of `dask.distributed`, or joining a scheduler that is running."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask
import distributed

from fwi.backend import host
from fwi.backend.select import on_gpu, visible_gpus
from fwi.errors import InputError, RunError
from fwi.parallel.cluster import ClusterWorkers
from fwi.parallel.resources import USED_SHARE, Resources, Share

log = logging.getLogger(__name__)

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
# What `compute.memory` takes. A level that needs more is refused in its own words.
_LEAST_MEMORY = 1e6
# How long a run waits for a batch system to start its workers.
_QUEUE_SECONDS = 600.0
_DASK_SETTINGS = {
    "distributed.admin.large-graph-warning-threshold": "1 TB",  # the model is meant to travel
    "distributed.admin.tick.limit": "1h",
    "distributed.worker.profile.enabled": False,
    "distributed.worker.multiprocessing-method": "spawn",  # CUDA does not survive a fork
}


def _local_cluster(compute: Resources) -> tuple[distributed.SpecCluster, Share]:
    """One process per GPU or per group of cores, listening on loopback alone."""
    gpus = on_gpu(compute.device, visible_gpus)
    if gpus and len(gpus) < compute.workers:
        raise InputError(
            f"compute.workers is {compute.workers}, but {len(gpus)} GPU(s) are visible"
        )
    threads, memory = (
        max(1, compute.cores // compute.workers),
        max(compute.host_memory / compute.workers, _LEAST_MEMORY),
    )
    each = Share("cuda" if gpus else "cpu", threads, memory, compute.graph)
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


def _join(compute: Resources) -> distributed.Client:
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


def _share(compute: Resources, client: distributed.Client) -> Share:
    """Of one worker. Those of one machine, job or container divide what that allows."""
    cores, memory = host.shares(list(client.run(host.Allowance.here).values()))
    threads = max(1, compute.threads // compute.workers) if compute.threads else cores
    memory = min(USED_SHARE * memory, (compute.memory or float("inf")) / compute.workers)
    memory = max(memory, _LEAST_MEMORY)
    return Share(compute.device, threads, memory, compute.graph)


@contextmanager
def open_cluster(compute: Resources) -> Iterator[ClusterWorkers]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        if compute.scheduler:
            client = stack.enter_context(_join(compute))
        else:
            cluster, each = _local_cluster(compute)
            stack.enter_context(cluster)
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        try:
            client.wait_for_workers(compute.workers, timeout=_QUEUE_SECONDS)
        except TimeoutError:
            raise RunError(f"fewer than {compute.workers} workers came up") from None
        workers = ClusterWorkers(client, _share(compute, client) if compute.scheduler else each)
        if compute.scheduler:
            stack.callback(workers.release)
        yield workers
