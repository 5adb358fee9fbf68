"""Media, optical images, regions and meshes are read here from files of any format."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fwi.core.medium import Medium
from fwi.core.mesh import Mesh
from fwi.core.photoacoustic import OpticalImage, Recording
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.io.files import PathLike, reading
from fwi.io.formats.common.axes import medium_grid
from fwi.io.formats.common.variables import Variables
from fwi.io.layouts.medium import medium_from_variables
from fwi.io.registry import identify, read_variables
from fwi.io.sources import MediumSource, RegionSource


def load_medium(path: PathLike, **keys: Any) -> Medium:
    """Read a medium, with the keys of a config's `medium`. They take precedence over the file."""
    hints = MediumSource.of(keys | {"file": path})
    with reading(path) as checked:
        # A photoacoustic scanner's file may have a map of speeds among its arrays.
        kinds = (Medium, Variables, Recording) if hints.variable else (Medium, Variables)
        found = identify(checked, *kinds)
        if not found.holds(Medium):
            return medium_from_variables(read_variables(checked), hints)
        medium = found.readers[Medium](checked, hints)
        if "spacing" in found.applied_keys:
            return medium
        grid = medium.grid
        return replace(medium, grid=medium_grid(grid.shape, grid.spacing, grid.origin, hints))


def load_optical_image(path: PathLike) -> OpticalImage:
    """Read an optical image in any format that holds one."""
    with reading(path) as checked:
        return identify(checked, OpticalImage).readers[OpticalImage](checked, None)


def load_mesh(path: Path, unit: float | None) -> Mesh:
    """Read a mesh whose coordinates are in units of `unit` metres, or else in metres."""
    with reading(path):
        return identify(path, Mesh).readers[Mesh](path, unit)


def load_region(source: RegionSource | Region | Medium, ndim: int) -> Region:
    """Return the region that a config's `region` or an image's mask gives, in `ndim` dimensions."""
    if isinstance(source, Medium):
        source = region_of_image(source)
    elif isinstance(source, RegionSource) and source.mask:
        source = _read_region(source.mask)
    if isinstance(source, Region):
        if source.grid.ndim != ndim:
            raise InputError(f"the scan is {ndim}D, but this region is not")
        return source
    assert source.radius is not None
    if source.centre and len(source.centre) != ndim:
        raise InputError(f"centre needs {ndim} coordinates")
    return Region.ball(source.radius, np.array(source.centre or np.zeros(ndim)))


def _read_region(path: Path) -> Region:
    with reading(path):
        return identify(path, Region).readers[Region](path, None)


def region_of_image(image: Medium) -> Region:
    """Return the region that an image's mask marks."""
    if image.mask is None:
        raise InputError("that image has no mask")
    return Region.of_mask(image.grid, image.mask)
