"""The host's share of the work, on threads. NumPy and SciPy let go of Python's lock."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")
# Each thread holds a shot's traces several times over, which no budget counts.
_MOST = 8
# A new thread starts from the default, so work that is shared out is not shared out again.
_THREADS = ContextVar("threads", default=1)


@contextmanager
def host_threads(count: int) -> Iterator[None]:
    """Within it, `side_by_side` has so many threads."""
    before = _THREADS.get()
    _THREADS.set(min(count, _MOST))
    try:
        yield
    finally:
        _THREADS.set(before)


def side_by_side(action: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """In the order of the items."""
    items, threads = list(items), _THREADS.get()
    if threads == 1 or len(items) < 2:
        return [action(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(action, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
