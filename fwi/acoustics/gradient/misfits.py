"""Measures of the distance between predicted and observed traces, both (receivers, samples)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import linear_sum_assignment

from fwi.acoustics.signal.delays import Correlation
from fwi.acoustics.signal.filters import envelope, quadrature
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.solve.misfits import Huber, LeastSquares, Misfit, Normalised, norms, usual_period

MisfitName = Literal[
    "least_squares",
    "huber",
    "normalised",
    "envelope",
    "travel_time",
    "optimal_transport",
    "adaptive",
]

# A frequency with less than this share of an observed trace's peak power is not divided by.
_WATER_LEVEL = 0.1
# By default, a misfit keeps rising for shifts of up to this many periods.
_REACH = 4


def misfit_for(choice: MisfitName | Callable[..., Any]) -> Misfit:
    """Return the misfit that a setting names or gives."""
    if callable(choice):
        return Misfit.of(choice)
    misfits: dict[MisfitName, Misfit] = {
        "least_squares": LeastSquares(),
        "huber": Huber(),
        "normalised": Normalised(),
        "envelope": Envelope(),
        "travel_time": TravelTime(),
        "adaptive": Adaptive(),
        "optimal_transport": OptimalTransport(),
    }
    return misfits[choice]


def check_suits(misfit: Misfit, scan: Scan) -> None:
    """Refuse a misfit that shifts traces in time, for a scan that has no time axis."""
    for _, term in misfit.terms:
        if isinstance(term, Envelope | TravelTime | _Reaching) and not scan.is_in_time:
            raise InputError(
                f"spectra have no time axis, so they cannot take the misfit {type(term).__name__}: "
                "use least squares, Huber or Normalised"
            )


@dataclass(frozen=True)
class _Reaching(Misfit):
    """A misfit that compares traces over shifts of up to `reach` samples."""

    reach: float | None = None

    def __post_init__(self) -> None:
        if self.reach is not None and not self.reach > 0:
            raise InputError(f"reach must be above zero, not {self.reach}")

    def for_data(self, amplitude: float, period: float) -> Misfit:
        return replace(self, reach=self.reach or _REACH * period)

    def _reach(self, observed: np.ndarray) -> float:
        return self.reach or _REACH * usual_period(observed)


@dataclass(frozen=True)
class Envelope(Misfit):
    """Least squares between envelopes, which have no cycles to skip.

    The envelope of a trace p is sqrt(p^2 + H(p)^2), where H is the Hilbert transform.
    """

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        # The floor keeps the envelope differentiable where a trace is silent.
        floor = (1e-2 * np.abs(observed).max(axis=-1, keepdims=True)) ** 2 + 1e-300
        turned = quadrature(predicted)
        ours = np.sqrt(predicted**2 + turned**2 + floor)
        residual = ours - np.sqrt(envelope(observed) ** 2 + floor)
        ratio = residual / ours
        slope = ratio * predicted - quadrature(ratio * turned)
        return 0.5 * float(np.vdot(residual, residual)), slope


@dataclass(frozen=True)
class TravelTime(Misfit):
    """The travel-time misfit of Luo and Schuster (1991).

    Its value is the sum over the traces of lag^2 / 2, where the lag, in samples, is that at which
    the predicted and the observed trace correlate best.
    """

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
class Adaptive(_Reaching):
    """Adaptive waveform inversion (Warner and Guasch 2016).

    A Wiener filter w turns the observed trace into the predicted one, and the misfit is the mean
    of a penalty on the lag, over w's energy. The penalty is a square that levels off at `reach`
    samples. Since w is band-limited, a perfect fit leaves a small value, and not zero.

    Args:
        reach: In samples. The default is four periods of the data.
    """

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        count = predicted.shape[1]
        size = next_fast_len(2 * count, real=True)
        spectra = rfft(observed, size)
        power = np.abs(spectra) ** 2
        inverse = spectra.conj() / (power + _WATER_LEVEL * power.max(axis=1, keepdims=True) + 1e-30)
        filters = irfft(inverse * rfft(predicted, size), size)
        squares = (np.fft.fftfreq(size, 1 / size) / self._reach(observed)) ** 2
        penalty, energy = squares / (1 + squares), norms(filters) ** 2 + 1e-30
        values = (filters**2 @ penalty)[:, None] / energy
        slope = irfft(inverse.conj() * rfft((penalty - values) * filters / energy), size)
        return 0.5 * float(values.sum()), slope[:, :count]


@dataclass(frozen=True)
class OptimalTransport(_Reaching):
    """The cost of moving one trace's graph onto the other's (Metivier et al. 2019).

    A move of `reach` samples costs as much as one across the observed trace's whole range, so
    the misfit keeps rising for shifts up to about that size.

    Args:
        reach: In samples. The default is four periods of the data.
    """

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        times = np.arange(predicted.shape[1]) / self._reach(observed)
        in_time = (times[:, None] - times) ** 2
        value, slope = 0.0, np.zeros_like(predicted)
        for ours, theirs, out in zip(predicted, observed, slope):
            height = float(np.ptp(theirs)) or 1.0
            cost = in_time + ((ours[:, None] - theirs) / height) ** 2
            rows, partners = linear_sum_assignment(cost)
            value += 0.5 * cost[rows, partners].sum()
            out[...] = (ours - theirs[partners]) / height**2
        return value, slope
