"""The host's share of the work, on threads. NumPy and SciPy let go of Python's lock."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

Item = TypeVar("Item")
Value = TypeVar("Value")
# Each thread holds a shot's traces several times over, which no budget counts.
_MOST = 8
# Arrays of so many values stay in the cache, and several of them are worth a thread.
_BLOCK, _BLOCKS_A_TASK = 2**17, 4
# A new thread starts from the default, so work that is shared out is not shared out again.
_THREADS = ContextVar("threads", default=1)


@contextmanager
def host_threads(count: int) -> Iterator[None]:
    """Within it, `thread_map` has so many threads."""
    before = _THREADS.get()
    _THREADS.set(min(count, _MOST))
    try:
        yield
    finally:
        _THREADS.set(before)


def thread_map(action: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """In the order of the items."""
    items, threads = list(items), _THREADS.get()
    if threads == 1 or len(items) < 2:
        return [action(item) for item in items]
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(action, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def a_few_at_a_time(action: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
    """`thread_map`, for values that are too many to hold."""
    size = 4 * _THREADS.get()
    for first in range(0, len(items), size):
        yield from thread_map(action, items[first : first + size])


def submit(action: Callable[[], Value]) -> Callable[[], Value]:
    """Starts the action on another thread, if one is allowed. Call the result for its value."""
    if _THREADS.get() == 1:
        return cache(action)
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(action).result
    finally:
        pool.shutdown(wait=False)


def thread_count() -> int:
    return _THREADS.get()


def in_blocks(action: Callable[[slice], Value], size: int) -> list[Value]:
    """For each block of a long vector, in order. The blocks do not depend on the threads."""
    starts = range(0, size, _BLOCK)
    tasks = (starts[i : i + _BLOCKS_A_TASK] for i in range(0, len(starts), _BLOCKS_A_TASK))
    done = thread_map(lambda task: [action(slice(i, i + _BLOCK)) for i in task], tasks)
    return [value for values in done for value in values]


def blockwise(
    function: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, dtype: DTypeLike
) -> np.ndarray:
    """A function that acts value by value, without temporary arrays of the vector's size."""
    result = np.empty(len(vector), dtype)
    in_blocks(lambda part: result.__setitem__(part, function(vector[part])), len(vector))
    return result
