"""Where the object is in an image of sound speed."""

import numpy as np
from scipy.ndimage import (
    binary_dilation,
    binary_erosion,
    binary_fill_holes,
    binary_propagation,
    gaussian_filter,
)

from fwi.core.medium import Medium

FAINTEST, TISSUE_CONTRAST = 4.0, 12.0
"""In m/s: the least contrast that may be an object's, and one that surely is."""

# The object's edge lies where it has this share of its strong contrast.
_EDGE_SHARE = 0.4


def object_mask(
    image: Medium, water_speed: float, enough: float = np.inf, peak: float = 1.0
) -> np.ndarray:
    """Return the cells of the object, with its holes filled. An image of water has none.

    The edge lies at a share of the image's strong contrast, or at `enough` m/s if that is less.
    Without `enough`, the mask of a limb holds its bones alone. A part counts only if it has `peak`
    times the edge's contrast somewhere (Canny's hysteresis). Above one, that leaves out streaks in
    the water, but may lose a faint skin too.
    """
    excess = image.sound_speed - np.float32(water_speed)
    # Speckle in the water has both signs, and cancels where a faint object does not.
    contrast = np.abs(gaussian_filter(excess, 1.0))
    if contrast.max() < 1.0:
        return np.zeros(contrast.shape, bool)
    strong = np.quantile(contrast[contrast > 0.1 * contrast.max()], 0.9)
    edge = min(_EDGE_SHARE * strong, enough)
    inside = binary_propagation(contrast > peak * edge, mask=contrast > edge)
    # The contrast passes through zero between skin and fat, which must not open a hole.
    return binary_erosion(binary_fill_holes(binary_dilation(inside)), border_value=1)
