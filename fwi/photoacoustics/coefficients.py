"""The forward model from optical coefficients to what is observed of their initial pressure."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from fwi.core.photoacoustic import OpticalImage
from fwi.core.returned import finite_array
from fwi.errors import InputError
from fwi.light.propagation.light import Absorbed, Light
from fwi.photoacoustics.points import maps_on
from fwi.solve.encodings import Encoding
from fwi.solve.geometry import GridCells
from fwi.solve.least_squares import LinearMap, ResidualTerm, half_square
from fwi.solve.misfits import Misfit
from fwi.solve.model import ForwardModel
from fwi.solve.named_arrays import named_arrays
from fwi.solve.penalty import Penalty
from fwi.solve.priors import SmoothedTotalVariation
from fwi.solve.unknowns import Map

_NAMES = "optical_absorption", "diffusion"
# The mean slopes per cell that a prior expects, in the logarithms of absorption and of diffusion.
_SLOPES = np.array([0.035, 0.07])
# At first the residual is not noise, so absorption is let go. Diffusion is held, or it would take
# up the errors of absorption for good. These factors on the prior ease to one over some updates.
_FIRST_WEIGHTS, _EASING = np.array([0.2, 100.0]), 6
# A prior sees this change of a logarithm as one. Edges could not form from a flat start under the
# last value, so it begins at the first and halves with each update.
_FIRST_UNIT, _LAST_UNIT = 0.05, 1e-3
# These are changes of a logarithm too.
_FIRST_STEP, _LONGEST_STEP = 0.1, 1.5


class Observed(Protocol):
    """Traces, and the linear map from initial pressures to them."""

    @property
    def traces(self) -> np.ndarray: ...

    @property
    def gains(self) -> np.ndarray | float:
        """The factors by which whitening has multiplied the traces."""

    def apply(self, pressures: np.ndarray) -> np.ndarray: ...

    def transpose(self, traces: np.ndarray) -> np.ndarray: ...

    def whitened(self, pressures: np.ndarray) -> "Observed":
        """Return the same, weighted so that the residual of these pressures is about white."""


@dataclass(frozen=True, eq=False)
class Pressures:
    """The second of two stages observes the first one's image, in place of traces."""

    traces: np.ndarray
    gains = 1.0

    def apply(self, pressures: np.ndarray) -> np.ndarray:
        return pressures

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        return traces

    def whitened(self, pressures: np.ndarray) -> "Pressures":
        return self


class CoefficientModel(ForwardModel):
    """The map from absorption and diffusion, through the initial pressure, to what is observed.

    Args:
        light: The model of light.
        observed: The traces or the pressures that are to be explained.
        start: The first image, which has both coefficients.
        gain: The initial pressure for an absorption of 1/m and a fluence of 1.
    """

    def __init__(self, light: Light, observed: Observed, start: OpticalImage, gain: float) -> None:
        self._light, self._observed, self._gain = light, observed, gain
        self.start, self.grid, self.observed = start, start.grid, observed.traces
        self.bounds = 0.0, np.inf

    def initial_pressure(self, at: Any = None) -> np.ndarray:
        """Return the pressure that the light makes in a tissue, with the axes (flash, *grid)."""
        return self._gain * self._absorbed(at).energy

    def predict(self, at: Any = None) -> np.ndarray:
        """Return the traces of a tissue, with the axes (flash, receiver, sample)."""
        return self._observed.apply(self.initial_pressure(at)).copy()

    def linearised(self, change: Any, at: Any = None) -> np.ndarray:
        """Return the change of the traces that a small change of the coefficients makes."""
        moved = self._absorbed(at).apply(_stack(change, self.start, np.zeros(2)))
        return self._observed.apply(self._gain * moved).copy()

    def adjoint(self, weights: np.ndarray, at: Any = None) -> dict[str, np.ndarray]:
        """Apply the transpose of `linearised` to traces, and return a map for each coefficient."""
        by_pressure = self._observed.transpose(finite_array(weights, self.observed.shape, "traces"))
        return dict(zip(_NAMES, self._gain * self._absorbed(at).transpose(by_pressure)))

    @property
    def cost(self) -> float:
        return float(self.grid.cells * len(self.observed))

    def data_term(self, misfit: Misfit, encoding: Encoding) -> ResidualTerm:
        unknowns = _Logarithms(self.start, GridCells.filling(self.grid.shape))
        return _CoefficientTerm(misfit, self._light, self._observed, self._gain, unknowns)

    def _absorbed(self, at: Any) -> Absorbed:
        return self._light(_tissue(at, self.start))

    def _point(self, at: Any) -> dict[str, np.ndarray]:
        return dict(zip(_NAMES, _tissue(at, self.start)))


