"""Misfits measure how far predicted data are from observed ones. They add, and scale."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwi.core.returned import finite_array, value_and_slope
from fwi.errors import InputError, under
from fwi.solve.sums import Summand


class Misfit(Summand):
    """A misfit is zero for a perfect fit, and positive otherwise.

    To write your own, define `__call__(predicted, observed)`. For ultrasound both are one shot's
    traces, with the axes (receiver, sample). A plain function of that form can be added to a misfit
    too.

    Attributes:
        encodable: Whether it is a sum of squares of something linear in `predicted - observed`.
            Only then may many emitters fire in one shot.

    Example:
        misfit = fwi.misfits.LeastSquares() + 0.5 * fwi.misfits.Envelope()
    """

    encodable = False

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value, and its derivative by `predicted`."""
        raise InputError(f"{type(self).__name__} must define __call__(predicted, observed)")

    def for_data(self, amplitude: float, period: float) -> "Misfit":
        """Return the misfit with the parameters that were left unset taken from the data.

        Args:
            amplitude: The root mean square of the data.
            period: Their usual period, in samples.
        """
        return self

    @classmethod
    def of(cls, given: Any) -> "Misfit":
        """Return a misfit whose results are checked, if it is a user's class or function."""
        cls._check(given, Misfit, "fwi.misfits.LeastSquares()")
        if isinstance(given, Misfit) and type(given).__module__.startswith("fwi."):
            return given
        return _Checked(given)

    @classmethod
    def _sum(cls, terms: tuple[tuple[float, Any], ...]) -> "Misfit":
        return _Sum(tuple((weight, cls.of(term)) for weight, term in terms))


@dataclass(frozen=True)
class _Checked(Misfit):
    function: Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]

    @property
    def encodable(self) -> bool:  # type: ignore[override]
        return bool(getattr(self.function, "encodable", False))

    def for_data(self, amplitude: float, period: float) -> Misfit:
        if isinstance(self.function, Misfit):
            return Misfit.of(self.function.for_data(amplitude, period))
        return self

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        result = self.function(predicted, observed)
        with under("misfit"):
            value, derivative = value_and_slope(result)
            return value, finite_array(derivative, predicted.shape, "its derivative")


@dataclass(frozen=True)
class _Sum(Misfit):
    parts: tuple[tuple[float, Misfit], ...]

    @property
    def terms(self) -> tuple[tuple[float, Misfit], ...]:
        return self.parts

    @property
    def encodable(self) -> bool:  # type: ignore[override]
        return all(term.encodable for _, term in self.parts)

    def for_data(self, amplitude: float, period: float) -> Misfit:
        return _Sum(tuple((w, term.for_data(amplitude, period)) for w, term in self.parts))

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        total, derivative = 0.0, np.zeros_like(predicted)
        for weight, term in self.parts:
            value, slope = term(predicted, observed)
            total, derivative = total + weight * value, derivative + weight * slope
        return total, derivative


@dataclass(frozen=True)
class LeastSquares(Misfit):
    """The misfit |predicted - observed|^2 / 2, which suits Gaussian noise and allows encoding."""

    encodable = True

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        residual = predicted - observed
        return 0.5 * float(np.vdot(residual, residual)), residual


@dataclass(frozen=True)
class Huber(Misfit):
    """Least squares for small residuals, and linear for large ones, so that spikes count less.

        value = sum of r^2 / 2 where |r| < threshold, and of threshold (|r| - threshold / 2) beyond

    Args:
        threshold: In the unit of the data that are compared. The default is their root mean square.
    """

    threshold: float | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None and not self.threshold >= 0:
            raise InputError(f"threshold must not be negative, but is {self.threshold}")

    def for_data(self, amplitude: float, period: float) -> Misfit:
        return Huber(amplitude) if self.threshold is None else self

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        threshold = np.sqrt(np.mean(observed**2)) if self.threshold is None else self.threshold
        residual = predicted - observed
        slope = np.clip(residual, -threshold, threshold)
        return float(np.vdot(slope, residual - slope / 2)), slope


@dataclass(frozen=True)
class Normalised(Misfit):
    """Least squares between traces of unit norm, which ignores every gain.

    The value is the sum over the traces of |p / |p| - d / |d||^2 / 2.
    """

    def __call__(self, predicted: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
        size = norms(predicted)
        unit = predicted / size
        residual = unit - observed / norms(observed)
        along = (residual * unit).sum(axis=-1, keepdims=True)
        return 0.5 * float(np.vdot(residual, residual)), (residual - along * unit) / size


def norms(traces: np.ndarray) -> np.ndarray:
    """Return the norm of each trace, in a form that can be divided by."""
    return np.maximum(np.linalg.norm(traces, axis=-1, keepdims=True), 1e-30)


def usual_period(data: np.ndarray) -> float:
    """Return the period, in samples, of the sine that changes as fast along the last axis."""
    change = np.linalg.norm(np.diff(np.atleast_1d(data)))
    return float(2 * np.pi * np.linalg.norm(data) / change) if change else 1.0
