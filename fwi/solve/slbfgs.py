"""Stochastic L-BFGS: Algorithm 2 of Lucka et al. (2021)."""

from typing import Any

import numpy as np

from fwi.solve.base import Optimiser
from fwi.solve.bounds import held_by_bounds
from fwi.solve.lbfgs import CurvaturePairs
from fwi.solve.minimisation import Minimisation
from fwi.solve.vectors import combined, dot, peak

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
        self._history = int(self._positive(history, "history"))
        self._length = self._positive(step, "step")
        self.scales: list[float] = []
        self._keep(CurvaturePairs())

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
        self._keep(CurvaturePairs.of(zip(self.steps, self.changes)))

    def _keep(self, pairs: CurvaturePairs) -> None:
        self._pairs, self.steps, self.changes = pairs, pairs.steps, pairs.changes

    def _descend(self, x: np.ndarray, gradient: np.ndarray, share: float = 1.0) -> np.ndarray:
        problem = self.problem
        held = held_by_bounds(x, gradient, problem.bounds)
        step = self._inverse_hessian(np.where(held, 0, gradient) if held.any() else gradient)
        step[held] = 0
        length = min(self._length, _TRUST * problem.first_step / peak(step))
        return problem.project(combined(x, [-share * length], [step]))

    def _remember(self, step: np.ndarray, change: np.ndarray) -> None:
        pairs = self._pairs.with_pair(step, change, self._history)
        if pairs.last_curvature > 1e-6 * np.linalg.norm(step) * np.linalg.norm(change):
            scale = pairs.last_curvature / dot(change, self.problem.precondition(change))
            self.scales = [*self.scales, scale][-_SCALING_PAIRS:]
            self._keep(pairs)

    def _inverse_hessian(self, gradient: np.ndarray) -> np.ndarray:
        precondition = self.problem.precondition
        if not self._pairs:
            q = precondition(gradient)
            return self.problem.first_step / peak(q) * q
        return self._pairs.inverse_hessian(gradient, precondition, float(np.mean(self.scales)))