def _stack(given: Any, like: OpticalImage, defaults: Any) -> np.ndarray:
    """Return both coefficients' maps as one array. One that is not given takes its default."""
    shape = like.grid.shape
    maps = named_arrays(maps_on(like.grid, given), _NAMES, shape)
    return np.array([maps.get(n, np.full(shape, usual)) for n, usual in zip(_NAMES, defaults)])


def _tissue(given: Any, start: OpticalImage) -> np.ndarray:
    defaults = start.optical_absorption, start.diffusion
    values = _stack(start if given is None else given, start, defaults)
    if values.min() <= 0:
        raise InputError("optical_absorption and diffusion must be above zero")
    return values


@dataclass(frozen=True, eq=False)
class _Logarithms:
    """The unknowns are log(coefficient / start), which keeps both positive and of one scale."""

    first: OpticalImage
    cells: GridCells
    iteration: float = np.inf
    """The update of a Newton method for which a prior is scaled."""

    @cached_property
    def maps(self) -> dict[str, Map]:
        unit = max(_FIRST_UNIT * 0.5**self.iteration, _LAST_UNIT)
        slopes = _SLOPES / _FIRST_WEIGHTS ** max(1 - self.iteration / _EASING, 0)
        cells, size = self.cells, self.first.grid.cells
        return {
            name: Map(slice(index * size, (index + 1) * size), cells, slopes[index] / unit, unit)
            for index, name in enumerate(_NAMES)
        }

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return both coefficients' maps as one array."""
        start = np.array([self.first.optical_absorption, self.first.diffusion])
        return start * np.exp(x.reshape(start.shape))

    def start(self) -> np.ndarray:
        return np.zeros(len(_NAMES) * self.first.grid.cells)

    def image(self, x: np.ndarray) -> OpticalImage:
        absorption, diffusion = self.values(x)
        return replace(self.first, optical_absorption=absorption, diffusion=diffusion)

    def of(self, image: Any) -> np.ndarray:
        return np.log(_tissue(image, self.first) / self.values(self.start())).ravel()

    def gradient(self, x: np.ndarray, by_image: Any) -> np.ndarray:
        return (self.values(x) * _stack(by_image, self.first, np.zeros(2))).ravel()


@dataclass(frozen=True, eq=False)
class _Linearisation:
    x: np.ndarray
    residual: np.ndarray
    observed: Observed
    absorbed: Absorbed
    slope: np.ndarray
    """The gain times the derivative of the coefficients by the unknowns."""

    def apply(self, change: np.ndarray) -> np.ndarray:
        moved = self.slope * change.reshape(self.slope.shape)
        return self.observed.apply(self.absorbed.apply(moved))

    def transpose(self, weights: np.ndarray) -> np.ndarray:
        return (self.slope * self.absorbed.transpose(self.observed.transpose(weights))).ravel()


class _CoefficientTerm(ResidualTerm):
    longest_step = _LONGEST_STEP

    def __init__(
        self, misfit: Misfit, light: Light, observed: Observed, gain: float, unknowns: _Logarithms
    ) -> None:
        super().__init__(misfit)
        self._light, self._observed, self._gain, self._unknowns = light, observed, gain, unknowns

    @property
    def unknowns(self) -> _Logarithms:
        return self._unknowns

    @property
    def observed(self) -> np.ndarray:
        return self._observed.traces

    @property
    def gains(self) -> np.ndarray | float:
        """The factors by which whitening has multiplied the residual."""
        return self._observed.gains

    @property
    def first_step(self) -> float:
        return _FIRST_STEP

    def unknowns_at(self, iteration: int) -> _Logarithms:
        return replace(self._unknowns, iteration=iteration)

    def reweigh(self, x: np.ndarray, iteration: int) -> None:
        pressures = self._gain * self._light(self._unknowns.values(x)).energy
        self._observed, self._last = self._observed.whitened(pressures), None

    def preconditioner(self, is_proximal: bool) -> LinearMap:
        """Return that of a Newton step from the start, which evens out the light."""
        if is_proximal:
            return np.asarray
        at = self.linearise(self._unknowns.start())
        variance = self.variance_at(at, half_square(at.residual))
        penalty = Penalty.of(SmoothedTotalVariation(), self._unknowns, variance)
        return self.inverter(at, variance, 0)(penalty.hessians(at.x))

    def _linearise(self, x: np.ndarray) -> _Linearisation:
        values = self._unknowns.values(x)
        absorbed = self._light(values)
        residual = self._observed.apply(self._gain * absorbed.energy) - self._observed.traces
        return _Linearisation(x, residual, self._observed, absorbed, self._gain * values)

    def _sensitivity(self, at: _Linearisation) -> np.ndarray:
        return (at.absorbed.energy**2).sum(axis=0).ravel()

    def _solver(self, matrix: sparse.csr_matrix) -> LinearMap:
        # This needs an optional library, which the model of light has shown to be there.
        from fwi.light.propagation.elliptic import solver

        return solver(matrix, self._unknowns.first.grid.ndim, exact=False)
