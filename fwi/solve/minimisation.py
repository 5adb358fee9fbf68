"""What an optimiser is given: a function of a vector, with its bounds and its scales."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from fwi.errors import InputError

Objective = Callable[[np.ndarray, int], tuple[float, np.ndarray]]
Bound = np.ndarray | float


class Minimisation(ABC):
    """The task of minimising objective(x) + penalty(x) within bounds.

    The objective has a gradient, and may be a random estimate. Of the penalty, only the value and
    the proximal operator are known.
    """

    @abstractmethod
    def objective(self, x: np.ndarray, draw: int) -> tuple[float, np.ndarray]:
        """Return an unbiased value and gradient. The same draw is the same function of x."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[Bound, Bound]:
        """The lowest and the highest value of each unknown."""

    @property
    @abstractmethod
    def first_step(self) -> float:
        """The largest change of any unknown in an optimiser's first step."""

    @property
    def is_proximal(self) -> bool:
        """Whether there is a penalty, which only a proximal method can minimise."""
        return False

    def start(self) -> np.ndarray:
        """Return the point from which an optimiser starts, unless it is given another."""
        raise InputError("this problem has no start of its own: give the optimiser one")

    def value(self, x: np.ndarray, draw: int) -> float:
        """Return the objective without its gradient, which may be cheaper."""
        return self.objective(x, draw)[0]

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        """Apply a symmetric, positive guess at the inverse Hessian, up to a factor."""
        return gradient

    def penalty(self, x: np.ndarray) -> float:
        """Return the part of the value that has no gradient."""
        return 0.0

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Return argmin_u |u - x|^2 / 2 + step penalty(u)."""
        return x

    def denoise(self, x: np.ndarray) -> np.ndarray:
        """Clean the point that a step has reached."""
        return x

    def project(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest point within the bounds."""
        return np.clip(x, *self.bounds).astype(x.dtype, copy=False)

    def image(self, x: np.ndarray) -> Any:
        """Return what a point stands for."""
        return x

    def unknowns_of(self, image: Any) -> np.ndarray:
        """Return the point that stands for an image."""
        return image

    def state(self) -> dict[str, Any]:
        """Return what the problem has learnt from its evaluations, by name."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`."""
        return None


class Function(Minimisation):
    """A minimisation that is given by plain functions, which are named as its methods are."""

    def __init__(
        self,
        objective: Objective,
        lower: Bound = -np.inf,
        upper: Bound = np.inf,
        first_step: float = 1.0,
        precondition: Callable[[np.ndarray], np.ndarray] | None = None,
        prox: Callable[[np.ndarray, float], np.ndarray] | None = None,
        penalty: Callable[[np.ndarray], float] | None = None,
    ) -> None:
        self._objective, self._bounds, self._first_step = objective, (lower, upper), first_step
        self._precondition, self._prox, self._penalty = precondition, prox, penalty

    def objective(self, x: np.ndarray, draw: int) -> tuple[float, np.ndarray]:
        return self._objective(x, draw)

    @property
    def bounds(self) -> tuple[Bound, Bound]:
        return self._bounds

    @property
    def first_step(self) -> float:
        return self._first_step

    @property
    def is_proximal(self) -> bool:
        return self._prox is not None

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        return self._precondition(gradient) if self._precondition else gradient

    def penalty(self, x: np.ndarray) -> float:
        return self._penalty(x) if self._penalty else 0.0

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        return self._prox(x, step) if self._prox else x
