"""Finding the direction in which a ray must leave its emitter to reach its receiver.

Aim and miss are slopes against the chord, in a frame of each pair's own, so no pair is near a
pole. They have one component in 2D, where Broyden's update is the secant method, and two in 3D.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fwi.ultrasound.rays.tracing import Tracer

Linker = Literal["broyden", "bfgs", "gauss_newton"]

# The paper's settings (section 5.4).
_TOLERANCE = 1e-6  # on half the squared miss
_ITERATIONS = 100
_BOX = 0.2
_WORST_CONDITION = 1e4
_LEAST_SINGULAR = 1e-4
_ARMIJO = 1e-4
# Larger than the paper's, which float32 could not resolve.
_PERTURBATION = 1e-3
# A pair that has not linked after this many iterations is jolted, harder each time, and gets a
# new Jacobian.
_RESTART, _JITTER = 12, 1e-2
_LONGEST_STEP = 0.05
_CHUNK = 200_000


@dataclass(frozen=True, eq=False)
class Links:
    aims: np.ndarray
    """The best of each pair, from which the next linking may start."""
    linked: np.ndarray
    traced: np.ndarray
    """How many rays each pair took."""


class Shooting:
    """The miss of some pairs' rays as a function of their aims."""

    def __init__(self, tracer: Tracer, origins: np.ndarray, targets: np.ndarray) -> None:
        self._tracer, self._origins, self._targets = tracer, origins, targets
        self._distance = np.linalg.norm(targets - origins, axis=1, keepdims=True)
        self._axis = axis = (targets - origins) / self._distance
        if axis.shape[1] == 2:
            self._frame = (axis[:, ::-1] * [-1, 1])[:, None]
        else:
            first = np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=1)])
            first /= np.linalg.norm(first, axis=1, keepdims=True)
            self._frame = np.stack([first, np.cross(axis, first)], axis=1)
        self.traced = np.zeros(len(axis), np.int32)

    def directions(self, pairs: np.ndarray | slice, aims: np.ndarray) -> np.ndarray:
        return self._axis[pairs] + np.einsum("pi,pij->pj", aims, self._frame[pairs])

    def miss(self, pairs: np.ndarray, aims: np.ndarray) -> np.ndarray:
        self.traced[pairs] += 1
        targets = self._targets[pairs]
        rays = self._tracer.trace(self._origins[pairs], targets, self.directions(pairs, aims))
        miss = _times(self._frame[pairs], rays.knots[:, 0] - targets) / self._distance[pairs]
        return np.where(rays.arrived[:, None], miss, 1.0)

    def jacobian(self, pairs: np.ndarray, aims: np.ndarray, miss: np.ndarray) -> np.ndarray:
        """Finite differences, widened where they are ill-conditioned (Algorithm 3)."""
        size = aims.shape[1]
        jacobian, todo = np.tile(np.eye(size), (len(aims), 1, 1)), np.arange(len(aims))
        for h in _PERTURBATION * 4.0 ** np.arange(3):
            columns = [
                self.miss(pairs[todo], aims[todo] + h * e) - miss[todo] for e in np.eye(size)
            ]
            found = np.stack(columns, axis=-1) / h
            good = _well_conditioned(found)
            jacobian[todo[good]] = found[good]
            todo = todo[~good]
            if not len(todo):
                break
        return jacobian


def link(
    tracer: Tracer,
    origins: np.ndarray,
    targets: np.ndarray,
    aims: np.ndarray | None = None,
    method: Linker = "broyden",
) -> Links:
    """Without `aims`, each ray starts along its chord."""
    aims = np.zeros((len(origins), origins.shape[1] - 1)) if aims is None else aims
    parts = []
    for chunk in chunks(len(origins)):
        shooting = Shooting(tracer, origins[chunk], targets[chunk])
        best, error = _solve(shooting, aims[chunk], method)
        parts.append((best, error <= _TOLERANCE, shooting.traced))
    return Links(*map(np.concatenate, zip(*parts)))


