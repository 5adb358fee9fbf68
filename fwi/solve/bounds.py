"""Which unknowns a step must leave alone."""

import numpy as np

from fwi.solve.minimisation import Bound


def held_by_bounds(x: np.ndarray, gradient: np.ndarray, bounds: tuple[Bound, Bound]) -> np.ndarray:
    """Return whether each unknown is pressed against a bound. Those must not steer the others."""
    lower, upper = bounds
    return ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))
