"""Proximal methods: SGD with momentum, dual averaging (Matthews et al. 2017), and FISTA."""

import numpy as np

from fwi.solve.base import Optimiser, Problem, dot, peak

_HEAVIEST = 4.0
_HALVINGS = 5


class _FirstOrder(Optimiser):
    """The step is `step` times the inverse of the curvature along the first gradient."""

    def __init__(
        self, problem: Problem, start: np.ndarray, averaging: bool = True, step: float = 0.5
    ) -> None:
        super().__init__(problem, start, averaging)
        self._share = step
        self.length = 0.0

    def _descent(self) -> tuple[float, np.ndarray]:
        """The value at `x`, and a step downhill from it."""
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
        prox = self.problem.prox
        return self.problem.project(prox(x, steps * self.length) if prox else x)


class Sgd(_FirstOrder):
    STATE = ("length", "velocity")

    def __init__(
        self,
        problem: Problem,
        start: np.ndarray,
        averaging: bool = True,
        step: float = 0.5,
        momentum: float = 0.5,
    ) -> None:
        super().__init__(problem, start, averaging, step)
        self._momentum = momentum
        self.velocity = np.zeros_like(start)

    def _step(self) -> float:
        value, descent = self._descent()
        moved = self._prox(self.x + self._momentum * self.velocity + descent, 1)
        self.x, self.velocity = moved, moved - self.x
        return value


class DualAveraging(_FirstOrder):
    """Algorithm 2: every iterate is the prox of the start plus the sum of all steps.

    The penalty thus acts on the mean gradient, whose noise dies away, and not on each draw.
    """

    STATE = ("length", "dual", "total")

    def __init__(
        self, problem: Problem, start: np.ndarray, averaging: bool = True, step: float = 0.5
    ) -> None:
        super().__init__(problem, start, averaging, step)
        self.dual, self.total = self.x, 0.0

    def _step(self) -> float:
        value, descent = self._descent()
        weight, self.x = self._weigh(value, descent)
        self.dual, self.total = self.dual + weight * descent, self.total + weight
        return value

    def _weigh(self, value: float, descent: np.ndarray) -> tuple[float, np.ndarray]:
        """This draw's weight, and the iterate that it gives."""
        return 1.0, self._prox(self.dual + descent, self.total + 1)


class WeightedDualAveraging(DualAveraging):
    """Algorithm 3: the weight is halved until this draw's objective falls."""

    def _weigh(self, value: float, descent: np.ndarray) -> tuple[float, np.ndarray]:
        problem = self.problem
        penalty = problem.penalty or (lambda x: 0.0)
        measure = problem.value or (lambda x, draw: problem.objective(x, draw)[0])
        target = value + penalty(self.x)
        for weight in (_HEAVIEST / 2**halvings for halvings in range(_HALVINGS + 1)):
            trial = self._prox(self.dual + weight * descent, self.total + weight)
            self.evaluations += 0.5  # a value costs one wave solve, where a gradient costs two
            if measure(trial, self.iteration) + penalty(trial) < target:
                break
        return weight, trial


class Fista(_FirstOrder):
    """Beck and Teboulle (2009), for an objective without noise.

    The step starts as the problem's first step, and shrinks to suit the largest curvature seen.
    """

    STATE = ("length", "ahead", "last")

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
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
