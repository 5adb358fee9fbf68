"""fwi's own file of an optical image, which docs/formats.md describes."""

from dataclasses import fields

import h5py
import numpy as np

from fwi.core.photoacoustic import OpticalImage
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.files import PathLike, replacing
from fwi.io.formats.common.own_files import own_format, read_grid

NAME, VERSION = "fwi-optical-image", 1
_KINDS = {"frames": int, "mask": bool}


def read_optical_image(path: PathLike) -> OpticalImage:
    with hdf5.opened(path) as file:
        hdf5.check_format(file, NAME, VERSION)
        names = (field.name for field in fields(OpticalImage)[1:])
        found = {name: hdf5.optional(file, name, _KINDS.get(name, float)) for name in names}
        if (absorption := found["optical_absorption"]) is not None:
            shape = absorption.shape
        elif (pressure := found["initial_pressure"]) is not None:
            shape = pressure.shape[1:]
        else:
            raise InputError("it needs initial_pressure or optical_absorption")
        return OpticalImage(read_grid(file, shape), **found)


def write_optical_image(path: PathLike, image: OpticalImage) -> None:
    grid = image.grid
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=NAME, version=VERSION, spacing=grid.spacing, origin=grid.origin)
        file.update({name: values.astype(np.float32) for name, values in image.arrays.items()})
        file.update(image.labels)


FORMAT = own_format(
    NAME,
    readers={OpticalImage: lambda path, _: read_optical_image(path)},
    writers={OpticalImage: write_optical_image},
)
