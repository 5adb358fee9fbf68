"""Plain BFGS with a line search: Algorithms 4.2 and 4.3 of Jia."""

from scipy import sparse

from fwi.light.quasi_newton import QuasiNewton
from fwi.solve.lbfgs import CurvaturePairs
from fwi.solve.least_squares import LinearMap
from fwi.solve.vectors import dot, peak


class Bfgs(QuasiNewton):
    """BFGS whose first matrix is the number s . y / y . y of the latest pair."""

    ITERATIONS, SOLVES = 30, 2.5

    def _first_inverse(
        self, pairs: CurvaturePairs, hessian: sparse.csc_matrix, variance: float
    ) -> LinearMap:
        if not pairs:
            return lambda q: q * self.problem.first_step / peak(q)
        return lambda q: q * pairs.last_curvature / dot(pairs.changes[-1], pairs.changes[-1])
