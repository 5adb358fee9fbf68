"""A forward model maps an image to data. Every one inherits the checks of its derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fwi.core.returned import finite_array
from fwi.errors import InputError
from fwi.solve.data_term import DataTerm
from fwi.solve.encodings import Encoding, Shot
from fwi.solve.geometry import GridCells
from fwi.solve.minimisation import Bound
from fwi.solve.misfits import Misfit, usual_period
from fwi.solve.taylor import TaylorTest, taylor_test
from fwi.solve.unknowns import Map
from fwi.solve.vectors import peak

# The wave solver's fields are in single precision and sampled in time, which allows this error.
_DOT_TOLERANCE = 1e-3
# A first step is this many of the units that a prior sees, and so is the usual slope.
_UNITS_PER_STEP = 10.0


@dataclass(frozen=True)
class DotTest:
    """The outcome of a dot test, which is true if the test has passed.

    Attributes:
        error: The relative difference between <J a, b> and <a, J^T b>.
    """

    error: float

    def __bool__(self) -> bool:
        return self.error < _DOT_TOLERANCE

    def __str__(self) -> str:
        verdict = "right" if self else "WRONG"
        return (
            f"The adjoint is {verdict}: the two products differ by {self.error:.1g} of their size."
        )


class ForwardModel(ABC):
    """A forward model predicts data from an image, and knows that map's derivative J.

    To write your own, define `predict`, `linearised` and `adjoint` for real arrays. The model then
    has `dot_test` and `taylor_test`, and a `Problem` can invert it with any prior, and any
    optimiser but `GaussNewton` and `OpticalLbfgs`. A misfit takes the data's last axis for time.

    Args:
        start: The first image, as an array whose axes are those of a regular grid.
        observed: The measured data, in the shape of a prediction. NaN marks a missing value.
        bounds: The lowest and the highest value of the image, each a number, an image or None.
    """

    start: Any
    observed: Any = None
    bounds: tuple[Any, Any] = (-np.inf, np.inf)

    def __init__(
        self, start: Any, observed: Any = None, bounds: tuple[Any, Any] = (-np.inf, np.inf)
    ) -> None:
        self.start = finite_array(start, np.shape(start), "start")
        self.observed, self.bounds = observed, bounds

    @abstractmethod
    def predict(self, at: Any) -> np.ndarray:
        """Return the data of the image `at`."""

    @abstractmethod
    def linearised(self, change: Any, at: Any) -> np.ndarray:
        """Return J times a change of the image, where J is the derivative at the image `at`."""

    @abstractmethod
    def adjoint(self, weights: np.ndarray, at: Any, /) -> Any:
        """Return the transpose of J times an array in the shape of the data."""

    @property
    def cost(self) -> float:
        """The work of one prediction, in updates of a cell. By default each cell takes one."""
        return float(np.size(self.start))

    def data_term(self, misfit: Misfit, encoding: Encoding) -> DataTerm:
        """Return the misfit as a function of the unknowns, for a `Problem`.

        By default every evaluation takes all the data, whatever the encoding.
        """
        if self.observed is None:
            raise InputError(f"{type(self).__name__} has no `observed` data to explain")
        return _ArrayTerm(self, misfit)

    def dot_test(self, at: Any = None, seed: int = 0) -> DotTest:
        """Check that `adjoint` is the transpose of `linearised`: <J a, b> = <a, J^T b>.

        Args:
            at: The image at which J is taken. The default is the start.
            seed: The seed of the random a and b.
        """
        at, rng = self._point(at), np.random.default_rng(seed)
        change = _random_like(at, rng)
        moved = self.linearised(change, at)
        moved = finite_array(moved, np.shape(moved), "the linearised change")
        # Against noise alone the products would be small, and their ratio left to chance.
        weights = moved + np.sqrt(np.mean(moved**2)) * rng.standard_normal(moved.shape)
        forward, backward = np.vdot(moved, weights), _dot(change, self.adjoint(weights, at))
        if not forward:
            raise InputError(
                "dot_test: the derivative is zero. If that is right, test another point"
            )
        return DotTest(float(abs(forward - backward) / max(abs(forward), abs(backward))))

    def taylor_test(self, at: Any = None, seed: int = 0) -> TaylorTest:
        """Check that `adjoint` gives the derivative of `predict`, by central differences.

        Args:
            at: The image at which the derivative is taken. The default is the start.
            seed: The seed of the random directions.
        """
        at = self._point(at)
        weights = np.asarray(self.linearised(_random_like(at, np.random.default_rng(seed)), at))
        slope = self.adjoint(weights, at)
        return taylor_test(lambda x: (np.vdot(self.predict(x), weights), slope), at, seed=seed)

    def _point(self, at: Any) -> Any:
        """Return an image as an array, or as a dictionary of arrays."""
        return self._start() if at is None else finite_array(at, self._start().shape, "at")

    def _start(self) -> np.ndarray:
        if not hasattr(self, "start"):
            raise InputError(f"{type(self).__name__} has no start: call super().__init__(start)")
        return finite_array(self.start, np.shape(self.start), "start")


def _random_like(point: Any, rng: np.random.Generator) -> Any:
    if isinstance(point, Mapping):
        return {name: _random_like(values, rng) for name, values in point.items()}
    return rng.standard_normal(np.shape(point))


def _dot(point: Any, other: Any) -> float:
    if isinstance(point, Mapping):
        return sum(_dot(values, other[name]) for name, values in point.items())
    return float(np.vdot(point, finite_array(other, np.shape(point), "the adjoint's result")))


class _ArrayTerm(DataTerm):
    """The data term of a model whose image is one array. It is its own unknowns, flattened."""

    def __init__(self, model: ForwardModel, misfit: Misfit) -> None:
        observed = np.asarray(model.observed)
        self._model, self._shape, self._is_known = (
            model,
            model._start().shape,
            observed == observed,
        )
        self._observed = finite_array(
            np.where(self._is_known, observed, 0), observed.shape, "observed"
        )
        if not self._is_known.any():
            raise InputError("observed: every value is missing")
        amplitude = np.sqrt(np.sum(self._observed**2) / self.samples)
        self._misfit = misfit.for_data(float(amplitude), usual_period(self._observed))

    def __call__(
        self, x: np.ndarray, shots: Sequence[Shot], with_gradient: bool
    ) -> tuple[float, np.ndarray | None]:
        value, slope = self._compare(self._predict(x))
        return len(shots) * value, len(shots) * self._adjoint(slope, x) if with_gradient else None

    @property
    def unknowns(self) -> "_ArrayTerm":
        return self

    @property
    def samples(self) -> int:
        return int(self._is_known.sum())

    @property
    def bounds(self) -> tuple[Bound, Bound]:
        try:
            low, high = (
                np.broadcast_to(np.array(unset if end is None else end, float), self._shape).ravel()
                for end, unset in zip(self._model.bounds, (-np.inf, np.inf), strict=True)
            )
        except (TypeError, ValueError):
            raise InputError("bounds must be two numbers, or two images like the start") from None
        if not (low <= high).all():
            raise InputError("bounds: the lowest value must come first")
        return low, high

    @cached_property
    def first_step(self) -> float:
        """The step along the gradient that is best for least squares and the linearised model."""
        x = self.start()
        gradient = self._adjoint(self._predict(x) - self._observed, x)
        moved = self._is_known * self._model.linearised(self.image(gradient), self.image(x))
        curvature = float(np.vdot(moved, moved))
        return peak(gradient) * float(gradient @ gradient) / curvature if curvature else 1.0

    @property
    def maps(self) -> dict[str, Map]:
        cells, unit = GridCells(np.ones(self._shape, bool)), self.first_step / _UNITS_PER_STEP
        return {"image": Map(slice(None), cells, _UNITS_PER_STEP, unit)}

    def start(self) -> np.ndarray:
        return self.of(self._model.start)

    def image(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(self._shape).copy()

    def of(self, image: Any) -> np.ndarray:
        return finite_array(image, self._shape, "the image").ravel()

    def gradient(self, x: np.ndarray, by_image: Any) -> np.ndarray:
        return finite_array(by_image, self._shape, "its gradient").ravel()

    def _predict(self, x: np.ndarray) -> np.ndarray:
        predicted = self._model.predict(self.image(x))
        return self._is_known * finite_array(predicted, self._observed.shape, "the prediction")

    def _compare(self, predicted: np.ndarray) -> tuple[float, np.ndarray]:
        """Apply the misfit, which takes the data's last axis for time."""
        rows = -1, *predicted.shape[-1:]
        value, slope = self._misfit(predicted.reshape(rows), self._observed.reshape(rows))
        return value, self._is_known * slope.reshape(predicted.shape)

    def _adjoint(self, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
        result = self._model.adjoint(weights, self.image(x))
        return finite_array(result, self._shape, "the adjoint's result").ravel()