def chunks(count: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


def _solve(shooting: Shooting, start: np.ndarray, method: Linker) -> tuple[np.ndarray, np.ndarray]:
    """Algorithms 4 and 7, over all pairs that are not yet linked."""
    pairs, aims, best = np.arange(len(start)), start, start.copy()
    miss = shooting.miss(pairs, aims)
    least, rng = _error(miss), np.random.default_rng(0)
    # In water the miss is the aim, which makes a free first guess at the Jacobian.
    matrix = np.tile(np.eye(start.shape[1]), (len(start), 1, 1))
    for iteration in range(1, _ITERATIONS + 1):
        left = least[pairs] > _TOLERANCE
        pairs, aims, miss, matrix = pairs[left], aims[left], miss[left], matrix[left]
        if not len(pairs):
            break
        if iteration % _RESTART == 0:
            aims = aims + _JITTER * iteration / _RESTART * rng.standard_normal(aims.shape)
            miss = shooting.miss(pairs, aims)
        if method == "gauss_newton" or iteration % _RESTART == 0:
            matrix = shooting.jacobian(pairs, aims, miss)
        step = -np.linalg.solve(matrix, miss[..., None])[..., 0]
        step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_STEP, 1)
        step = _boxed(aims - start[pairs], step)
        new_miss = shooting.miss(pairs, aims + step)
        if method == "gauss_newton":
            _backtrack(shooting, pairs, aims, miss, step, new_miss)
        else:
            matrix = _updated(matrix, step, new_miss - miss, *_UPDATES[method])
        aims, miss = aims + step, new_miss
        better = _error(miss) < least[pairs]
        best[pairs[better]], least[pairs[better]] = aims[better], _error(miss)[better]
    return best, least


def _error(miss: np.ndarray) -> np.ndarray:
    return 0.5 * (miss**2).sum(axis=1)


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("pij,pj->pi", matrix, vector)


def _boxed(offset: np.ndarray, step: np.ndarray) -> np.ndarray:
    """A component that would leave the box goes half way to its wall (equation 56)."""
    outside = np.abs(offset + step) > _BOX
    return np.where(outside, 0.5 * (np.sign(offset + step) * _BOX - offset), step)


def _backtrack(
    shooting: Shooting,
    pairs: np.ndarray,
    aims: np.ndarray,
    miss: np.ndarray,
    step: np.ndarray,
    new_miss: np.ndarray,
) -> None:
    """Halve `step` in place until Armijo's condition holds, keeping `new_miss` in line."""
    for share in 0.5 ** np.arange(6):
        long = _error(new_miss) > (1 - 2 * _ARMIJO * share) * _error(miss)
        if long.any():
            step[long] /= 2
            new_miss[long] = shooting.miss(pairs[long], aims[long] + step[long])


def _well_conditioned(matrix: np.ndarray) -> np.ndarray:
    """Equation 49. Within a factor of sqrt(2), the norm is the largest singular value.

    The matrix must also keep water's orientation. At a fold of the wave front the true Jacobian
    flips, and following it would trap the aim there, short of the ray beyond.
    """
    largest = np.linalg.norm(matrix, axis=(1, 2))
    volume = matrix[:, 0, 0] * matrix[:, -1, -1] - matrix[:, 0, -1] * matrix[:, -1, 0]
    smallest = largest if matrix.shape[1] == 1 else np.abs(volume) / np.maximum(largest, 1e-300)
    upright = (np.trace(matrix, axis1=1, axis2=2) > 0) & (volume >= 0)
    return upright & (smallest > _LEAST_SINGULAR) & (largest < _WORST_CONDITION * smallest)


def _rank_one(a: np.ndarray, b: np.ndarray, s: np.ndarray) -> np.ndarray:
    """a b^T / (b . s), or zero where that is undefined."""
    scale = (b * s).sum(axis=1)
    return (
        a[:, :, None] * b[:, None] / np.where(np.abs(scale) > 1e-24, scale, np.inf)[:, None, None]
    )


def _broyden(matrix: np.ndarray, s: np.ndarray, y: np.ndarray) -> np.ndarray:
    return _rank_one(y - _times(matrix, s), s, s)


def _bfgs(matrix: np.ndarray, s: np.ndarray, y: np.ndarray) -> np.ndarray:
    return _rank_one(y, y, s) - _rank_one(_times(matrix, s), _times(matrix.swapaxes(1, 2), s), s)


_Change = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
_UPDATES: dict[str, tuple[_Change, tuple[float, ...]]] = {
    "broyden": (_broyden, (1, 0.99, 1.01, 0.95, 1.05, 0.9, 1.1)),  # Algorithm 6
    "bfgs": (_bfgs, (1, 0.5, 0.25, 0.125, 0.0625)),  # Algorithm 5
}


def _updated(
    matrix: np.ndarray, s: np.ndarray, y: np.ndarray, change: _Change, weights: tuple[float, ...]
) -> np.ndarray:
    """The update times the first weight that keeps the matrix well-conditioned."""
    result, delta, todo = matrix.copy(), change(matrix, s, y), np.arange(len(matrix))
    for weight in weights:
        trial = matrix[todo] + weight * delta[todo]
        good = _well_conditioned(trial)
        result[todo[good]] = trial[good]
        todo = todo[~good]
    return result
