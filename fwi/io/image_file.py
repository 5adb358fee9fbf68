"""The image file: docs/formats.md."""

import h5py
import numpy as np

from fwi.core.grid import Grid
from fwi.core.medium import TISSUE_POWER, Medium
from fwi.core.reflection import ReflectionImage
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.files import PathLike, replacing

FORMAT, VERSION = "fwi-image", 1
_LARGEST_IMAGE = 5.0


def read_grid(file: h5py.File, shape: tuple[int, ...]) -> Grid:
    for name in ("spacing", "origin"):
        if name not in file.attrs:
            raise InputError(f"the attribute {name} is missing")
    spacing, origin = (np.atleast_1d(file.attrs[n]).astype(float) for n in ("spacing", "origin"))
    grid = Grid(shape, tuple(spacing.tolist()), tuple(origin.tolist()))
    extent = float((spacing * shape).max())
    if extent > _LARGEST_IMAGE:
        raise InputError(f"spacing makes it {extent:g} m wide: were millimetres taken for metres?")
    return grid


def read_image(path: PathLike) -> Medium:
    with hdf5.opened(path) as file:
        hdf5.check_format(file, FORMAT, VERSION)
        speed = hdf5.required(file, "sound_speed", np.float32)
        absorption = hdf5.optional(file, "absorption", np.float32)
        power = hdf5.number(file, "absorption_power")
        if power is None and absorption is not None and absorption.any():
            raise InputError("there is absorption, but no attribute absorption_power")
        medium = Medium(
            read_grid(file, speed.shape),
            speed,
            hdf5.optional(file, "density", np.float32),
            absorption,
            TISSUE_POWER if power is None else power,
            hdf5.number(file, "reference_frequency") or None,
            hdf5.optional(file, "mask", bool),
        )
        medium.check_values()
        return medium


def read_reflection(path: PathLike) -> ReflectionImage | None:
    """None if the image has no reflectivity."""
    with hdf5.opened(path) as file:
        hdf5.check_format(file, FORMAT, VERSION)
        if (values := hdf5.optional(file, "reflectivity", np.float32)) is None:
            return None
        speed = hdf5.required(file, "sound_speed", np.float32)
        return ReflectionImage(read_grid(file, values.shape), values, speed)


def read_mask(path: PathLike) -> tuple[Grid, np.ndarray]:
    """The mask of an image file, which need hold nothing else."""
    with hdf5.opened(path) as file:
        hdf5.check_format(file, FORMAT, VERSION)
        mask = hdf5.required(file, "mask", bool)
        return read_grid(file, mask.shape), mask


def write_image(
    path: PathLike, medium: Medium | ReflectionImage, spread: np.ndarray | None = None
) -> None:
    grid = medium.grid
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, spacing=grid.spacing, origin=grid.origin)
        for name, values in medium.maps.items():
            file[name] = values.astype(np.float32)
        if spread is not None:
            file["spread"] = spread
        if not isinstance(medium, Medium):
            return
        if medium.mask is not None:
            file.create_dataset("mask", data=medium.mask, compression="gzip")
        if medium.absorption is not None:
            file.attrs["absorption_power"] = medium.absorption_power
        if medium.reference_frequency is not None:
            file.attrs["reference_frequency"] = medium.reference_frequency
