"""What diffusion theory and a Gaussian prior make of the data, and how noisy those are.

The variance is the one under which the linearised data are most probable (MacKay's evidence), so
it needs no key.
"""

from collections.abc import Callable
from copy import copy

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import splu

from fwi.light.misfit import Linearised, Misfit
from fwi.solve.penalty import Penalty

# The mesh's errors look like tissue, so the evidence misses them. The noise of a logarithm is
# therefore taken to be at least this, and at least this share of what the start misses.
_LEAST_NOISE, _MESH_ERROR = 1e-4, {2: 0.02, 3: 0.04}
# The noise of a logarithm may rise as the light fades, with one of these powers.
_NOISE_POWERS = (0.0, 0.25, 0.5, 0.75, -0.25)
_OUTLYING, _LEAST_OUTLIER = 15, 0.1
_ROUNDS, _FEW = 4, 400
_UNSEEN = 1e-3  # of the noise's variance: a weaker signal is left out
_ROUGHNESS = 0.02  # how far diffusion's Jacobian is from that of transport


class Linear:
    """The problem as diffusion theory has it about a point. It is cheap, and nearly the true one.

    Args:
        misfit: The measurements in use. Their weights are set to suit `power`.
        penalty: The prior, whose Hessian at the start is that of the Gaussian.
        x: The point.
        power: The noise of a logarithm is in proportion to the light to minus this power.
    """

    def __init__(self, misfit: Misfit, penalty: Penalty, x: np.ndarray, power: float) -> None:
        self._misfit = misfit
        self._rows, self._kept = misfit.rough_jacobian(x)
        self._smooth = splu(penalty.hessian(misfit.zero))
        self.take_power(power)

    def take_power(self, power: float) -> None:
        """Weight the measurements for noise that goes with the light to minus this power."""
        light = np.abs(np.asarray(self._misfit.scan.measurements)[self._misfit.used])
        gains = (light / np.median(light)).clip(1e-3, 1e3) ** power
        self._misfit.weighting = self._misfit.weighting_of(gains)
        self._weighting = self._misfit.weighting_of(gains, self._kept)
        self.jacobian = self._weighting(self._rows)
        self._signals, self._axes = np.linalg.eigh(
            self.jacobian @ self._smooth.solve(self.jacobian.T)
        )
        self._signals = self._signals.clip(0)

    def _explained(self, at: Linearised, x: np.ndarray) -> np.ndarray:
        """Return what the Jacobian should make of the unknowns, along each axis."""
        return self._axes.T @ (self.jacobian @ x - self._weighting(at.logarithms[self._kept]))

    def variance(self, at: Linearised, x: np.ndarray) -> float:
        """Return the variance of the noise in a row of the residual."""
        misfit = self._misfit
        missed = np.mean(misfit.observed**2)
        least = _LEAST_NOISE**2 + _MESH_ERROR[misfit.mesh.ndim] ** 2 * missed
        return max(self._evidence(self._explained(at, x))[0], float(least))

    def _evidence(self, explained: np.ndarray) -> tuple[float, float, np.ndarray]:
        """Return the likeliest variance, the data's improbability, and each axis' noise share."""
        free = max(len(explained) - self._weighting.fitted, 1)
        sizes = 1 + self._signals / (np.geomspace(1e-14, 1e3, 171)[:, None] * self._signals.max())
        variances = (explained**2 / sizes).sum(axis=1) / free + 1e-300
        costs = free * np.log(variances) + np.log(sizes).sum(axis=1)
        best, gains = costs.argmin(), np.log(self._weighting.gains).mean()
        return float(variances[best]), float(costs[best] - 2 * free * gains), 1 / sizes[best]

    def outlier(self, at: Linearised) -> int | None:
        """Return the measurement that the others foretell worst, unless noise explains that."""
        explained = self._explained(at, self._misfit.zero)
        shares = self._evidence(explained)[2]
        left, own = self._axes @ (shares * explained), self._axes**2 @ shares
        scores = np.abs(left) / np.sqrt(own)
        row = scores.argmax()
        if scores[row] < _OUTLYING * np.median(scores) or abs(left / own)[row] < _LEAST_OUTLIER:
            return None
        return int(np.append(self._kept, self._kept[self._weighting.is_phase])[row])

    def best_power(self, at: Linearised, x: np.ndarray) -> float:
        """Take the likeliest power of the noise, and return it. A part of the scan judges it."""
        part, some = copy(self), np.random.default_rng(0).permutation(len(self._kept))[:_FEW]
        part._rows, part._kept = self._rows[some], self._kept[some]

        def cost(power: float) -> float:
            part.take_power(power)
            return part._evidence(part._explained(at, x))[1]

        self.take_power(best := min(_NOISE_POWERS, key=cost))
        return best

    def best(self, at: Linearised, x: np.ndarray, penalty: Penalty) -> np.ndarray:
        """Return the unknowns that solve this problem. The penalty's Hessian lags by one round."""
        seen = self._seen(penalty.variance)
        rows, wanted = self._axes[:, seen].T @ self.jacobian, self._explained(at, x)[seen]
        for _ in range(_ROUNDS):
            factors = splu(penalty.hessian(x))
            centre, spread = x - factors.solve(penalty(x)[1]), factors.solve(rows.T)
            inner = rows @ spread + self._share * np.eye(len(rows))
            x = centre + spread @ np.linalg.solve(inner, wanted - rows @ centre)
        return x

    def inverse(
        self, hessian: sparse.csc_matrix, variance: float
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return the inverse of J^T J plus the penalty's Hessian, by Woodbury's identity.

        It is damped by as much as this Jacobian differs from the true one.
        """
        damped = variance + _ROUGHNESS**2 * self._signals.max() / self._share
        rows = self._axes[:, self._seen(damped)].T @ self.jacobian
        factors = splu(hessian * (damped / variance))
        spread = factors.solve(rows.T)
        inner = cho_factor(rows @ spread + self._share * np.eye(len(rows)))
        return lambda v: factors.solve(v) - spread @ cho_solve(inner, spread.T @ v)

    def _seen(self, variance: float) -> np.ndarray:
        return self._signals >= min(_UNSEEN * variance * self._share, self._signals.max())

    @property
    def _share(self) -> float:
        return float(len(self._kept) / self._misfit.used.sum())
