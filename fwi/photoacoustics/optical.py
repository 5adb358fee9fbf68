"""The optimiser of the optical coefficients, and its priors."""

from functools import partial

import numpy as np

from fwi.photoacoustics.coefficients import Coefficients
from fwi.photoacoustics.settings import Reconstruct
from fwi.solve.base import Optimiser
from fwi.solve.least_squares import Admm, InteriorPoint, LaggedDiffusivity

ITERATIONS = {2: (12, 24), 3: (9, 12)}
"""By dimensions: updates of the optical coefficients, and Jacobians in each."""
# The prior's mean slope per cell, in the logarithms of absorption and of diffusion.
_SLOPES = np.array([0.035, 0.07])
# At first the residual is not noise, so absorption is let go. Diffusion is held, or it would take
# up the errors of absorption for good. These factors ease to one over some updates.
_FIRST_WEIGHTS, _EASING = np.array([0.2, 100.0]), 6


def optical_optimiser(
    model: Coefficients, shape: tuple[int, ...], options: Reconstruct
) -> Optimiser:
    from fwi.light.propagation.elliptic import (
        solver,  # an extra, which the light has shown to be there
    )

    def weights(update: int) -> np.ndarray:
        return options.weight / _SLOPES * _FIRST_WEIGHTS ** max(1 - update / _EASING, 0)

    shared = model, np.zeros((2, *shape)), weights, options.inner or ITERATIONS[len(shape)][1]
    if options.method == "admm":
        return Admm(*shared, options.data_multiplier)
    invert = partial(solver, ndim=len(shape), exact=False)
    if options.method == "interior_point":
        return InteriorPoint(*shared, invert, options.rounds)
    return LaggedDiffusivity(*shared, invert)
