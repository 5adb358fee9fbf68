"""Stochastic L-BFGS: Algorithm 2 of Lucka et al. (2021)."""

import numpy as np

from fwi.optimize.base import Optimiser, Problem, dot, peak

# No step is longer than this many first steps: curvature from one draw can be far too low.
_TRUST = 5.0
# The first matrix is scaled by this many of the latest pairs, since one alone is noisy.
_SCALING_PAIRS = 4


class StochasticLbfgs(Optimiser):
    """Each iteration evaluates one draw twice, so that noise cancels in the curvature pair."""

    STATE = ("steps", "changes", "scales")

    def __init__(
        self,
        problem: Problem,
        start: np.ndarray,
        averaging: bool = True,
        history: int = 32,
        step: float = 1.0,
    ) -> None:
        super().__init__(problem, start, averaging)
        self._history, self._length = history, step
        self.steps: list[np.ndarray] = []
        self.changes: list[np.ndarray] = []
        self.scales: list[float] = []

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

    def _descend(self, x: np.ndarray, gradient: np.ndarray, share: float = 1.0) -> np.ndarray:
        # An unknown that is pressed against its bound must not steer the others.
        problem = self.problem
        held = ((x <= problem.lower) & (gradient > 0)) | ((x >= problem.upper) & (gradient < 0))
        step = self._inverse_hessian(np.where(held, 0, gradient))
        step[held] = 0
        length = min(self._length, _TRUST * problem.first_step / peak(step))
        return problem.project(x - share * length * step)

    def _remember(self, step: np.ndarray, change: np.ndarray) -> None:
        curvature = dot(step, change)
        if curvature > 1e-6 * np.linalg.norm(step) * np.linalg.norm(change):
            scale = curvature / dot(change, self.problem.precondition(change))
            self.steps = [*self.steps, step][-self._history :]
            self.changes = [*self.changes, change][-self._history :]
            self.scales = [*self.scales, scale][-_SCALING_PAIRS:]

    def _inverse_hessian(self, gradient: np.ndarray) -> np.ndarray:
        """The two-loop recursion."""
        pairs = [(s, y, dot(s, y)) for s, y in zip(self.steps, self.changes)]
        q, shares = gradient.copy(), []
        for s, y, curvature in reversed(pairs):
            shares.append(dot(s, q) / curvature)
            q -= shares[-1] * y
        q = self.problem.precondition(q)
        q *= float(np.mean(self.scales)) if pairs else self.problem.first_step / peak(q)
        for (s, y, curvature), share in zip(pairs, reversed(shares)):
            q += (share - dot(y, q) / curvature) * s
        return q
