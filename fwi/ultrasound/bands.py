"""The band that a grid carries."""

import numpy as np

from fwi.ultrasound.settings import Settings

BAND_SHARE = 0.85
"""A level's band ends at this share of its grid's Nyquist frequency in water at most. Stencils
are accurate up to about there, and fat, which is slower, still carries the wave."""


def band_limit(spacing: float, speed: float) -> float:
    """Return the highest frequency that a grid carries."""
    return BAND_SHARE * speed / (2 * spacing)


def spacing_for(frequency: float, speed: float) -> float:
    """Return the coarsest spacing that carries a frequency."""
    return BAND_SHARE * speed / (2 * frequency)


def slowest_speed(settings: Settings, water_speed: float) -> float:
    """Return the speed that the grids are sized for: water's, unless the bounds allow far less."""
    return min(water_speed, settings.bounds.get("sound_speed", (np.inf,))[0] / BAND_SHARE)
