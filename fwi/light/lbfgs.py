"""The default optimiser of optical tomography."""

import numpy as np
from scipy import sparse

from fwi.light.quasi_newton import QuasiNewton
from fwi.solve.lbfgs import CurvaturePairs
from fwi.solve.least_squares import LinearMap
from fwi.solve.penalty import Penalty

# A Gauss-Newton step must lower the objective by this share, whole or at this share of its length.
_CLEARLY, _SHORTER = 1e-3, 0.4


class OpticalLbfgs(QuasiNewton):
    """L-BFGS for an `OpticalOperator`, which diffusion theory guides.

        first matrix = (J^T J + variance L)^-1

    J is the Jacobian of diffusion theory, and L is the prior's lagged Hessian. The method opens
    with Gauss-Newton steps that fit the true model with that Jacobian. They need no adjoint, and go
    on for as long as they clearly lower the objective. About 8 updates are enough.

    Args:
        problem: A problem of an `OpticalOperator`, with the misfit `LeastSquares` and any prior.
            One that has no gradient gets its corners rounded.
        start: The image to start from. The default is the operator's own.

    Example:
        optimiser = fwi.optimisers.OpticalLbfgs(fwi.Problem(fwi.OpticalOperator(scan, shape)))
        for _ in range(8):
            optimiser.update()
    """

    ITERATIONS, SOLVES = 8, 2.0

    def _reweigh(self) -> None:
        if not self.before and (self.x != self.term.anchor).any():
            self.term.anchor_at(self.x)
        super()._reweigh()

    def _take_step(self, penalty: Penalty) -> None:
        if self.before or not self._take_gauss_newton_step(penalty):
            super()._take_step(penalty)

    def _take_gauss_newton_step(self, penalty: Penalty) -> bool:
        value = self._objective(self.x, penalty)
        wanted = value - _CLEARLY * (value + _flat_cost(penalty))
        step = self.term.theory.best(self.at, self.x, penalty) - self.x
        return self._search(
            lambda length: self._moved(length * step),
            lambda x: self._objective(x, penalty) < wanted,
            tries=2,
            shrinkage=_SHORTER,
        )

    def _first_inverse(
        self, pairs: CurvaturePairs, hessian: sparse.csc_matrix, variance: float
    ) -> LinearMap:
        return self.term.theory.inverse(hessian, variance)


def _flat_cost(penalty: Penalty) -> float:
    """Return the softness that total variation subtracts in every cell, summed over the maps.

    With it the objective stays above zero however well a flat image fits, so a share of it can be
    asked for.
    """
    weight, variation, _ = penalty.total_variation()
    cells = (
        np.sum(part.geometry.sizes) / part.usual_slope for part in penalty.unknowns.maps.values()
    )
    return weight * variation.softness * float(sum(cells))
