"""Workers that several jobs use in turn."""

import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

from threadpoolctl import ThreadpoolController

from fwi.backend.threads import host_threads
from fwi.core.settings.compute import Compute
from fwi.errors import InputError
from fwi.parallel.opening import started_workers
from fwi.parallel.workers import Workers


class Session:
    """Workers hold one job at a time, so a session notes whose job that is.

    An operator's methods and its problems may then be called in any order, and from any thread.
    """

    def __init__(self, workers: Workers) -> None:
        """Use workers that `open_workers` has started, and will stop."""
        self.workers, self._lock, self._stack = workers, threading.RLock(), ExitStack()
        self.close = weakref.finalize(self, self._stack.close)
        self._installed: object = None
        self._threads: tuple[ThreadpoolController, int] | None = None

    @classmethod
    def start(cls, compute: Compute) -> Self:
        """Start workers, which stop when the session is closed or dropped."""
        stack = ExitStack()
        session = cls(stack.enter_context(started_workers(compute)))
        session._stack.enter_context(stack)
        session._threads = ThreadpoolController(), compute.cores
        return session

    @contextmanager
    def exclusive(self) -> Iterator[Workers]:
        """Lend the workers for any use, after which no job is taken to be installed."""
        with self._working():
            self._installed = None
            yield self.workers
            self._installed = None

    @contextmanager
    def running(self, key: object, install: Callable[[Workers], None]) -> Iterator[Workers]:
        """Lend the workers with the job that `key` stands for, and install it if need be."""
        with self._working():
            if self._installed is not key:
                self._installed = None
                install(self.workers)
                self._installed = key
            yield self.workers

    @contextmanager
    def _working(self) -> Iterator[None]:
        if not self.close.alive:
            raise InputError("the operator has been closed")
        with self._lock, ExitStack() as stack:
            if self._threads:
                pools, cores = self._threads
                # BLAS threads would compete with the solver's.
                stack.enter_context(pools.limit(limits=1, user_api="blas"))
                stack.enter_context(host_threads(cores))
            yield
