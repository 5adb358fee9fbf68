"""Forward differences on an image, and their transpose."""

import numpy as np


def gradient(image: np.ndarray) -> np.ndarray:
    """(ndim, *shape). The difference across the far edge is zero."""
    slopes = np.zeros((image.ndim, *image.shape), image.dtype)
    for axis, slope in enumerate(slopes):
        along = np.moveaxis(image, axis, 0)
        np.subtract(along[1:], along[:-1], out=np.moveaxis(slope, axis, 0)[:-1])
    return slopes


def gradient_transpose(slopes: np.ndarray) -> np.ndarray:
    """Minus the divergence."""
    image = np.zeros(slopes.shape[1:], slopes.dtype)
    for axis, slope in enumerate(slopes):
        along, inner = np.moveaxis(image, axis, 0), np.moveaxis(slope, axis, 0)[:-1]
        along[1:] += inner
        along[:-1] -= inner
    return image
