"""Data terms whose whole residual and Jacobian are at hand, and optimisers that make use of it."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fwi.errors import InputError
from fwi.solve.base import Optimiser
from fwi.solve.data_term import DataTerm
from fwi.solve.encodings import Shot
from fwi.solve.line_search import backtrack
from fwi.solve.minimisation import Minimisation
from fwi.solve.misfits import LeastSquares, Misfit, usual_period
from fwi.solve.penalty import Penalty
from fwi.solve.problem import Problem
from fwi.solve.unknowns import Unknowns

LinearMap = Callable[[np.ndarray], np.ndarray]
Inverter = Callable[[list[sparse.csr_matrix]], LinearMap]
"""It takes the penalty's Hessian for each map, and returns a rough inverse of the objective's."""

# With fewer samples a cell, a flat image and a large residual would be the most probable.
_SAMPLES_PER_CELL = 10


class Linearisation(Protocol):
    """The weighted residual at one point, and its Jacobian J there."""

    @property
    def x(self) -> np.ndarray:
        """The point."""

    @property
    def residual(self) -> np.ndarray:
        """The prediction minus the data."""

    def apply(self, change: np.ndarray) -> np.ndarray:
        """Return J times a change of the unknowns."""

    def transpose(self, weights: np.ndarray) -> np.ndarray:
        """Return the transpose of J times an array in the shape of the residual."""


def half_square(residual: np.ndarray) -> float:
    """Return the misfit of least squares."""
    return float(np.sum(residual**2)) / 2


def residual_variance(misfit: float, samples: int, cells: int) -> float:
    """Return the mean square residual, for data that must determine this many cells."""
    return 2 * misfit / max(samples, _SAMPLES_PER_CELL * cells)


def _invertible(hessian: sparse.csr_matrix) -> sparse.csr_matrix:
    """Hold still each cell that neither the data nor the prior sees, as outside a tissue."""
    diagonal = hessian.diagonal()
    return hessian + sparse.diags(np.where(diagonal > 0, 0, diagonal.max()))


class _Estimate(NamedTuple):
    """A variance, with the number of draws and the misfit at which it was estimated."""

    draws: int
    misfit: float
    variance: float


class ResidualTerm(DataTerm):
    """The data term of a model that predicts all its data at once.

    A subclass defines `observed` and `_linearise`. The other methods have defaults, which it
    replaces if it knows its noise or its Hessian better.
    """

    longest_step = np.inf
    """The largest change of an unknown over which the Jacobian is trusted."""

    def __init__(self, misfit: Misfit) -> None:
        self.misfit = misfit
        self._last: Linearisation | None = None
        self._latest_misfit = 0.0
        self._estimate = _Estimate(draws=0, misfit=0.0, variance=0.0)

    @property
    @abstractmethod
    def observed(self) -> np.ndarray:
        """The data, with the weights that the residual has."""

    @abstractmethod
    def _linearise(self, x: np.ndarray) -> Linearisation:
        """Solve the model at a point."""

    def linearise(self, x: np.ndarray) -> Any:
        """Return the `Linearisation` at a point. The same point twice in a row is solved once."""
        if self._last is None or not np.array_equal(self._last.x, x):
            self._last = self._linearise(x.copy())
        return self._last

    def recall(self, at: Linearisation) -> None:
        """Go back to an earlier point, so that `linearise` need not solve it again."""
        self._last = at

    def __call__(
        self, x: np.ndarray, shots: Sequence[Shot], with_gradient: bool
    ) -> tuple[float, np.ndarray | None]:
        at = self.linearise(x)
        value, slope = self._compare(at.residual)
        self._latest_misfit = value
        return len(shots) * value, len(shots) * at.transpose(slope) if with_gradient else None

    @property
    def samples(self) -> int:
        return self.observed.size

    def variance(self, misfits: Sequence[float]) -> float:
        """Return the estimate from a draw's first evaluation, or from one that halves its misfit.

        Without the latter, an optimiser that makes only one draw would keep the start's variance.
        """
        misfit, held = self._latest_misfit, self._estimate
        if self._last is not None and (held.draws != len(misfits) or 2 * misfit < held.misfit):
            self._estimate = _Estimate(len(misfits), misfit, self.variance_at(self._last, misfit))
        return self._estimate.variance

    def variance_at(self, at: Any, misfit: float) -> float:
        """Estimate the variance of a sample's noise, from a point with this misfit."""
        return residual_variance(misfit, self.samples, self._cells(at))

    def reweigh(self, x: np.ndarray, iteration: int) -> None:
        """Weight the residual so that it is about white at x. By default it already is."""

    def state(self) -> dict[str, Any]:
        """Return what `reweigh` has learnt that the point alone does not tell, by name."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state`."""

    def unknowns_at(self, iteration: int) -> Unknowns:
        """Return the unknowns with the scales that a prior has in this update of a Newton method.

        Edges cannot form from a flat start under a sharp prior, so a model may ease it in.
        """
        return self.unknowns

    def inverter(self, at: Any, variance: float, seed: int) -> Inverter:
        """Return a preconditioner that takes each map's block of J^T J to be diagonal.

        The diagonal has the shape of `_sensitivity`. Random signs on the map give its sum.
        """
        maps, shape = self.unknowns.maps.values(), self._sensitivity(at)
        signs = np.random.default_rng(seed).choice([-1.0, 1.0], len(shape))
        diagonals = []
        for part in maps:
            probe = np.zeros_like(at.x)
            probe[part.block] = signs
            diagonals.append(sparse.diags(np.sum(at.apply(probe) ** 2) * shape / shape.sum()))

        def invert(hessians: list[sparse.csr_matrix]) -> LinearMap:
            solvers = [self._solver(_invertible(a + b)) for a, b in zip(hessians, diagonals)]
            return lambda v: np.concatenate([f(v[part.block]) for f, part in zip(solvers, maps)])

        return invert

    def _sensitivity(self, at: Any) -> np.ndarray:
        """Return about how the diagonal of J^T J varies across any one of the maps."""
        return np.ones(self._cells(at))

    def _solver(self, matrix: sparse.csr_matrix) -> LinearMap:
        return splu(matrix.tocsc()).solve

    def _cells(self, at: Linearisation) -> int:
        """Return the number of unknowns in each map."""
        return at.x.size // len(self.unknowns.maps)

    def _compare(self, residual: np.ndarray) -> tuple[float, np.ndarray]:
        """Apply the misfit, which takes the data's last axis for time."""
        if isinstance(self.misfit, LeastSquares):
            return half_square(residual), residual
        observed = self.observed.reshape(-1, self.observed.shape[-1])
        misfit = self.misfit.for_data(float(np.sqrt(np.mean(observed**2))), usual_period(observed))
        value, slope = misfit(residual.reshape(observed.shape) + observed, observed.copy())
        return value, slope.reshape(residual.shape)


