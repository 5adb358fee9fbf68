"""How far an image is from a truth, which may be on another grid."""

from typing import Any

import numpy as np

from fwi.core.interpolation import sampled
from fwi.core.medium import DENSITY_PER_SPEED, PROPERTIES, Medium, water_value
from fwi.core.photoacoustic import Image, maps_of
from fwi.errors import InputError


def compare(image: Image, truth: Image) -> dict[str, float]:
    """The root mean square error of each map, at the truth's cells inside its mask.

    A density or an absorption that the truth lacks is water's.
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
    """In per cent of the truth's norm (equation 119 of Javaherian and Holman)."""
    mask: Any = getattr(truth, "mask", None)
    mask = ... if mask is None else mask
    sizes = {name: np.sqrt(np.mean(values[mask] ** 2)) for name, values in maps_of(truth).items()}
    return {n.split("_")[-1]: float(100 * e / sizes[n]) for n, e in compare(image, truth).items()}


def likeness(image: Image, truth: Image, name: str) -> tuple[float, float] | None:
    """The correlation and the deviation factor of Jia's equation 4.26, unless the truth is flat."""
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
    """How much of a density's variation is what its prior makes of the sound speed."""
    if not isinstance(image, Medium) or image.density is None:
        return 0.0
    mask = np.ones(image.grid.shape, bool) if image.mask is None else image.mask
    density, speed = image.density[mask], image.sound_speed[mask]
    if not (density.size and density.var()):
        return 0.0
    return float(max(1 - (density - DENSITY_PER_SPEED * speed).var() / density.var(), 0))
