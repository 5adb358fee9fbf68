"""Forward differences on an image, and their transpose."""

from functools import reduce

import numpy as np
from scipy import sparse


def gradient(image: np.ndarray) -> np.ndarray:
    """Return the differences, of shape (ndim, *shape). That across the far edge is zero."""
    slopes = np.zeros((image.ndim, *image.shape), image.dtype)
    for axis, slope in enumerate(slopes):
        along = np.moveaxis(image, axis, 0)
        np.subtract(along[1:], along[:-1], out=np.moveaxis(slope, axis, 0)[:-1])
    return slopes


def gradient_transpose(slopes: np.ndarray) -> np.ndarray:
    """Apply the transpose of `gradient`, which is minus the divergence."""
    image = np.zeros(slopes.shape[1:], slopes.dtype)
    for axis, slope in enumerate(slopes):
        along, inner = np.moveaxis(image, axis, 0), np.moveaxis(slope, axis, 0)[:-1]
        along[1:] += inner
        along[:-1] -= inner
    return image


def gradient_matrix(shape: tuple[int, ...]) -> sparse.csr_matrix:
    """Return `gradient` as a matrix between flattened arrays."""

    def factor(size: int, differenced: bool) -> sparse.spmatrix:
        if not differenced:
            return sparse.identity(size)
        return sparse.diags(np.arange(size) < size - 1, dtype=float) @ (
            sparse.eye(size, k=1) - sparse.eye(size)
        )

    parts = [[factor(n, i == axis) for i, n in enumerate(shape)] for axis in range(len(shape))]
    return sparse.vstack([reduce(sparse.kron, part) for part in parts], "csr")