class LeastSquaresOptimiser(Optimiser):
    """An optimiser that takes the objective apart: |residual|^2 / 2 + variance prior.

    Each update begins by weighting the residual and estimating the variance anew. After it,
    `value` is the misfit of the point that it has reached.
    """

    problem: Problem

    def __init__(self, problem: Minimisation, start: Any = None) -> None:
        super().__init__(problem, start, averaging=False)
        name = type(self).__name__
        if not (isinstance(problem, Problem) and isinstance(problem.data_term, ResidualTerm)):
            raise InputError(
                f"{name} needs the whole residual of a photoacoustic or an optical operator: use "
                "StochasticLbfgs"
            )
        if not isinstance(problem.misfit, LeastSquares):
            raise InputError(f"{name} needs the misfit LeastSquares: use StochasticLbfgs")
        self.term: Any = problem.data_term

    @abstractmethod
    def _descend(self, penalty: Penalty) -> None:
        """Move `x` downhill on the misfit plus this penalty."""

    @property
    def at(self) -> Any:
        """The `Linearisation` at `x`."""
        return self.term.linearise(self.x)

    def state(self) -> dict[str, Any]:
        return super().state() | self.term.state()

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.term.restore(state)

    def _step(self) -> float:
        self._reweigh()
        misfit = half_square(self.at.residual)
        variance = self.term.variance_at(self.at, misfit)
        self._descend(
            Penalty.of(self.problem.prior, self.term.unknowns_at(self.iteration), variance)
        )
        self.problem.misfits.append(misfit)
        self.problem.solves = round(2 * self.evaluations)
        return half_square(self.at.residual)

    def _reweigh(self) -> None:
        self.term.reweigh(self.x, self.iteration)

    def _objective(self, x: np.ndarray, penalty: Penalty) -> float:
        if not np.array_equal(x, self.x):
            self.evaluations += 0.5  # a value costs one solve, where a gradient costs two
        return half_square(self.term.linearise(x).residual) + penalty(x)[0]

    def _search(
        self,
        point_at: Callable[[float], np.ndarray],
        is_low_enough: Callable[[np.ndarray], bool],
        tries: int,
        shrinkage: float = 0.5,
    ) -> bool:
        """Move `x` by a line search, and return whether it has found a point."""
        here = self.at
        trial = backtrack(point_at, is_low_enough, tries, shrinkage=shrinkage)
        if trial.is_accepted:
            self.x = trial.point
        else:
            self.term.recall(here)
        return trial.is_accepted

    def _moved(self, step: np.ndarray) -> np.ndarray:
        """Return the point after a step, of which no entry is longer than the model allows."""
        longest = self.term.longest_step
        return self.problem.project(self.x + step.clip(-longest, longest))
