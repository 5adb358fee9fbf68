"""BFGS without a line search: Algorithm 4.4 of Jia."""

import numpy as np
from scipy import sparse

from fwi.light.baselines.bfgs import Bfgs
from fwi.solve.penalty import Penalty


class LineSearchFree(Bfgs):
    """BFGS in which each step's length is the best one for the linearised light."""

    SOLVES = 3.0

    def _move(
        self,
        direction: np.ndarray,
        gradient: np.ndarray,
        hessian: sparse.csc_matrix,
        penalty: Penalty,
    ) -> None:
        moved = self.at.apply(direction)
        curvature = moved @ moved + direction @ hessian @ direction
        self.x = self._moved(-(gradient @ direction) / (curvature or 1) * direction)
        self.evaluations += 1
