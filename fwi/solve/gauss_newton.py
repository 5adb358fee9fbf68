"""Inexact Gauss-Newton with lagged diffusivity: Algorithm 5 of Javaherian and Holman (2019)."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from fwi.errors import InputError
from fwi.solve.bounds import held_by_bounds
from fwi.solve.least_squares import Inverter, LeastSquaresOptimiser
from fwi.solve.minimisation import Minimisation
from fwi.solve.penalty import Penalty

_TRIES = 5


class GaussNewton(LeastSquaresOptimiser):
    """Inexact Gauss-Newton, for the photoacoustic and the optical operators.

        (J^T J + variance L) step = -gradient

    J is the residual's Jacobian, and L is the prior's Hessian with its slopes held at their last
    values. This is the lagged diffusivity of Javaherian and Holman (2019, Algorithm 5). Conjugate
    gradients solve the system roughly. L preconditions them, so their first iterations already
    keep the edges. Where the paper adds a small constant to L, this adds an estimate of J^T J,
    without which fine detail takes several times as many iterations.

    Args:
        problem: A problem with the misfit `LeastSquares`, and any prior. One that has no gradient
            gets its corners rounded.
        start: The image to start from. The default is the forward model's own.
        inner: The number of iterations of conjugate gradients in each update.

    Example:
        optimiser = fwi.optimisers.GaussNewton(fwi.Problem(fwi.QpatOperator(recording)))
        for _ in range(10):
            optimiser.update()
    """

    def __init__(self, problem: Minimisation, start: Any = None, inner: int = 12) -> None:
        super().__init__(problem, start)
        if not (isinstance(inner, int | np.integer) and inner > 0):
            raise InputError(f"inner must be a whole number above zero, not {inner!r}")
        self._inner = inner

    def _descend(self, penalty: Penalty) -> None:
        inverter = self.term.inverter(self.at, penalty.variance, self.iteration)
        step = self._moved(self._newton_step(penalty, inverter)) - self.x
        before = self._objective(self.x, penalty)
        self._search(
            lambda length: self.x + length * step,
            lambda x: self._objective(x, penalty) < before,
            _TRIES,
        )

    def _newton_step(self, penalty: Penalty, inverter: Inverter) -> np.ndarray:
        gradient = self.at.transpose(self.at.residual) + penalty(self.x)[1]
        return self._solve(penalty.hessians(self.x), gradient, inverter, self._inner)

    def _solve(
        self,
        hessians: list[sparse.csr_matrix],
        gradient: np.ndarray,
        inverter: Inverter,
        iterations: int,
    ) -> np.ndarray:
        """Solve (J^T J + hessians) step = -gradient, for the unknowns that no bound holds."""
        at, inverse, blocks = self.at, inverter(hessians), self.term.unknowns.maps.values()
        is_free = ~held_by_bounds(self.x, gradient, self.problem.bounds)

        def hessian(step: np.ndarray) -> np.ndarray:
            of_prior = [matrix @ step[part.block] for matrix, part in zip(hessians, blocks)]
            return is_free * (at.transpose(at.apply(step)) + np.concatenate(of_prior))

        self.evaluations += iterations + 1
        shape = len(gradient), len(gradient)
        return cg(
            LinearOperator(shape, hessian, dtype=float),
            -gradient * is_free,
            M=LinearOperator(shape, lambda v: is_free * inverse(v), dtype=float),
            maxiter=iterations,
        )[0]
