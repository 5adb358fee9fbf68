"""The optimisers of optical tomography. All take quasi-Newton steps on the same objective."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from fwi.light.misfit import Linearised, Misfit
from fwi.light.prior import Linear, Penalty

_LONGEST_STEP, _FIRST_STEP = 1.5, 0.3
_HALVINGS, _ARMIJO, _CLEARLY = 6, 1e-4, 1e-3
# The iterations at whose start the noise's dependence on the light is estimated.
_REWEIGHED = (0, 3)
_BOUNDS = -7.0, 100.0


class Bfgs:
    """Algorithms 4.2 and 4.3 of Jia, with a backtracking line search.

    The pairs hold the misfit's curvature alone, since the penalty's is known, and changes.
    """

    ITERATIONS, SOLVES = 30, 2.5
    STATE = ("x", "anchor", "iteration", "power", "variance", "steps", "changes", "before")

    def __init__(self, misfit: Misfit, penalty: Penalty) -> None:
        self.misfit, self._penalty, self.anchor = misfit, penalty, misfit.zero
        self._linear = Linear(misfit, penalty, self.anchor, 0.0)
        self.x, self.iteration, self.power, self.variance = misfit.zero, 0, 0.0, 0.0
        self.steps: list[np.ndarray] = []
        self.changes: list[np.ndarray] = []
        self.before: list[np.ndarray] = []
        """The last point and the misfit's gradient there."""
        self._at: Linearised | None = None

    def state(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.STATE}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self.STATE}, _at=None)
        self._linear = Linear(self.misfit, self._penalty, self.anchor, self.power)

    @property
    def at(self) -> Linearised:
        self._at = self._at or self.misfit(self.x)
        return self._at

    def update(self) -> None:
        self._weigh()
        self._step()
        self.iteration += 1

    def _weigh(self) -> None:
        if self.iteration in _REWEIGHED:
            power, self.power = self.power, self._linear.best_power(self.at, self.x)
            if power != self.power:
                self.steps, self.changes, self.before = [], [], []
        self.variance = self._linear.variance(self.at, self.x)

    def _step(self) -> None:
        at, x = self.at, self.x.ravel()
        penalty = self.variance * self._penalty.matrix(self.x, self.iteration)
        fitted = at.transpose(at.residual).ravel()
        if self.before and (x != self.before[0]).any():
            self.steps, self.changes = (
                [*self.steps, x - self.before[0]],
                [*self.changes, fitted - self.before[1]],
            )
        self.before, gradient = [x, fitted], fitted + penalty @ x
        self._move(self._direction(gradient, penalty), gradient, penalty)

    def _direction(self, gradient: np.ndarray, penalty: sparse.csc_matrix) -> np.ndarray:
        pairs = [(s, y + penalty @ s) for s, y in zip(self.steps, self.changes)]
        pairs = [(s, y) for s, y in pairs if s @ y > 0]
        q, shares = -gradient, []
        for s, y in reversed(pairs):
            shares.append(s @ q / (s @ y))
            q = q - shares[-1] * y
        q = self._first_inverse(pairs, penalty)(q)
        for (s, y), share in zip(pairs, reversed(shares)):
            q = q + (share - y @ q / (s @ y)) * s
        return q

    def _first_inverse(
        self, pairs: list[tuple[np.ndarray, np.ndarray]], penalty: sparse.csc_matrix
    ) -> Callable[[np.ndarray], np.ndarray]:
        if not pairs:
            return lambda q: q * _FIRST_STEP / (np.abs(q).max() or 1)
        s, y = pairs[-1]
        return lambda q: q * (s @ y) / (y @ y)

    def _stepped(self, step: np.ndarray) -> np.ndarray:
        return (self.x + step.reshape(self.x.shape).clip(-_LONGEST_STEP, _LONGEST_STEP)).clip(
            *_BOUNDS
        )

    def _objective(self, at: Linearised, x: np.ndarray) -> float:
        return float(
            at.residual @ at.residual / 2 + self.variance * self._penalty.value(x, self.iteration)
        )

    def _move(
        self, direction: np.ndarray, gradient: np.ndarray, penalty: sparse.csc_matrix
    ) -> None:
        value = self._objective(self.at, self.x)
        direction = direction * min(1, 2 * _LONGEST_STEP / (np.abs(direction).max() or 1))
        for halvings in range(_HALVINGS):
            x = self._stepped(direction / 2**halvings)
            at = self.misfit(x)
            if self._objective(at, x) <= value + _ARMIJO * gradient @ (x - self.x).ravel():
                self.x, self._at = x, at
                return
        self.steps, self.changes = [], []


class Lbfgs(Bfgs):
    """L-BFGS whose first matrix is the Gauss-Newton Hessian of diffusion theory.

    It opens with Gauss-Newton steps that take their Jacobian from that theory too. They need no
    adjoint, and go on for as long as they clearly lower the true objective.
    """

    ITERATIONS, SOLVES = 8, 2.0

    def _weigh(self) -> None:
        if not self.before and (self.x != self.anchor).any():
            self.anchor = self.x
            self._linear = Linear(self.misfit, self._penalty, self.anchor, self.power)
        super()._weigh()

    def _step(self) -> None:
        if not self.before:
            value = self._objective(self.at, self.x)
            step = self._linear.best(self.at, self.x, self.variance, self.iteration) - self.x
            for length in (1, 0.4):
                x = self._stepped(length * step)
                if self._objective(at := self.misfit(x), x) < (1 - _CLEARLY) * value:
                    self.x, self._at = x, at
                    return
        super()._step()

    def _first_inverse(
        self, pairs: list[tuple[np.ndarray, np.ndarray]], penalty: sparse.csc_matrix
    ) -> Callable[[np.ndarray], np.ndarray]:
        return self._linear.inverse(penalty, self.variance)


class LineSearchFree(Bfgs):
    """Algorithm 4.4: the step's length is the best one for the linearised light."""

    SOLVES = 3.0

    def _move(
        self, direction: np.ndarray, gradient: np.ndarray, penalty: sparse.csc_matrix
    ) -> None:
        moved = self.at.apply(direction.reshape(self.x.shape))
        length = -(gradient @ direction) / (moved @ moved + direction @ penalty @ direction or 1)
        self.x, self._at = self._stepped(length * direction), None
