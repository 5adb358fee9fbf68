"""An image that was made in water of one speed can be moved into water of another."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_propagation, gaussian_filter

from fwi.core.medium import Medium

WATER_SPEEDS = 1400.0, 1570.0
"""These speeds in m/s span fresh water from 0 to 100 degrees Celsius, and sea water up to body
temperature."""
# An image's water may be off by the first of these, in m/s, and the second counts as no difference.
_SPECKLE, _SAME = 6.0, 0.05


def in_water(image: Medium, speed: float) -> Medium:
    """Return the image with this speed, in m/s, in the water around its object.

    An image that is uniform, or has no water around it, is returned as it is.
    """
    bath = image.bath
    if not bath or abs(bath - speed) < _SAME or not WATER_SPEEDS[0] <= bath <= WATER_SPEEDS[1]:
        return image
    excess = image.sound_speed - np.float32(bath)
    is_exact = np.abs(excess) < _SAME
    is_alike = is_exact | (np.abs(gaussian_filter(excess, 1.0)) + np.abs(excess) < 2 * _SPECKLE)
    if is_exact.all():
        return image
    water = binary_propagation(np.zeros_like(is_alike), mask=is_alike, border_value=1)
    return replace(image, sound_speed=image.sound_speed + np.float32(speed - bath) * water)
