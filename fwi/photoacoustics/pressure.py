"""The initial pressure that explains the traces, with positivity and total variation."""

import numpy as np

from fwi.optimize.base import Problem, peak
from fwi.optimize.first_order import Fista
from fwi.optimize.regularisers import TotalVariation, residual_variance
from fwi.photoacoustics.data import Data


def pressure_optimiser(data: Data, weight: float) -> Fista:
    """The penalty's factor is the residual's variance over the time-reversed image's mean slope."""
    first = data.acoustics.time_reversal(data.traces)
    penalty, variance = TotalVariation(), 0.0
    slope = sum(map(penalty.value, first)) / first.size

    def objective(pressures: np.ndarray, draw: int) -> tuple[float, np.ndarray]:
        nonlocal variance
        residual = data.apply(pressures) - data.traces
        variance = residual_variance(residual, first.size)
        return float(np.sum(residual**2)) / 2, data.transpose(residual)

    def prox(pressures: np.ndarray, step: float) -> np.ndarray:
        strength = weight * variance / slope
        return np.array([penalty.prox(image, step * strength) for image in pressures])

    return Fista(Problem(objective, 0.0, first_step=peak(first), prox=prox), np.zeros_like(first))
