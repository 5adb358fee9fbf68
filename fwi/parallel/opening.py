"""The workers that a run asks for."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from fwi.backend.threads import host_threads
from fwi.errors import InputError
from fwi.parallel.resources import Resources
from fwi.parallel.workers import Workers, local_workers

log = logging.getLogger(__name__)


@contextmanager
def started_workers(compute: Resources) -> Iterator[Workers]:
    if compute.workers == 1 and compute.scheduler is None:
        workers = local_workers(compute)
        log.info("Computing on %s with %d thread(s).", workers.description, compute.cores)
        yield workers
        return
    try:
        from fwi.parallel.joining import open_cluster
    except ModuleNotFoundError as error:
        raise InputError(
            f"compute.workers and compute.scheduler need Dask ({error}). In the project's "
            "folder, run `pip install '.[cluster]'`"
        ) from None
    with open_cluster(compute) as cluster:
        log.info("Computing on %s.", cluster.description)
        yield cluster


@contextmanager
def open_workers(compute: Resources) -> Iterator[Workers]:
    # BLAS threads would compete with the solver's, and their number would change the rounding.
    with (
        threadpool_limits(1, user_api="blas"),
        host_threads(compute.cores),
        started_workers(compute) as workers,
    ):
        yield workers
