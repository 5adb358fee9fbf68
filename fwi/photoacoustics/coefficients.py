"""From logarithms of the optical coefficients to a residual, with its Jacobian."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from fwi.light.propagation.light import Absorbed, Light


class Observed(Protocol):
    """Traces, and the linear map from initial pressures to them."""

    @property
    def traces(self) -> np.ndarray: ...

    @property
    def gains(self) -> np.ndarray | float:
        """By which whitening has multiplied them."""

    def apply(self, pressures: np.ndarray) -> np.ndarray: ...

    def whitened(self, pressures: np.ndarray) -> "Observed": ...

    def transpose(self, traces: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Pressures:
    """What the second of two stages observes: the first one's image."""

    traces: np.ndarray
    gains = 1.0

    def apply(self, pressures: np.ndarray) -> np.ndarray:
        return pressures

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        return traces

    def whitened(self, pressures: np.ndarray) -> "Pressures":
        return self


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The unknowns are log(coefficient / start), which keeps both positive and of one scale."""

    light: Light
    observed: Observed
    start: tuple[float, float]
    gain: float

    @property
    def gains(self) -> np.ndarray | float:
        return self.observed.gains

    def values(self, x: np.ndarray) -> np.ndarray:
        return (np.exp(x).T * self.start).T

    def whitened(self, x: np.ndarray) -> "Coefficients":
        pressures = self.gain * self.light(self.values(x)).energy
        return replace(self, observed=self.observed.whitened(pressures))

    def __call__(self, x: np.ndarray) -> "_Linearised":
        absorbed = self.light(self.values(x))
        residual = self.observed.apply(self.gain * absorbed.energy) - self.observed.traces
        return _Linearised(residual, self.observed, absorbed, self.gain * self.values(x))


@dataclass(frozen=True, eq=False)
class _Linearised:
    residual: np.ndarray
    observed: Observed
    absorbed: Absorbed
    slope: np.ndarray

    @property
    def sensitivity(self) -> np.ndarray:
        return (self.absorbed.energy**2).sum(axis=0)

    def apply(self, change: np.ndarray) -> np.ndarray:
        return self.observed.apply(self.absorbed.apply(self.slope * change))

    def transpose(self, weights: np.ndarray) -> np.ndarray:
        return self.slope * self.absorbed.transpose(self.observed.transpose(weights))
