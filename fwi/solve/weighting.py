"""The variance by which a prior is weighed against a residual that is known whole."""

import numpy as np

_SAMPLES_PER_CELL = 10


def residual_variance(residual: np.ndarray, cells: int) -> float:
    """Return the mean square residual, for weighing a prior on an image of this many cells.

    With few samples a cell, that weight would make a flat image and a large residual the best fit.
    So there are taken to be at least `_SAMPLES_PER_CELL`.
    """
    return float(np.sum(residual**2)) / max(residual.size, _SAMPLES_PER_CELL * cells)
