"""The forward model from initial pressures to traces, and its data term."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.fft import dct

from fwi.core.photoacoustic import OpticalImage, groups_of
from fwi.core.returned import finite_array
from fwi.photoacoustics.data import Data
from fwi.photoacoustics.points import maps_on
from fwi.solve.encodings import Encoding
from fwi.solve.geometry import GridCells
from fwi.solve.least_squares import ResidualTerm, residual_variance
from fwi.solve.minimisation import Bound
from fwi.solve.misfits import Misfit
from fwi.solve.model import ForwardModel
from fwi.solve.named_arrays import named_arrays
from fwi.solve.priors import TotalVariation
from fwi.solve.unknowns import Map
from fwi.solve.vectors import peak

_NAME = "initial_pressure"
_IN_BAND = 0.75  # of the data's Nyquist frequency
# The time-reversed image's mean slope is this many of the units that a prior sees, as it is for
# any forward model of a user's.
_USUAL_SLOPE = 10.0


class PressureModel(ForwardModel):
    """The linear map from the initial pressure of some flashes to their traces.

    Args:
        data: The traces, with the acoustics that predict them.
        blank: The image of no pressure, which gives the grid and the flashes' labels.
    """

    def __init__(self, data: Data, blank: OpticalImage) -> None:
        self._data, self.grid, self.time = data, blank.grid, data.time
        self.start, self.observed, self.bounds = blank, data.traces, (0.0, np.inf)

    def predict(self, at: Any = None) -> np.ndarray:
        """Return the traces of an initial pressure, with the axes (flash, receiver, sample)."""
        return self._data.apply(self._point(at)).copy()

    def linearised(self, change: Any, at: Any = None) -> np.ndarray:
        """Return the traces of a change of the initial pressure. They do not depend on `at`."""
        return self.predict(change)

    def adjoint(self, weights: np.ndarray, at: Any = None) -> np.ndarray:
        """Apply the transpose of `predict` to traces. The result has the axes (flash, *grid)."""
        return self._data.transpose(finite_array(weights, self.observed.shape, "traces"))

    def time_reversal(self) -> OpticalImage:
        """Return the image that the receivers make by sending their traces back."""
        return replace(self.start, initial_pressure=self._data.time_reversal())

    @property
    def cost(self) -> float:
        return self._data.cost

    def data_term(self, misfit: Misfit, encoding: Encoding) -> ResidualTerm:
        return _PressureTerm(misfit, self._data, _Pressures(self.start, self._data.time_reversal()))

    def _point(self, at: Any) -> np.ndarray:
        return _stack(self.start if at is None else at, self.start)


def _stack(given: Any, like: OpticalImage) -> np.ndarray:
    """Return pressures with the axes (flash, *grid). One map alone stands for every flash."""
    given, shape = maps_on(like.grid, given), like.arrays[_NAME].shape
    own_shape = like.grid.shape if _is_one_map(given, like) else shape
    return np.broadcast_to(named_arrays(given, [_NAME], own_shape)[_NAME], shape).copy()


def _is_one_map(given: Any, like: OpticalImage) -> bool:
    values = given.get(_NAME, ()) if isinstance(given, Mapping) else given
    return getattr(values, "shape", None) == like.grid.shape


@dataclass(frozen=True, eq=False)
class _Pressures:
    """The unknowns are the pressures themselves, flattened. Each flash is a map of its own."""

    blank: OpticalImage
    time_reversed: np.ndarray

    @cached_property
    def maps(self) -> dict[str, Map]:
        first, size = self.time_reversed, self.blank.grid.cells
        unit = sum(map(TotalVariation().value, first)) / first.size / _USUAL_SLOPE
        cells = GridCells.filling(self.blank.grid.shape)
        return {
            f"flash {flash}": Map(
                slice(flash * size, (flash + 1) * size), cells, _USUAL_SLOPE, unit
            )
            for flash in range(len(first))
        }

    def start(self) -> np.ndarray:
        return np.zeros(self.time_reversed.size)

    def image(self, x: np.ndarray) -> OpticalImage:
        return replace(self.blank, initial_pressure=x.reshape(self.time_reversed.shape).copy())

    def of(self, image: Any) -> np.ndarray:
        return _stack(image, self.blank).ravel()

    def gradient(self, x: np.ndarray, by_image: Any) -> np.ndarray:
        """A gradient in the grid's shape is by the image's map, which is the first frame's mean."""
        gradient = _stack(by_image, self.blank)
        if _is_one_map(by_image, self.blank):
            first, shares = groups_of(self.blank.frames, len(gradient))[0], np.zeros(len(gradient))
            shares[first] = 1 / len(first)
            gradient = (gradient.T * shares).T
        return gradient.ravel()


@dataclass(frozen=True, eq=False)
class _Linearisation:
    x: np.ndarray
    data: Data
    shape: tuple[int, ...]

    @cached_property
    def residual(self) -> np.ndarray:
        return self.apply(self.x) - self.data.traces

    def apply(self, change: np.ndarray) -> np.ndarray:
        return self.data.apply(change.reshape(self.shape))

    def transpose(self, weights: np.ndarray) -> np.ndarray:
        return self.data.transpose(weights).ravel()


class _PressureTerm(ResidualTerm):
    def __init__(self, misfit: Misfit, data: Data, unknowns: _Pressures) -> None:
        super().__init__(misfit)
        self._data, self._unknowns = data, unknowns

    @property
    def unknowns(self) -> _Pressures:
        return self._unknowns

    @property
    def observed(self) -> np.ndarray:
        return self._data.traces

    @property
    def bounds(self) -> tuple[Bound, Bound]:
        return 0.0, np.inf

    @property
    def first_step(self) -> float:
        return peak(self._unknowns.time_reversed)

    def variance_at(self, at: _Linearisation, misfit: float) -> float:
        return residual_variance(misfit, self.samples, at.x.size) * _flatness(at.residual)

    def _linearise(self, x: np.ndarray) -> _Linearisation:
        return _Linearisation(x, self._data, self._unknowns.time_reversed.shape)


def _flatness(residual: np.ndarray) -> float:
    """Return one for a white residual, and less for a coloured one.

    What no image can fit of a few slow waves says little of the noise on the detail.
    """
    power = np.mean(dct(residual, norm="ortho") ** 2, axis=(0, 1))
    power = power[: int(_IN_BAND * len(power))]
    power = np.maximum(power / (power.mean() + 1e-300), 1e-3)
    return float(np.exp(np.log(power).mean() / 2))
