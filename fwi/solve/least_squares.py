"""Nonlinear least squares with total variation, on a stack of images (images, *grid).

The three methods of Javaherian and Holman (2019, section 5) minimise

    |residual(x)|^2 / 2 + sum strength |grad x|.

An image's strength is its weight times the mean square residual, so it falls as the fit improves.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from fwi.solve.base import Optimiser
from fwi.solve.differences import gradient, gradient_matrix, gradient_transpose
from fwi.solve.lbfgsb import Lbfgsb
from fwi.solve.minimisation import Function
from fwi.solve.weighting import residual_variance

Operator = Callable[[np.ndarray], np.ndarray]
Weights = Callable[[int], np.ndarray]
"""From the number of the update to each image's weight."""

# The total variation is quadratic for slopes under this, per cell. Edges could not form from a
# flat start under the last value, so it begins at the first and halves with each update.
_FIRST_SOFTNESS, _LAST_SOFTNESS = 0.1, 2e-3
_LONGEST_STEP = 1.5
_HALVINGS = 4


class Linearised(Protocol):
    """The residual at one point, and its Jacobian there."""

    @property
    def residual(self) -> np.ndarray: ...

    @property
    def sensitivity(self) -> np.ndarray:
        """(*grid): about how the diagonal of J^T J varies across any one of the images."""

    def apply(self, change: np.ndarray) -> np.ndarray: ...

    def transpose(self, weights: np.ndarray) -> np.ndarray: ...


class Model(Protocol):
    @property
    def gains(self) -> np.ndarray | float:
        """By which `whitened` has multiplied the residual."""

    def __call__(self, x: np.ndarray) -> Linearised: ...

    def whitened(self, x: np.ndarray) -> "Model":
        """With the residual weighted so that it is about white at `x`."""


def _slopes(images: np.ndarray) -> np.ndarray:
    """(images, axes, *grid)."""
    return np.array([gradient(image) for image in images])


def _divergence(slopes: np.ndarray) -> np.ndarray:
    """The transpose of `_slopes`."""
    return np.array([gradient_transpose(slope) for slope in slopes])


def _lengths(slopes: np.ndarray, softness: float) -> np.ndarray:
    return np.sqrt((slopes**2).sum(axis=1, keepdims=True) + softness**2)


class _Method(Optimiser):
    """`inner` bounds the products with the Jacobian and its transpose in one update."""

    def __init__(self, model: Model, start: np.ndarray, weights: Weights, inner: int) -> None:
        super().__init__(Function(self._misfit), start, averaging=False)
        self._model, self._weights, self._inner = model, weights, inner
        self._held: tuple[np.ndarray, Linearised] | None = None

    def update(self) -> None:
        self._model, self._held = self._model.whitened(self.x), None
        super().update()

    def at(self, x: np.ndarray) -> Linearised:
        if self._held is None or not np.array_equal(self._held[0], x):
            self._held = x, self._model(x)
        return self._held[1]

    def _misfit(self, x: np.ndarray, draw: int = 0) -> tuple[float, np.ndarray]:
        at = self.at(x)
        return float(np.sum(at.residual**2)) / 2, at.transpose(at.residual)

    def _strengths(self) -> np.ndarray:
        """Per image, shaped to multiply the stack."""
        variance = residual_variance(self.at(self.x).residual, self.x[0].size)
        return variance * self._weights(self.iteration).reshape(-1, *[1] * (self.x.ndim - 1))


