"""The initial pressure that explains the traces, with positivity and total variation."""

import numpy as np
from scipy.fft import dct

from fwi.backend.threads import thread_map
from fwi.photoacoustics.data import Data
from fwi.solve.first_order import Fista
from fwi.solve.minimisation import Function
from fwi.solve.priors import TotalVariation
from fwi.solve.vectors import peak
from fwi.solve.weighting import residual_variance

_IN_BAND = 0.75  # of the data's Nyquist frequency


def _flatness(residual: np.ndarray) -> float:
    """One if it is white. What no image can fit of a few slow waves says little of the detail."""
    power = np.mean(dct(residual, norm="ortho") ** 2, axis=(0, 1))
    power = power[: int(_IN_BAND * len(power))]
    power = np.maximum(power / (power.mean() + 1e-300), 1e-3)
    return float(np.exp(np.log(power).mean() / 2))


def pressure_optimiser(data: Data, weight: float) -> Fista:
    """The penalty's factor is the residual's variance over the time-reversed image's mean slope."""
    first = data.acoustics.time_reversal(data.traces)
    penalty, variance = TotalVariation(), 0.0
    slope = sum(map(penalty.value, first)) / first.size

    def objective(pressures: np.ndarray, draw: int) -> tuple[float, np.ndarray]:
        nonlocal variance
        residual = data.apply(pressures) - data.traces
        variance = residual_variance(residual, first.size) * _flatness(residual)
        return float(np.sum(residual**2)) / 2, data.transpose(residual)

    def prox(pressures: np.ndarray, step: float) -> np.ndarray:
        strength = weight * variance / slope
        size = peak(pressures)  # so that float32 will do, which is twice as fast

        def smoothed(image: np.ndarray) -> np.ndarray:
            return penalty.prox((image / size).astype(np.float32), float(step * strength / size))

        return size * np.array(thread_map(smoothed, pressures), float)

    return Fista(Function(objective, 0.0, first_step=peak(first), prox=prox), np.zeros_like(first))
