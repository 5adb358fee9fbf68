"""What every solver of the peers' benchmark is given, and what it returns."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

WATER = 1500.0
Problem = SimpleNamespace
Actions = dict[str, Callable[[], tuple[np.ndarray, ...]]]
"""`shot` gives traces (steps, receivers) at the multiples of the problem's `step`. `gradient` also
gives the gradient of their energy by the sound speed, on the problem's grid and in any unit."""


def fourth_order(pulse: np.ndarray, share: float) -> np.ndarray:
    """The pulse plus a share of its second difference: a scheme's own correction of a source."""
    return np.convolve(pulse, [share, 1 - 2 * share, share], "same")
