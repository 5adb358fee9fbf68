"""The medium from which a level starts: the image so far, and what is known beforehand."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter

from fwi.core.bath import in_water
from fwi.core.grid import Grid
from fwi.core.interpolation import resample, triangle
from fwi.core.medium import (
    DENSITY_PER_SPEED,
    POWER,
    PROPERTIES,
    TISSUE_POWER,
    WATER_DENSITY,
    Medium,
    water_value,
)
from fwi.core.region import Region
from fwi.ultrasound.segmentation import FAINTEST, TISSUE_CONTRAST, object_mask
from fwi.ultrasound.settings import Settings

# The water that is left around the object: in cells, and as shares of the array's and its width.
_MARGIN_CELLS, _ARRAY_SHARE, _OBJECT_SHARE = 3, 0.03, 0.06


def cleaned(image: Medium, water_speed: float) -> Medium:
    """Return the image with water's speed around the object.

    What the data ask for there comes back. What they leave open, or what only made up for an
    error of the instrument, does not.
    """
    inside = object_mask(image, water_speed, TISSUE_CONTRAST, peak=2.0)
    if not inside.any():
        return image
    share = gaussian_filter(binary_dilation(inside).astype(np.float32), 0.6)
    excess = image.sound_speed - np.float32(water_speed)
    return replace(image, sound_speed=image.sound_speed - (1 - share) * excess)


def around_object(region: Region, image: Medium, water_speed: float, size: float) -> Region:
    """Return the part of the region near the object's convex hull. `size` is the array's."""
    # What is cut from the region can never be imaged, so even the faintest part counts.
    inside = object_mask(image, water_speed, FAINTEST)
    if not inside.any():
        return region
    cells = np.argwhere(inside)
    # Each cell's corners, so that even a flat set of cells has a hull.
    ends = np.argwhere(np.ones((2,) * inside.ndim)) - 0.5
    surface = cells[~np.all([np.roll(inside, s, 0)[inside] for s in (-1, 1)], axis=0)]
    corners = (surface[:, None] + ends).reshape(-1, inside.ndim)
    corners = corners * image.grid.spacing + image.grid.origin
    return region.around(
        corners, margin(np.ptp(corners, axis=0).max(), size, image.grid.spacing[0])
    )


def margin(width: float, size: float, spacing: float) -> float:
    """Return the width of water to leave around an object, in an image of this spacing."""
    return max(_MARGIN_CELLS * spacing, min(_ARRAY_SHARE * size, _OBJECT_SHARE * width))


def background(
    image: Medium,
    grid: Grid,
    region: np.ndarray,
    parameters: tuple[str, ...],
    settings: Settings,
    water_speed: float,
    frequency: float,
) -> Medium:
    """Return a level's first medium: `image` in the region, and the given start outside it."""
    outer = Medium.water(grid, water_speed)
    if isinstance(start := settings.start, Medium):
        # A uniform start is a guess at the object, and says nothing of what lies about it.
        is_guess = len(start.maps) == 1 and np.ptp(start.sound_speed) == 0
        outer = outer if is_guess else in_water(start, water_speed)
    inner_maps, outer_maps = (medium.on(grid, water_speed).maps for medium in (image, outer))
    needed = {*parameters, *settings.known, *inner_maps, *["absorption"] * (POWER in parameters)}
    if "density" in parameters and "density" not in inner_maps:
        excess = inner_maps["sound_speed"] - water_speed
        inner_maps["density"] = WATER_DENSITY + DENSITY_PER_SPEED * excess
    maps = {}
    for name in (name for name in PROPERTIES if name in needed):
        water, known = water_value(name, water_speed), settings.known.get(name)
        if isinstance(known, Medium):
            values = known.on(grid, water_speed).maps[name]
        elif not isinstance(known, float):
            values = np.where(region, inner_maps.get(name, water), outer_maps.get(name, water))
        else:
            inside = object_mask(image, water_speed, TISSUE_CONTRAST)
            share = resample(inside, image.grid, grid, triangle) if inside.any() else region
            values = water + (known - water) * share
        maps[name] = values.astype(np.float32)

    # A given absorption says what its exponent is, and to which frequency its speeds refer.
    lossy = next((m for m in settings.media if m.absorption is not None), None)
    power = settings.absorption_power
    if power is None:
        power = lossy.absorption_power if lossy else TISSUE_POWER
    if POWER in parameters and image.absorption is not None:
        power = image.absorption_power
    medium = Medium(grid, maps["sound_speed"], absorption_power=power, mask=region).with_maps(maps)
    if medium.absorption is None:
        return medium
    return replace(medium, reference_frequency=lossy.reference_frequency if lossy else frequency)
