"""Solvers for the sparse, positive definite systems of a grid. One serves many right-hand sides."""

from collections.abc import Callable

import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse.linalg import splu

Solve = Callable[[np.ndarray], np.ndarray]
_TOLERANCE = 1e-7


def solver(matrix: sparse.csr_matrix, ndim: int, exact: bool = True) -> Solve:
    """A factorisation in 2D; in 3D, where that fills in, multigrid.

    Unless `exact`, one cycle of multigrid will do. That is still linear, symmetric and positive.
    """
    if ndim == 2:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
    hierarchy = pyamg.ruge_stuben_solver(sparse.csr_matrix(matrix), max_coarse=200)
    if exact:
        return lambda right: hierarchy.solve(right, tol=_TOLERANCE, accel="cg")
    return hierarchy.aspreconditioner().matvec
