"""The backtracking line search that every optimiser with one shares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Trial:
    """The last point that a line search has tried.

    Attributes:
        length: The length of the step to it.
        point: The point itself.
        is_accepted: Whether it is low enough. If not, the search has run out of tries.
    """

    length: float
    point: np.ndarray
    is_accepted: bool


def backtrack(
    point_at: Callable[[float], np.ndarray],
    is_low_enough: Callable[[np.ndarray], bool],
    tries: int,
    longest: float = 1.0,
    shrinkage: float = 0.5,
) -> Trial:
    """Try the lengths longest, longest shrinkage, longest shrinkage^2, ... until one will do.

    Args:
        point_at: A function from a step's length to the point that it reaches.
        is_low_enough: The test of a point, such as Armijo's.
        tries: The largest number of points that are tested.
        longest: The first length.
        shrinkage: The factor from each length to the next.
    """
    for count in range(tries):
        length = longest * shrinkage**count
        point = point_at(length)
        if is_low_enough(point):
            return Trial(length, point, is_accepted=True)
    return Trial(length, point, is_accepted=False)
