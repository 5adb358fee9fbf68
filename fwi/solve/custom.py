"""An optimiser from a user's function `step(problem, x, state)`, which returns the next x."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from fwi.core.returned import finite_array
from fwi.errors import InputError, under
from fwi.solve.base import Optimiser
from fwi.solve.minimisation import Minimisation


class Draw:
    """The problem with the random shots of one iteration."""

    def __init__(self, problem: Minimisation, iteration: int) -> None:
        self._problem, self.iteration = problem, iteration
        self.lower, self.upper = problem.bounds
        self.precondition = problem.precondition
        self._values: list[float] = []
        self._owes_prox = problem.is_proximal

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient, at the nearest point within the bounds."""
        x = finite_array(x, np.shape(self.lower), "the optimiser's x").astype(np.float32)
        value, gradient = self._problem.objective(self._problem.project(x), self.iteration)
        self._values.append(value)
        return value, gradient

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        self._owes_prox = False
        return self._problem.prox(x, step)


class Custom(Optimiser):
    STATE = ("memory",)

    def __init__(
        self, problem: Minimisation, start: Any, averaging: bool, step: Callable[..., np.ndarray]
    ) -> None:
        super().__init__(problem, start, averaging)
        self._function = step
        self.memory: dict[str, Any] = {}

    def _step(self) -> float:
        # A copy, since the last state may still be waiting to be saved.
        draw, memory = Draw(self.problem, self.iteration), deepcopy(self.memory)
        moved = self._function(draw, self.x.copy(), memory)
        with under("optimiser"):
            moved = finite_array(moved, self.x.shape, "the x that it returns")
            if not draw._values:
                raise InputError("each step must call `problem(x)`")
            if draw._owes_prox:
                raise InputError("with this regulariser, each step must call `problem.prox`")
        self.x, self.memory = self.problem.project(moved.astype(self.x.dtype)), memory
        self.evaluations += len(draw._values)
        return draw._values[0]
