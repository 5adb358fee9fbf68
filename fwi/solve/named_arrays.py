"""Checks of the images and gradients that users give to a model of optical maps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fwi.core.photoacoustic import IMAGE_UNITS
from fwi.core.returned import finite_array
from fwi.errors import InputError


def named_arrays(given: Any, names: Sequence[str], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Return those of the named arrays that are given. The other maps of an image are ignored.

    Args:
        given: A dictionary of arrays, or one array that stands for the first name.
        names: The arrays that are wanted.
        shape: The shape of each.
    """
    arrays = given if isinstance(given, Mapping) else {names[0]: given}
    for name in arrays:
        if name not in IMAGE_UNITS:
            raise InputError(f"there is no map {name!r}: give {' or '.join(names)}")
    found = {name: finite_array(arrays[name], shape, name) for name in names if name in arrays}
    if not found:
        raise InputError(f"it has no {' and no '.join(names)}")
    return found
