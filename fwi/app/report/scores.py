"""How far an image is from a truth, which may be on another grid."""

from typing import Any

import numpy as np

from fwi.core.interpolation import sampled
from fwi.core.medium import DENSITY_PER_SPEED, PROPERTIES, Medium, water_value
from fwi.core.photoacoustic import Image, maps_of
from fwi.errors import InputError


def compare(image: Image, truth: Image) -> dict[str, float]:
    """Score an image against the truth, by the root mean square error of each map.

        error = sqrt(mean((image - truth)^2))

    The mean is over the truth's cells, or over those inside its `mask` if it has one. The image is
    interpolated to these cells, so the two may be on different grids. A density or an absorption
    that the truth lacks is water's.

    Args:
        image: A `Medium`, an `OpticalImage` or a `ReflectionImage`.
        truth: An image of the same type, with as many dimensions.

    Returns:
        The error of each of the image's maps, by the map's name and in its unit: m/s for
        `sound_speed`, kg/m^3 for `density`, and dB/(MHz^y cm) for `absorption`.

    Raises:
        InputError: The two are not images of one type, or only one of them is 3D.

    Example:
        error = fwi.compare(fwi.invert(scan), truth)["sound_speed"]
    """
    if not (isinstance(image, Image) and type(image) is type(truth)):
        raise InputError(
            f"compare takes two images of one kind, not {image!r:.40} and {truth!r:.40}"
        )
    if image.grid.ndim != truth.grid.ndim:
        raise InputError(f"the image is {image.grid.ndim}D, but the truth is {truth.grid.ndim}D")
    mask, true, errors = getattr(truth, "mask", None), maps_of(truth), {}
    mask = np.ones(truth.grid.shape, bool) if mask is None or not mask.any() else mask.astype(bool)
    for name, values in maps_of(image).items():
        if name in true or name in PROPERTIES:
            wanted = true[name][mask] if name in true else water_value(name, 0)
            found = sampled(values, image.grid, truth.grid, mask)
            errors[name] = float(np.sqrt(np.mean((found - wanted) ** 2)))
    return errors


def relative_errors(image: Image, truth: Image) -> dict[str, float]:
    """Return each error in per cent of the truth's norm (Javaherian and Holman, equation 119)."""
    mask: Any = getattr(truth, "mask", None)
    mask = ... if mask is None else mask
    sizes = {name: np.sqrt(np.mean(values[mask] ** 2)) for name, values in maps_of(truth).items()}
    return {n.split("_")[-1]: float(100 * e / sizes[n]) for n, e in compare(image, truth).items()}


def likeness(image: Image, truth: Image, name: str) -> tuple[float, float] | None:
    """Return Jia's correlation and deviation factor (equation 4.26), or None for a flat truth."""
    mask: Any = getattr(truth, "mask", None)
    mask = np.ones(truth.grid.shape, bool) if mask is None else mask
    true = maps_of(truth).get(name, mask)[mask].astype(float)
    if np.ptp(true) <= 1e-6 * true.max():
        return None
    found = sampled(maps_of(image)[name], image.grid, truth.grid, mask)
    together = np.mean((found - found.mean()) * (true - true.mean())) / (
        found.std() * true.std() + 1e-300
    )
    return float(together), float(np.sqrt(np.mean((found - true) ** 2)) / true.std())


def prior_share(image: Image) -> float:
    """Return the share of a density's variation that its prior takes from the sound speed."""
    if not isinstance(image, Medium) or image.density is None:
        return 0.0
    mask = np.ones(image.grid.shape, bool) if image.mask is None else image.mask
    density, speed = image.density[mask], image.sound_speed[mask]
    if not (density.size and density.var()):
        return 0.0
    return float(max(1 - (density - DENSITY_PER_SPEED * speed).var() / density.var(), 0))
