"""Stochastic L-BFGS: Algorithm 2 of Lucka et al. (2021)."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from fwi.solve.base import Optimiser
from fwi.solve.minimisation import Minimisation
from fwi.solve.vectors import combined, dot, dots, peak

# No step is longer than this many first steps: curvature from one draw can be far too low.
_TRUST = 5.0
# The first matrix is scaled by this many of the latest pairs, since one alone is noisy.
_SCALING_PAIRS = 4


class StochasticLbfgs(Optimiser):
    """L-BFGS for a noisy objective: Algorithm 2 of Lucka et al. (2021).

    Each update evaluates one draw of shots twice, at x and after a step s, so that the noise
    cancels in the change y of the gradient. The pairs (s, y) build the inverse Hessian H, and every
    step is -step H gradient.

    Args:
        problem: The problem to solve. Its prior must have a gradient.
        start: The image to start from. The default is the forward model's own.
        averaging: Whether the image is a mean of the iterates, once the objective has first risen.
        history: The number of pairs that are kept.
        step: A factor on every step.
    """

    STATE = ("steps", "changes", "scales")
    TAKES_PROX = False

    def __init__(
        self,
        problem: Minimisation,
        start: Any = None,
        averaging: bool = True,
        history: int = 16,
        step: float = 1.0,
    ) -> None:
        super().__init__(problem, start, averaging)
        self._history, self._length = history, step
        self.steps: list[np.ndarray] = []
        self.changes: list[np.ndarray] = []
        self.scales: list[float] = []
        self._products = np.zeros((0, 0))  # steps[i] . changes[j], for i <= j

    def _step(self) -> float:
        value, gradient = self._evaluate(self.x)
        trial = self._descend(self.x, gradient)
        trial_value, trial_gradient = self._evaluate(trial)
        self._remember(trial - self.x, trial_gradient - gradient)
        if trial_value > value:
            # The step was too long, so go on from the start with what it taught.
            self.x = self._descend(self.x, gradient, 0.5)
        else:
            self.x = self._descend(trial, trial_gradient)
        return value

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._products = np.zeros((len(self.steps),) * 2)
        for j, change in enumerate(self.changes):
            self._products[: j + 1, j] = dots(self.steps[: j + 1], change)

    def _descend(self, x: np.ndarray, gradient: np.ndarray, share: float = 1.0) -> np.ndarray:
        # An unknown that is pressed against its bound must not steer the others.
        problem, (lower, upper) = self.problem, self.problem.bounds
        held = ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))
        step = self._inverse_hessian(np.where(held, 0, gradient) if held.any() else gradient)
        step[held] = 0
        length = min(self._length, _TRUST * problem.first_step / peak(step))
        return problem.project(combined(x, [-share * length], [step]))

    def _remember(self, step: np.ndarray, change: np.ndarray) -> None:
        steps = [*self.steps, step][-self._history :]
        products = dots(steps, change)
        if (curvature := products[-1]) > 1e-6 * np.linalg.norm(step) * np.linalg.norm(change):
            scale = float(curvature) / dot(change, self.problem.precondition(change))
            self.steps, self.changes = steps, [*self.changes, change][-self._history :]
            self.scales = [*self.scales, scale][-_SCALING_PAIRS:]
            self._products = np.pad(self._products, (0, 1))[-len(steps) :, -len(steps) :]
            self._products[:, -1] = products

    def _inverse_hessian(self, gradient: np.ndarray) -> np.ndarray:
        """Run the two-loop recursion, with each loop as a triangular system (Byrd et al. 1994)."""
        if not self.steps:
            q = self.problem.precondition(gradient)
            return self.problem.first_step / peak(q) * q
        products, scale = self._products, float(np.mean(self.scales))
        shares = solve_triangular(products, dots(self.steps, gradient))
        q = self.problem.precondition(combined(gradient, -shares, self.changes))
        rest = products.diagonal() * shares - scale * dots(self.changes, q)
        return combined(scale * q, solve_triangular(products, rest, trans="T"), self.steps)
