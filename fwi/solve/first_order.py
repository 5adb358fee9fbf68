"""Proximal methods: SGD with momentum, dual averaging (Matthews et al. 2017), and FISTA."""

from typing import Any

import numpy as np

from fwi.solve.base import Optimiser
from fwi.solve.line_search import backtrack
from fwi.solve.minimisation import Minimisation
from fwi.solve.vectors import dot, peak

# The line search of dual averaging tries so many weights, from this one down.
_TRIES, _HEAVIEST = 6, 4.0


class _FirstOrder(Optimiser):
    """The step is `step` times the inverse of the curvature along the first gradient."""

    def __init__(
        self, problem: Minimisation, start: Any = None, averaging: bool = True, step: float = 0.5
    ) -> None:
        super().__init__(problem, start, averaging)
        self._share = self._positive(step, "step")
        self.length = 0.0

    def _descent(self) -> tuple[float, np.ndarray]:
        """Return the value at `x`, and a step downhill from it."""
        problem = self.problem
        value, gradient = self._evaluate(self.x)
        direction = problem.precondition(gradient)
        if not self.length:
            probe = problem.first_step / peak(direction)
            trial = problem.project(self.x - probe * direction)
            change = self._evaluate(trial)[1] - gradient
            curvature = dot(trial - self.x, change)
            inverse = (
                curvature / dot(change, problem.precondition(change)) if curvature > 0 else probe
            )
            self.length = self._share * inverse
        return value, -self.length * direction

    def _prox(self, x: np.ndarray, steps: float) -> np.ndarray:
        return self.problem.project(self.problem.prox(x, steps * self.length))


class Sgd(_FirstOrder):
    """Proximal stochastic gradient descent: x <- prox(x + momentum last step - length gradient).

    Args:
        problem: The problem to solve, with any prior.
        start: The image to start from. The default is the forward model's own.
        averaging: Whether the image is a mean of the iterates, once the objective has first risen.
        step: The length, as a share of the inverse curvature along the first gradient.
        momentum: The share of each step that is carried into the next.
    """

    STATE = ("length", "velocity")

    def __init__(
        self,
        problem: Minimisation,
        start: Any = None,
        averaging: bool = True,
        step: float = 0.5,
        momentum: float = 0.5,
    ) -> None:
        super().__init__(problem, start, averaging, step)
        self._momentum = momentum
        self.velocity = np.zeros_like(self.x)

    def _step(self) -> float:
        value, descent = self._descent()
        moved = self._prox(self.x + self._momentum * self.velocity + descent, 1)
        self.x, self.velocity = moved, moved - self.x
        return value


class DualAveraging(_FirstOrder):
    """Regularised dual averaging: Algorithm 2 of Matthews et al. (2017).

    Every iterate is the prox of the start plus the sum of all steps. The prior thus acts on the
    mean gradient, whose noise dies away, and not on each draw.

    Args:
        problem: The problem to solve, with any prior.
        start: The image to start from. The default is the forward model's own.
        averaging: Whether the image is a mean of the iterates, once the objective has first risen.
        step: A step's length, as a share of the inverse curvature along the first gradient.
    """

    STATE = ("length", "dual", "total")

    def __init__(
        self, problem: Minimisation, start: Any = None, averaging: bool = True, step: float = 0.5
    ) -> None:
        super().__init__(problem, start, averaging, step)
        self.dual, self.total = self.x, 0.0

    def _step(self) -> float:
        value, descent = self._descent()
        weight, self.x = self._weigh(value, descent)
        self.dual, self.total = self.dual + weight * descent, self.total + weight
        return value

    def _weigh(self, value: float, descent: np.ndarray) -> tuple[float, np.ndarray]:
        """Return this draw's weight, and the iterate that it gives."""
        return 1.0, self._prox(self.dual + descent, self.total + 1)


class WeightedDualAveraging(DualAveraging):
    """Dual averaging with a line search: Algorithm 3 of Matthews et al. (2017).

    A step's weight in the sum is halved until its draw's objective falls. The arguments are those
    of `DualAveraging`.
    """

    def _weigh(self, value: float, descent: np.ndarray) -> tuple[float, np.ndarray]:
        problem = self.problem
        target = value + problem.penalty(self.x)

        def is_lower(x: np.ndarray) -> bool:
            self.evaluations += 0.5  # a value costs one wave solve, where a gradient costs two
            return problem.value(x, self.iteration) + problem.penalty(x) < target

        def iterate(weight: float) -> np.ndarray:
            return self._prox(self.dual + weight * descent, self.total + weight)

        trial = backtrack(iterate, is_lower, _TRIES, _HEAVIEST)
        return trial.length, trial.point


class Fista(_FirstOrder):
    """The accelerated proximal gradient method of Beck and Teboulle (2009).

    The step starts as the problem's first step, and shrinks to suit the largest curvature seen.

    Args:
        problem: A problem without noise, such as one with the encoding `Everything`.
        start: The image to start from. The default is the forward model's own.
    """

    STATE = ("length", "ahead", "last")

    def __init__(self, problem: Minimisation, start: Any = None) -> None:
        super().__init__(problem, start, averaging=False)
        self.ahead = self.x
        self.last: list[np.ndarray] = []

    def _step(self) -> float:
        value, gradient = self._evaluate(self.ahead)
        if not self.last:
            self.length = self.problem.first_step / peak(gradient)
        elif change := float(np.linalg.norm(gradient - self.last[1])):
            self.length = min(
                self.length, float(np.linalg.norm(self.ahead - self.last[0])) / change
            )
        self.last = [self.ahead, gradient]
        moved = self._prox(self.ahead - self.length * gradient, 1)
        self.x, self.ahead = moved, moved + self.iteration / (self.iteration + 3) * (moved - self.x)
        return value
