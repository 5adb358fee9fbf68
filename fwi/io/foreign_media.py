"""Media in other tools' layouts: Stride, k-Wave, OA-Breast, NIfTI, MetaImage and bare arrays."""

import logging
import re
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from fwi.core import phantoms
from fwi.core.grid import Grid
from fwi.core.medium import TISSUE_POWER, WATER_DENSITY, WATER_SPEED, Medium
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.io import image_file, zea
from fwi.io.export import nifti_beside
from fwi.io.files import PathLike, reading
from fwi.io.foreign_scans import format_of
from fwi.io.hdf5 import check_size
from fwi.io.sources import MediumSource, RegionSource
from fwi.io.variables import Variables, read_variables
from fwi.io.volumes import Volume, is_volume, read_volume

log = logging.getLogger(__name__)
_NAMES = {
    "sound_speed": ("sound_speed", "medium.sound_speed", "c0", "data", "array"),
    "density": ("density", "medium.density", "rho0"),
    "absorption": ("absorption", "medium.alpha_coeff", "alpha_coeff"),
    "power": ("absorption_power", "medium.alpha_power", "alpha_power"),
    "spacing": ("spacing", "space.spacing", "dx", "kgrid.dx"),
}
_OA_BREAST_SPACING = 0.2e-3
_OA_BREAST = {2: phantoms.GLAND, 3: phantoms.FAT, 4: phantoms.SKIN, 5: phantoms.VESSEL}
RAW_SUFFIXES = (".dat", ".raw")


def holds_medium(variables: Variables) -> bool:
    return "space.spacing" in variables or any(n in variables for n in _NAMES["sound_speed"][:3])


def load_medium(path: PathLike, **keys: Any) -> Medium:
    """An image file of ours or another tool's medium, with the keys of a config's `medium`."""
    hints = MediumSource.of(keys | {"file": path})
    with reading(path) as checked:
        if checked.suffix.lower() in RAW_SUFFIXES:
            return _oa_breast(checked, hints)
        if is_volume(checked):
            return _from_volume(checked, hints)
        if zea.is_zea(checked):
            if (found := zea.read_medium(checked)) is None:
                raise InputError("this zea file has no sos_map")
            return found
        if not format_of(checked):
            return _from_variables(read_variables(checked), hints)
        medium = image_file.read_image(checked)
        grid = medium.grid
        return replace(medium, grid=_grid(grid.shape, grid.spacing, grid.origin, hints))


