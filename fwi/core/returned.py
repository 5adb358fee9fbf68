"""Checks of the arrays that a user's own code hands over."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fwi.core.medium import POWER, PROPERTIES, Medium
from fwi.errors import InputError


def finite_array(values: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    """In this shape. A flat vector of its size, as SciPy's optimisers give, is taken too."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} is not an array of numbers ({error})") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, not {values!r:.60}")
    if array.shape not in (shape, (np.prod(shape),)):
        raise InputError(f"{name} has shape {array.shape}, not {shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} is not finite")
    return array.astype(float).reshape(shape)


def value_and_slope(result: Any) -> tuple[float, Any]:
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise InputError(f"it must return a value and its derivative, not {result!r:.60}")
    return float(finite_array(result[0], (), "its value")), result[1]


def named_maps(values: Any, medium: Medium, alone: str = "sound_speed") -> dict[str, np.ndarray]:
    """Maps on the medium's grid: a medium's, a dictionary's, or one array as the map `alone`."""
    if isinstance(values, Medium):
        if values.grid != medium.grid:
            raise InputError(f"the medium is on {values.grid}, not on {medium.grid}")
        values = values.maps
    maps = values if isinstance(values, Mapping) else {alone: values}
    for name in maps.keys() - {*PROPERTIES, POWER}:
        raise InputError(f"{name!r} is none of {', '.join(PROPERTIES)} and {POWER}")
    return {n: finite_array(v, () if n == POWER else medium.grid.shape, n) for n, v in maps.items()}
