"""fwi's own file of a medium or a reflection image, which docs/formats.md describes."""

import h5py
import numpy as np

from fwi.core.medium import TISSUE_POWER, Medium
from fwi.core.reflection import ReflectionImage
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.files import PathLike, replacing
from fwi.io.formats.common.own_files import own_format, read_grid

NAME, VERSION = "fwi-image", 1


def read_image(path: PathLike) -> Medium:
    with hdf5.opened(path) as file:
        hdf5.check_format(file, NAME, VERSION)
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
    """Read a reflection image, or return None if the file has no reflectivity."""
    with hdf5.opened(path) as file:
        hdf5.check_format(file, NAME, VERSION)
        if (values := hdf5.optional(file, "reflectivity", np.float32)) is None:
            return None
        speed = hdf5.required(file, "sound_speed", np.float32)
        return ReflectionImage(read_grid(file, values.shape), values, speed)


def read_region(path: PathLike) -> Region:
    """Read the mask of an image file, which need hold nothing else."""
    with hdf5.opened(path) as file:
        hdf5.check_format(file, NAME, VERSION)
        mask = hdf5.required(file, "mask", bool)
        return Region.of_mask(read_grid(file, mask.shape), mask)


def write_image(
    path: PathLike, medium: Medium | ReflectionImage, spread: np.ndarray | None = None
) -> None:
    """Write an image, and with `spread` the likely error of its sound speed, in m/s."""
    grid = medium.grid
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=NAME, version=VERSION, spacing=grid.spacing, origin=grid.origin)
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


FORMAT = own_format(
    NAME,
    readers={
        Medium: lambda path, _: read_image(path),
        ReflectionImage: lambda path, _: read_reflection(path),
        Region: lambda path, _: read_region(path),
    },
    writers={Medium: write_image, ReflectionImage: write_image},
)
