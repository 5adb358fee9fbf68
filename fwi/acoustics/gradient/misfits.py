"""Measures of the distance between predicted and observed traces, both (receivers, samples)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import linear_sum_assignment

from fwi.acoustics.signal.delays import Correlation
from fwi.acoustics.signal.filters import envelope, quadrature
from fwi.core.returned import finite_array, value_and_slope
from fwi.errors import under

MisfitName = Literal[
    "least_squares",
    "huber",
    "normalised",
    "envelope",
    "travel_time",
    "optimal_transport",
    "adaptive",
]
Misfit = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]
"""(predicted, observed) gives the value, and its derivative by `predicted`."""

# Of an observed trace's peak power: what is weaker is not divided by.
_WATER_LEVEL = 0.1


def misfit_for(choice: MisfitName | Misfit, amplitude: float, period: float) -> Misfit:
    """`amplitude` is the data's root mean square, and `period` their usual one, in samples."""
    if callable(choice):
        return _Checked(choice)
    misfits: dict[MisfitName, Misfit] = {
        "least_squares": LeastSquares(),
        "huber": Huber(amplitude),
        "normalised": Normalised(),
        "envelope": Envelope(),
        "travel_time": TravelTime(),
        "adaptive": Adaptive(reach=4 * period),
        "optimal_transport": OptimalTransport(reach=4 * period),
    }
    return misfits[choice]


@dataclass(frozen=True)
class _Checked:
    function: Misfit

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        result = self.function(predicted, observed)
        with under("misfit"):
            value, derivative = value_and_slope(result)
            return value, finite_array(derivative, predicted.shape, "its derivative")


class LeastSquares:
    """|predicted - observed|^2 / 2."""

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        residual = predicted - observed
        return 0.5 * float(np.vdot(residual, residual)), residual


@dataclass(frozen=True)
class Huber:
    """Least squares for residuals up to `threshold`, and linear beyond: spikes count less."""

    threshold: float

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        residual = predicted - observed
        slope = np.clip(residual, -self.threshold, self.threshold)
        return float(np.vdot(slope, residual - slope / 2)), slope


class Normalised:
    """Least squares between traces of unit norm, which ignores every gain."""

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        size = _norms(predicted)
        unit = predicted / size
        residual = unit - observed / _norms(observed)
        along = (residual * unit).sum(axis=-1, keepdims=True)
        return 0.5 * float(np.vdot(residual, residual)), (residual - along * unit) / size


class Envelope:
    """Least squares between envelopes, which have no cycles to skip."""

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        # The floor keeps the envelope differentiable where a trace is silent.
        floor = (1e-2 * np.abs(observed).max(axis=-1, keepdims=True)) ** 2 + 1e-300
        turned = quadrature(predicted)
        ours = np.sqrt(predicted**2 + turned**2 + floor)
        residual = ours - np.sqrt(envelope(observed) ** 2 + floor)
        ratio = residual / ours
        slope = ratio * predicted - quadrature(ratio * turned)
        return 0.5 * float(np.vdot(residual, residual)), slope


class TravelTime:
    """Half the squared lag of each correlation's peak, in samples (Luo and Schuster 1991)."""

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        correlation = Correlation.of(predicted, observed)
        lags = correlation.peak()
        bend = correlation.derivative(lags, 2)
        lags = np.where(bend < 0, lags, 0)
        # The peak is where the correlation's slope is zero: differentiate that condition.
        turn = 1j * correlation.omega * np.exp(-1j * correlation.omega * lags[:, None])
        turn[:, -1] = 0
        rate = irfft(rfft(observed, correlation.size) * turn)[:, : observed.shape[1]]
        return 0.5 * float(lags @ lags), rate * (lags / np.where(bend < 0, bend, -1))[:, None]


@dataclass(frozen=True)
class Adaptive:
    """Adaptive waveform inversion (Warner and Guasch 2016).

    A Wiener filter w turns the observed trace into the predicted one, and the misfit is the mean
    of a penalty on the lag, over w's energy. The penalty is a square that levels off at `reach`
    samples. Since w is band-limited, a perfect fit leaves a small value, and not zero.
    """

    reach: float

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        count = predicted.shape[1]
        size = next_fast_len(2 * count, real=True)
        spectra = rfft(observed, size)
        power = np.abs(spectra) ** 2
        inverse = spectra.conj() / (power + _WATER_LEVEL * power.max(axis=1, keepdims=True) + 1e-30)
        filters = irfft(inverse * rfft(predicted, size), size)
        squares = (np.fft.fftfreq(size, 1 / size) / self.reach) ** 2
        penalty, energy = squares / (1 + squares), _norms(filters) ** 2 + 1e-30
        values = (filters**2 @ penalty)[:, None] / energy
        slope = irfft(inverse.conj() * rfft((penalty - values) * filters / energy), size)
        return 0.5 * float(values.sum()), slope[:, :count]


@dataclass(frozen=True)
class OptimalTransport:
    """The cost of moving one trace's graph onto the other's (Metivier et al. 2019).

    A move of `reach` samples costs as much as one across the observed trace's whole range, so
    the misfit keeps rising for shifts up to about that size.
    """

    reach: float

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        times = np.arange(predicted.shape[1]) / self.reach
        in_time = (times[:, None] - times) ** 2
        value, slope = 0.0, np.zeros_like(predicted)
        for ours, theirs, out in zip(predicted, observed, slope):
            height = float(np.ptp(theirs)) or 1.0
            cost = in_time + ((ours[:, None] - theirs) / height) ** 2
            rows, partners = linear_sum_assignment(cost)
            value += 0.5 * cost[rows, partners].sum()
            out[...] = (ours - theirs[partners]) / height**2
        return value, slope


def _norms(traces: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(traces, axis=-1, keepdims=True), 1e-30)