class LaggedDiffusivity(_Method):
    """Algorithm 5: inexact Gauss-Newton, with the Hessian of the total variation frozen.

    That Hessian also preconditions CG, so the first iterations already keep the edges. Where the
    paper adds a small constant to it, this adds an estimate of the diagonal of J^T J, without
    which fine detail takes several times as many iterations. `invert` gives an approximate inverse
    of such a matrix.
    """

    STATE = ("dual",)

    def __init__(
        self,
        model: Model,
        start: np.ndarray,
        weights: Weights,
        inner: int,
        invert: Callable[[sparse.csr_matrix], Operator],
        rounds: int = 1,
    ) -> None:
        super().__init__(model, start, weights, inner)
        self._invert, self._differences = invert, gradient_matrix(start.shape[1:])
        self.dual, self._rounds = np.zeros_like(_slopes(start)), rounds

    def _step(self) -> float:
        at, strength, step = self.at(self.x), self._strengths(), np.zeros_like(self.x)
        diagonals = self._diagonals(at)
        for index in range(self._rounds):
            residual = at.residual + at.apply(step) if index else at.residual
            slopes = _slopes(self.x + step)
            downhill = -at.transpose(residual) - strength * _divergence(slopes / self._soft(slopes))
            priors = [s * self._prior(*rest) for s, *rest in zip(strength.flat, slopes, self.dual)]
            change = self._newton(at, priors, diagonals, downhill)
            self._move_dual(slopes, _slopes(change))
            step += change
        self.evaluations += self._inner + self._rounds

        def total(x: np.ndarray) -> float:
            penalty = np.sum(strength * self._soft(_slopes(x))[:, 0])
            return np.sum(self.at(x).residual ** 2) / 2 + penalty

        before, step = total(self.x), np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        trials = (self.x + step / 2**halvings for halvings in range(_HALVINGS + 1))
        self.x = next((trial for trial in trials if total(trial) < before), self.x)
        return float(np.sum(self.at(self.x).residual ** 2)) / 2

    def _soft(self, slopes: np.ndarray) -> np.ndarray:
        return _lengths(slopes, max(_FIRST_SOFTNESS * 0.5**self.iteration, _LAST_SOFTNESS))

    def _diagonals(self, at: Linearised) -> list[sparse.spmatrix]:
        """Random signs on one image at a time give the trace of its block of J^T J."""
        shape = at.sensitivity / at.sensitivity.sum()
        signs = np.random.default_rng(self.iteration).choice([-1.0, 1.0], shape.shape)
        probes = np.multiply.outer(np.eye(len(self.x)), signs)
        return [sparse.diags(np.sum(at.apply(probe) ** 2) * shape.ravel()) for probe in probes]

    def _newton(
        self, at: Linearised, priors: list, diagonals: list, downhill: np.ndarray
    ) -> np.ndarray:
        inverses = [self._invert(prior + diagonal) for prior, diagonal in zip(priors, diagonals)]

        shape, square = downhill.shape, (downhill.size,) * 2

        def each(operators: list[Operator], flat: np.ndarray) -> np.ndarray:
            return np.concatenate([f(x) for f, x in zip(operators, flat.reshape(shape[0], -1))])

        def hessian(flat: np.ndarray) -> np.ndarray:
            fitted = at.transpose(at.apply(flat.reshape(shape))).ravel()
            return fitted + each([prior.dot for prior in priors], flat)

        return cg(
            LinearOperator(square, hessian, dtype=float),
            downhill.ravel(),
            M=LinearOperator(square, lambda flat: each(inverses, flat), dtype=float),
            maxiter=max(self._inner // self._rounds, 1),
        )[0].reshape(shape)

    def _prior(self, slopes: np.ndarray, dual: np.ndarray) -> sparse.csr_matrix:
        """D^T C (I - dual normal^T) D of equation 114, made symmetric."""
        length = self._soft(slopes[None]).ravel()
        normal, dual = slopes.reshape(len(dual), -1) / length, dual.reshape(len(dual), -1)
        turn = dual[:, None] * normal
        blocks = (np.eye(len(dual))[..., None] - (turn + turn.swapaxes(0, 1)) / 2) / length
        middle = sparse.bmat([[sparse.diags(block) for block in row] for row in blocks])
        return (self._differences.T @ middle @ self._differences).tocsr()

    def _move_dual(self, slopes: np.ndarray, change: np.ndarray) -> None:
        """Lagged diffusivity is the primal-dual method with its dual held at zero."""


class InteriorPoint(LaggedDiffusivity):
    """Algorithm 6: each linearisation takes `rounds` Newton steps in the image and its dual."""

    def _move_dual(self, slopes: np.ndarray, change: np.ndarray) -> None:
        """Equation 112. Each cell's dual is then drawn back inside the unit ball."""
        length = self._soft(slopes)
        along = (slopes * change).sum(axis=1, keepdims=True) / length
        dual = (slopes + change - self.dual * along) / length
        self.dual = dual / np.maximum(_lengths(dual, 0) / 0.99, 1)


class Admm(_Method):
    """Algorithm 3: the slopes are split off and shrunk, and L-BFGS fits the image to both.

    With `adds_back`, the data have a multiplier too, which is the sum of the residuals so far.
    """

    STATE = ("multiplier", "added")
    SHRINKAGE = 0.05

    def __init__(
        self, model: Model, start: np.ndarray, weights: Weights, inner: int, adds_back: bool = False
    ) -> None:
        super().__init__(model, start, weights, inner)
        self.multiplier, self._adds_back = np.zeros_like(_slopes(start)), adds_back
        self.added: np.ndarray | float = 0.0

    def restore(self, state: dict[str, Any]) -> None:
        super().restore({"added": 0.0} | state)

    def _misfit(self, x: np.ndarray, draw: int = 0) -> tuple[float, np.ndarray]:
        residual = self.at(x).residual
        if self._adds_back:
            residual = residual + self._model.gains * self.added
        return float(np.sum(residual**2)) / 2, self.at(x).transpose(residual)

    def _step(self) -> float:
        shifted, shape = _slopes(self.x) + self.multiplier, self.x.shape
        split = shifted * (1 - self.SHRINKAGE / np.maximum(_lengths(shifted, 0), self.SHRINKAGE))
        coupling = self._strengths() / self.SHRINKAGE

        def lagrangian(flat: np.ndarray, draw: int) -> tuple[float, np.ndarray]:
            value, slope = self._evaluate(flat.reshape(shape))
            gap = _slopes(flat.reshape(shape)) - split + self.multiplier
            return value + np.sum(coupling[:, None] * gap**2) / 2, (
                slope + coupling * _divergence(gap)
            ).ravel()

        flat = self.x.ravel()
        problem = Function(lagrangian, flat - _LONGEST_STEP, flat + _LONGEST_STEP, first_step=0.1)
        inner = Lbfgsb(problem, flat)
        for _ in range(self._inner):
            inner.update()
        self.x = inner.x.reshape(shape)
        self.multiplier = self.multiplier + _slopes(self.x) - split
        if self._adds_back:
            self.added = self.added + self.at(self.x).residual / self._model.gains
        return float(np.sum(self.at(self.x).residual ** 2)) / 2