def _grid(
    shape: tuple[int, ...], spacing: tuple | None, origin: tuple | None, hints: MediumSource
) -> Grid:
    spacing = (hints.spacing,) if hints.spacing else spacing
    if spacing is None:
        raise InputError("it does not state its voxel size: give medium.spacing, such as `0.5 mm`")
    spacing = spacing * len(shape) if len(spacing) == 1 else spacing
    centred = tuple(-(n // 2) * h for n, h in zip(shape, spacing))
    return Grid(shape, spacing, hints.origin or origin or centred)


def _volume_grid(path: Path, volume: Volume, hints: MediumSource) -> Grid:
    # A position in units other than the file's own would be as wrong as its spacing.
    origin = volume.origin
    if origin and hints.spacing:
        origin = tuple(x * hints.spacing / h for x, h in zip(origin, volume.spacing))
    grid = _grid(volume.values.shape, volume.spacing, origin, hints)
    if not 1e-3 <= (width := float(np.max(np.multiply(grid.shape, grid.spacing)))) <= 5:
        raise InputError(
            f"its voxels make it {1e3 * width:.3g} mm wide. Their size must be stored in the unit "
            "that the file names, or in mm: correct it, or give medium.spacing"
        )
    if origin and not any(origin) and not hints.origin:
        log.warning("%s has its first voxel at the origin, and not its middle.", path.name)
    return grid


def _from_volume(path: Path, hints: MediumSource) -> Medium:
    """With the maps that fwi has exported beside it."""
    speed = read_volume(path)
    if re.match(r"(density|absorption|reflectivity|optical_absorption) in ", speed.description):
        raise InputError(f"it holds {speed.description}, and not the sound speed")
    medium = Medium(_volume_grid(path, speed, hints), speed.values)
    for name in ("density", "absorption") if speed.description == "sound_speed in m/s" else ():
        if not (beside := nifti_beside(path, name)).is_file():
            continue
        with reading(beside):
            more = read_volume(beside)
            terms = re.search(r"y=(\S+) f=(\S+)", more.description)
            if name == "absorption" and not terms:
                raise InputError("it does not state its exponent: use the image's .h5 file")
            medium = medium.with_maps({name: more.values})
        if terms:
            power, frequency = map(float, terms.groups())
            medium = replace(medium, absorption_power=power, reference_frequency=frequency or None)
    medium.check_values()
    return medium


def _read_mask(path: Path) -> tuple[Grid, np.ndarray]:
    if not is_volume(path):
        return image_file.read_mask(path)
    with reading(path):
        volume = read_volume(path)
        return _volume_grid(path, volume, MediumSource(path)), volume.values > 0


def load_region(source: RegionSource | Region | Medium, ndim: int) -> Region:
    if isinstance(source, Medium):
        if source.mask is None:
            raise InputError("that image has no mask")
        source = Region.of_mask(source.grid, source.mask)
    elif isinstance(source, RegionSource) and source.mask:
        source = Region.of_mask(*_read_mask(source.mask))
    if isinstance(source, Region):
        if source.grid.ndim != ndim:
            raise InputError(f"the scan is {ndim}D, but this region is not")
        return source
    assert source.radius is not None
    if source.centre and len(source.centre) != ndim:
        raise InputError(f"centre needs {ndim} coordinates")
    return Region.ball(source.radius, np.array(source.centre or np.zeros(ndim)))


def _from_variables(variables: Variables, hints: MediumSource) -> Medium:
    def first(*names: str) -> np.ndarray | None:
        name = next((name for name in names if name in variables), None)
        return None if name is None else variables[name].read()

    found = {key: first(*names) for key, names in _NAMES.items()}
    if hints.variable:
        found["sound_speed"] = first(hints.variable)
    if found["sound_speed"] is None:
        raise InputError(f"give medium.variable, the sound speed, from: {variables}")
    # k-Wave's C++ input files end in Nx, and hold their arrays with the axes reversed.
    reverse = "c0" in variables and "Nx" in variables
    maps = {
        key: (values.T if reverse else values).squeeze().astype(np.float32)
        for key in ("sound_speed", "density", "absorption")
        if (values := found[key]) is not None
    }
    shapes = {values.shape for values in maps.values() if values.ndim}
    if len(shapes) != 1:
        raise InputError(f"its maps must share one shape of two or three axes, not {shapes or ()}")
    shape = shapes.pop()
    steps = [found["spacing"], first("dy", "kgrid.dy"), first("dz", "kgrid.dz")]
    spacing = tuple(float(h) for step in steps if step is not None for h in step.ravel())
    origin = first("origin")
    if "absorption" in maps and found["power"] is None and maps["absorption"].any():
        raise InputError("it has absorption, but no alpha_power")
    whole = {key: np.broadcast_to(values, shape).copy() for key, values in maps.items()}
    reference = first("reference_frequency")
    medium = Medium(
        _grid(
            shape,
            spacing[: len(shape)] or None,
            None if origin is None else tuple(origin.ravel().tolist()),
            hints,
        ),
        whole["sound_speed"],
        whole.get("density"),
        whole.get("absorption"),
        TISSUE_POWER if found["power"] is None else float(found["power"].item()),
        None if reference is None else float(reference.item()),
        None if (mask := first("mask")) is None else mask.astype(bool),
    )
    medium.check_values()
    return medium


def _oa_breast(path: Path, hints: MediumSource) -> Medium:
    """Tissue labels, one byte a voxel in Fortran order."""
    size = path.stat().st_size
    if hints.shape is None or prod(hints.shape) != size:
        raise InputError(f"it has {size} voxels and no header: give their layout as medium.shape")
    check_size("medium.shape", hints.shape)
    labels = np.fromfile(path, np.uint8).reshape(hints.shape, order="F")
    table = np.full((256, 3), np.nan, np.float32)
    table[0] = WATER_SPEED, WATER_DENSITY, 0
    table[list(_OA_BREAST)] = list(_OA_BREAST.values())
    speed = table[labels, 0]
    if np.isnan(speed).any():
        raise InputError(f"label {labels[np.isnan(speed)][0]} is not one of OA-Breast's: 0, 2 to 5")
    return Medium(_grid(labels.shape, (_OA_BREAST_SPACING,), None, hints), speed, mask=labels > 0)
