"""A sparse stand-in for the Hessian of a prior of which only the gradient is known."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fwi.solve.unknowns import Map


def probed_hessian(
    gradient: Callable[[np.ndarray], np.ndarray], x: np.ndarray, part: Map
) -> sparse.csr_matrix:
    """Fit diag(a) + b D^T D to one map's block of the Hessian H, where D takes the map's slopes.

    A change of the whole map has no slopes, so it gives a = H 1. Random signs s then give b, from
    s . H s. The fit is exact for a pull towards an image plus a penalty on squared slopes.

    Args:
        gradient: The prior's gradient, as a function of a problem's vector.
        x: The vector at which the Hessian is wanted.
        part: The map.
    """
    here = gradient(x)[part.block]

    def hessian_times(change: np.ndarray) -> np.ndarray:
        moved = x.copy()
        moved[part.block] += part.unit * change
        return (gradient(moved)[part.block] - here) / part.unit

    pull = hessian_times(np.ones(len(here))).clip(0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(here))
    slopes = part.geometry.slope_matrix
    laplacian = slopes.T @ slopes
    stiffness = (signs @ hessian_times(signs) - pull.sum()) / (signs @ laplacian @ signs)
    return (sparse.diags(pull) + max(stiffness, 0) * laplacian).tocsr()
