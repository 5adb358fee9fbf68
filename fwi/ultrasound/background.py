"""The medium from which a level starts: the image so far, and what is known beforehand."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation, binary_fill_holes, binary_propagation, gaussian_filter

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
from fwi.ultrasound.settings import Settings

# The object is what departs from water by this share of the image's strong contrast.
_OBJECT_CONTRAST = 0.2
# In m/s. What is cut from the region can never be imaged, so it must be fainter than this.
_FAINTEST = 4.0
# In m/s. Beside bone, this is still a strong contrast.
_TISSUE_CONTRAST = 50.0
_MARGIN_CELLS, _ARRAY_SHARE, _OBJECT_SHARE = 3, 0.03, 0.06


def outline(image: Medium, water_speed: float, enough: float = np.inf) -> np.ndarray | None:
    """The cells of the object, or None if the image is still water.

    A contrast of `enough` m/s belongs to it, however much stronger other parts are.
    """
    contrast = gaussian_filter(np.abs(image.sound_speed - water_speed), 1.0)
    if contrast.max() < 1.0:
        return None
    strong = np.quantile(contrast[contrast > 0.1 * contrast.max()], 0.9)
    # Speckle in the water has both signs, and cancels where a faint object does not.
    faint = np.abs(gaussian_filter(image.sound_speed - water_speed, 1.0))
    return binary_fill_holes((contrast > _OBJECT_CONTRAST * strong) | (faint > enough))


def cleaned(image: Medium, water_speed: float) -> Medium:
    """With water for the speed about the object.

    What the data ask for there comes back. What they leave open, or what only made up for an
    error of the instrument, does not.
    """
    excess = image.sound_speed - np.float32(water_speed)
    contrast = np.abs(gaussian_filter(excess, 1.0))
    if contrast.max() < 1.0:
        return image
    strong = min(np.quantile(contrast[contrast > 0.3 * contrast.max()], 0.7), _TISSUE_CONTRAST)
    inside = binary_propagation(contrast > 0.7 * strong, mask=contrast > 0.35 * strong)
    share = gaussian_filter(binary_dilation(binary_fill_holes(inside)).astype(np.float32), 0.6)
    return replace(image, sound_speed=image.sound_speed - (1 - share) * excess)


def around_object(region: Region, image: Medium, water_speed: float, size: float) -> Region:
    """The part of the region near the object's convex hull. `size` is the array's."""
    inside = outline(image, water_speed, _FAINTEST)
    if inside is None:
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
    """The water that is left around an object of this width, in an image of this spacing."""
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
    """Inside the region it is `image`. Outside, it is the given start in this water."""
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
            inside = outline(image, water_speed)
            share = region if inside is None else resample(inside, image.grid, grid, triangle)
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
