"""What the quasi-Newton methods of optical tomography share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from fwi.errors import InputError
from fwi.light.term import LightTerm
from fwi.light.unknowns import Ridge
from fwi.solve.lbfgs import CurvaturePairs
from fwi.solve.least_squares import LeastSquaresOptimiser, LinearMap
from fwi.solve.minimisation import Minimisation
from fwi.solve.penalty import Penalty
from fwi.solve.priors import SmoothedTotalVariation
from fwi.solve.vectors import peak

_TRIES, _ARMIJO = 6, 1e-4


class QuasiNewton(LeastSquaresOptimiser):
    """BFGS with a backtracking line search, of which a subclass gives the first inverse Hessian.

    The pairs hold only the curvature that is not known. That of total variation is known, and
    changes with every step, so it is added to them anew. The objective also has the model's weak
    `Ridge`, without which the prior's Hessian could not be inverted.

    Attributes:
        steps: The steps since the memory was last cleared.
        changes: The changes of the gradient along them, without those of the known terms.
        before: The last point, and that part of the gradient there.
    """

    STATE = ("steps", "changes", "before")
    ITERATIONS: ClassVar[int]
    """The number of updates that a run takes by default."""
    SOLVES: ClassVar[float]
    """About how many solves of the light an update takes."""

    def __init__(self, problem: Minimisation, start: Any = None) -> None:
        super().__init__(problem, start)
        if not isinstance(self.term, LightTerm):
            raise InputError(f"{type(self).__name__} needs a fwi.OpticalOperator: use GaussNewton")
        self.steps: list[np.ndarray] = []
        self.changes: list[np.ndarray] = []
        self.before: list[np.ndarray] = []

    @abstractmethod
    def _first_inverse(
        self, pairs: CurvaturePairs, hessian: sparse.csc_matrix, variance: float
    ) -> LinearMap:
        """Return the matrix that the pairs update. `hessian` is the penalty's."""

    def _reweigh(self) -> None:
        power = self.term.power
        super()._reweigh()
        if self.term.power != power:  # the pairs are then those of another misfit
            self.steps, self.changes, self.before = [], [], []

    def _descend(self, penalty: Penalty) -> None:
        self._take_step(replace(penalty, terms=(*penalty.terms, (1.0, self.term.ridge))))

    def _take_step(self, penalty: Penalty) -> None:
        x, at = self.x, self.at
        known, others = penalty.split(lambda term: isinstance(term, SmoothedTotalVariation | Ridge))
        learnt = at.transpose(at.residual) + others(x)[1]
        self.evaluations += 0.5
        if self.before and (x != self.before[0]).any():
            self.steps = [*self.steps, x - self.before[0]]
            self.changes = [*self.changes, learnt - self.before[1]]
        self.before, curvature = [x, learnt], known.hessian(x)
        pairs = ((s, y + curvature @ s) for s, y in zip(self.steps, self.changes))
        convex = CurvaturePairs.of((s, y) for s, y in pairs if s @ y > 0)
        gradient, hessian = learnt + curvature @ x, curvature + others.hessian(x)
        direction = self._direction(gradient, convex, hessian, penalty.variance)
        self._move(direction, gradient, hessian, penalty)

    def _direction(
        self,
        gradient: np.ndarray,
        pairs: CurvaturePairs,
        hessian: sparse.csc_matrix,
        variance: float,
    ) -> np.ndarray:
        return pairs.inverse_hessian(-gradient, self._first_inverse(pairs, hessian, variance))

    def _move(
        self,
        direction: np.ndarray,
        gradient: np.ndarray,
        hessian: sparse.csc_matrix,
        penalty: Penalty,
    ) -> None:
        """Step back along the direction until Armijo's condition holds, or forget the pairs."""
        value = self._objective(self.x, penalty)
        direction = direction * min(1, 2 * self.term.longest_step / peak(direction))

        def is_low_enough(x: np.ndarray) -> bool:
            return self._objective(x, penalty) <= value + _ARMIJO * gradient @ (x - self.x)

        if not self._search(lambda length: self._moved(length * direction), is_low_enough, _TRIES):
            self.steps, self.changes = [], []
