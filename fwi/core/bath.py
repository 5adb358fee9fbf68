"""An image that was made in other water."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_propagation, gaussian_filter

from fwi.core.medium import Medium

WATER_SPEEDS = 1400.0, 1570.0
"""In m/s: fresh water from 0 to 100 degrees Celsius, and sea water up to body temperature."""
# In m/s: what an image's water may be off by, and a difference that is none.
_SPECKLE, _SAME = 6.0, 0.05


def in_water(image: Medium, speed: float) -> Medium:
    """With this speed in the water about its object. A uniform image is no object in water."""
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
