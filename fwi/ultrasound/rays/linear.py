"""The linear step of ray tomography: integrals along known paths, with a penalty on roughness."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from fwi.solve.differences import gradient, gradient_transpose
from fwi.solve.priors import SmoothedTotalVariation
from fwi.ultrasound.rays.projection import Projection

_ITERATIONS = 20
_REWEIGHTINGS = 2
_WEIGHTS = 10.0 ** np.arange(2.5, -1.6, -0.5)
# The array is cut into this many patches per axis, and a fifth of the pairs of them held out.
_PATCHES = 12
# Held-out rays share some of ray theory's error with the others, so the weight that predicts
# them best fits that error. The largest one within this factor of it is taken, unless that gives
# up more than this share of what an image can gain over water.
_TOLERANCE, _SACRIFICE = 1.5, 0.12
# Slopes under this share of the image's typical one are penalised by their square.
_PRIOR = SmoothedTotalVariation(softness=0.3)


@dataclass(frozen=True, eq=False)
class LinearProblem:
    """The search for the image x that explains integrals along rays, and is zero off the mask.

    It minimises sum trust (projection(x) - data)^2 + weight |grad x|^2. The weight is chosen by
    cross-validation, since the errors of ray theory are shared by many rays and are no noise.
    """

    projection: Projection
    mask: np.ndarray
    data: np.ndarray
    trust: np.ndarray

    @cached_property
    def _coverage(self) -> float:
        """The length of ray in a mean cell, which frees the weight of the number of rays."""
        return float(self.projection.transpose(self.trust)[self.mask].mean())

    def solve(self, weight: float, start: np.ndarray | None = None) -> np.ndarray:
        """Return the image, with both terms reweighted so that they are robust.

        Stray picks lose their trust, and the penalty becomes total variation by lagged diffusivity.
        """
        x = self._least_squares(weight, 1.0, start) if start is None else start
        for _ in range(_REWEIGHTINGS):
            residual = np.abs(self.projection(x) - self.data)
            usual = 2 * np.quantile(residual[self.trust > 0], 0.75) + 1e-12
            robust = replace(self, trust=self.trust / np.hypot(1, residual / usual))
            slopes = gradient(x)
            usual = float(np.sqrt(np.mean((slopes**2).sum(axis=0)[self.mask]))) + 1e-12
            x = robust._least_squares(weight, 1 / _PRIOR.lengths(slopes / usual), x)
        return x

    def smooth(self, weight: float) -> np.ndarray:
        """Return the image by plain least squares, with no penalty at the mask's edge."""
        within = gradient(self.mask.astype(np.float32)) == 0
        return self._least_squares(weight, within, None)

    def best_weight(self, origins: np.ndarray, targets: np.ndarray) -> float:
        """Return the largest weight that predicts held-out rays nearly as well as any.

        The errors of ray theory are shared by neighbouring rays, so whole bundles are held out.
        """
        low, size = origins.min(axis=0), np.ptp(np.vstack([origins, targets]), axis=0).max()
        ends = [
            np.floor((p - low) / size * _PATCHES) @ 100.0 ** np.arange(p.shape[1])
            for p in (origins, targets)
        ]
        bundle = np.unique(np.sort(ends, axis=0), axis=1, return_inverse=True)[1]
        held = (np.random.default_rng(0).permutation(bundle.max() + 1) % 5 == 0)[bundle]
        training, testing = (replace(self, trust=self.trust * part) for part in (~held, held))
        x, errors = None, []
        for weight in _WEIGHTS:
            x = training._least_squares(weight, 1.0, x)
            errors.append(testing.mean_residual(x))
            if errors[-1] > min(errors):
                break
        best, water = min(errors), testing.mean_residual(np.zeros(self.mask.shape))
        limit = min(_TOLERANCE * best, best + _SACRIFICE * max(water - best, 0))
        return float(_WEIGHTS[np.argmax(np.array(errors) <= limit)])

    def mean_residual(self, x: np.ndarray) -> float:
        """Return the mean size of what an image leaves of the data, weighted by trust."""
        return float(np.average(np.abs(self.projection(x) - self.data), weights=self.trust))

    def _least_squares(
        self, weight: float, stiffness: np.ndarray | float, start: np.ndarray | None
    ) -> np.ndarray:
        mask, project = self.mask, self.projection

        def image(values: np.ndarray) -> np.ndarray:
            whole = np.zeros(mask.shape, np.float32)
            whole[mask] = values
            return whole

        def normal(values: np.ndarray) -> np.ndarray:
            x = image(values)
            roughness = weight * self._coverage * gradient_transpose(stiffness * gradient(x))
            return (project.transpose(self.trust * project(x)) + roughness)[mask]

        right = project.transpose(self.trust * self.data)[mask].astype(float)
        operator = LinearOperator((len(right), len(right)), normal, dtype=float)
        guess = None if start is None else start[mask].astype(float)
        return image(cg(operator, right, guess, rtol=1e-5, maxiter=_ITERATIONS)[0])
