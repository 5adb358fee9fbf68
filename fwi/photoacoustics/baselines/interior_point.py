"""The primal-dual interior-point method: Algorithm 6 of Javaherian and Holman (2019)."""

from typing import Any

import numpy as np
from scipy import sparse

from fwi.solve.gauss_newton import GaussNewton
from fwi.solve.least_squares import Inverter
from fwi.solve.minimisation import Minimisation
from fwi.solve.penalty import Penalty
from fwi.solve.priors import SmoothedTotalVariation
from fwi.solve.unknowns import Map

_LARGEST_DUAL = 0.99


class InteriorPoint(GaussNewton):
    """Gauss-Newton in which total variation has a dual variable: the direction of each edge.

    With the dual held at zero this would be lagged diffusivity. The prior's other terms have none.

    Args:
        problem: A problem with the misfit `LeastSquares`.
        start: The image to start from. The default is the forward model's own.
        inner: The number of iterations of conjugate gradients in each update.
        rounds: The number of Newton steps, in the image and its dual, that share those iterations.
    """

    STATE = ("dual",)

    def __init__(
        self, problem: Minimisation, start: Any = None, inner: int = 12, rounds: int = 2
    ) -> None:
        super().__init__(problem, start, inner)
        self._rounds, maps = rounds, self.term.unknowns.maps.values()
        self.dual = np.zeros_like([_slopes(self.x, part) for part in maps])

    def _newton_step(self, penalty: Penalty, inverter: Inverter) -> np.ndarray:
        weight, variation, others = penalty.total_variation()
        at, maps, step = self.at, penalty.unknowns.maps.values(), np.zeros_like(self.x)
        for index in range(self._rounds):
            x, residual = self.x + step, at.residual + at.apply(step) if index else at.residual
            hessians = [
                other + weight * _hessian(variation, part, x, dual)
                for other, part, dual in zip(others.hessians(x), maps, self.dual)
            ]
            gradient = at.transpose(residual) + penalty(x)[1]
            change = self._solve(hessians, gradient, inverter, max(self._inner // self._rounds, 1))
            self.dual = np.array(
                [
                    _moved_dual(variation, part, x, change, dual)
                    for part, dual in zip(maps, self.dual)
                ]
            )
            step += change
        return step


def _slopes(x: np.ndarray, part: Map) -> np.ndarray:
    return part.geometry.slopes(x[part.block] / part.unit)


def _hessian(
    variation: SmoothedTotalVariation, part: Map, x: np.ndarray, dual: np.ndarray
) -> sparse.csr_matrix:
    """Return D^T C (I - dual normal^T) D of equation 114, made symmetric."""
    slopes, matrix = _slopes(x, part).reshape(len(dual), -1), part.geometry.slope_matrix
    lengths = variation.lengths(slopes)
    turn = dual.reshape(len(dual), 1, -1) * (slopes / lengths)
    blocks = np.eye(len(dual))[..., None] - (turn + turn.swapaxes(0, 1)) / 2
    blocks *= part.geometry.sizes / (lengths * part.unit**2 * part.usual_slope)
    middle = sparse.bmat([[sparse.diags(block) for block in row] for row in blocks])
    return (matrix.T @ middle @ matrix).tocsr()


def _moved_dual(
    variation: SmoothedTotalVariation, part: Map, x: np.ndarray, step: np.ndarray, dual: np.ndarray
) -> np.ndarray:
    """Apply equation 112, and then draw each cell's dual back inside the unit ball."""
    slopes, change = _slopes(x, part), _slopes(step, part)
    lengths = variation.lengths(slopes)
    along = (slopes * change).sum(axis=0) / lengths
    dual = (slopes + change - dual * along) / lengths
    return dual / np.maximum(np.linalg.norm(dual, axis=0) / _LARGEST_DUAL, 1)
