"""The host's share of the work, on threads. NumPy and SciPy let go of Python's lock."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")
# Each thread holds a shot's traces several times over, which no budget counts.
_MOST = 8


def side_by_side(
    action: Callable[[Item], Value], items: Iterable[Item], threads: int
) -> list[Value]:
    """In the order of the items."""
    if threads == 1:
        return [action(item) for item in items]
    pool = ThreadPoolExecutor(min(threads, _MOST))
    try:
        return list(pool.map(action, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
