"""The images that users give to the photoacoustic operators."""

from typing import Any

from fwi.core.grid import Grid
from fwi.core.photoacoustic import OpticalImage
from fwi.errors import InputError


def maps_on(grid: Grid, given: Any) -> Any:
    """Return the arrays of an image, which must be on this grid. Anything else stays as it is."""
    if not isinstance(given, OpticalImage):
        return given
    if given.grid != grid:
        raise InputError(f"the image is on {given.grid}, but the operator's `grid` is {grid}")
    return given.arrays
