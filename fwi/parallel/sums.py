"""Sums whose rounding does not depend on who adds which terms.

Terms are added in pairs along one fixed binary tree. Whoever holds two siblings may add them.
"""

from collections.abc import Iterable
from functools import reduce
from typing import Any

Term = tuple[Any, ...]
"""Numbers and arrays, which are added place by place. None stays None."""

Subtotals = dict[tuple[int, int], Term]
"""Under (first, count): the sum of so many terms from that one on."""


def _added(one: Term, other: Term) -> Term:
    return tuple(None if a is None else a + b for a, b in zip(one, other))


def _joined(nodes: Iterable[tuple[tuple[int, int], Term]]) -> Subtotals:
    held: Subtotals = {}
    for (first, count), term in nodes:
        while (first ^ count, count) in held:
            term = _added(held.pop((first ^ count, count)), term)
            first, count = first & ~count, 2 * count
        held[first, count] = term
    return held


def subtotals(terms: Iterable[Term], first: int = 0) -> Subtotals:
    """Of consecutive terms. It holds few of them at a time."""
    return _joined(((index, 1), term) for index, term in enumerate(terms, first))


def merged(one: Subtotals, other: Subtotals) -> Subtotals:
    return _joined([*one.items(), *other.items()])


def total_of(whole: Subtotals) -> Term:
    return reduce(_added, (whole[key] for key in sorted(whole)))
