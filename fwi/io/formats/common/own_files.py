"""What fwi's own HDF5 formats share: the root attribute `format`, grids and elements' faces."""

from collections.abc import Mapping
from functools import partial

import h5py
import numpy as np

from fwi.core.aperture import Aperture
from fwi.core.arrays import default_normals
from fwi.core.grid import Grid
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.file_format import Format, Reader, Writer
from fwi.io.formats.common import seals

_LARGEST_IMAGE = 5.0


def own_format(name: str, readers: Mapping[type, Reader], writers: Mapping[type, Writer]) -> Format:
    """Return the record of the format whose files have `name` in their root attribute `format`."""
    return Format(
        name,
        readers,
        writers,
        hdf5.SUFFIXES,
        recognises=hdf5.recogniser(partial(_is_marked, name)),
        is_replaceable=seals.is_replaceable_hdf5,
        mark_converted=seals.mark_hdf5,
    )


def _is_marked(name: str, file: h5py.File) -> bool:
    found = hdf5.attribute(file, "format")
    return isinstance(found, str) and found == name


def read_grid(file: h5py.File, shape: tuple[int, ...]) -> Grid:
    """Return the grid of this shape that the attributes `spacing` and `origin` give."""
    for name in ("spacing", "origin"):
        if name not in file.attrs:
            raise InputError(f"the attribute {name} is missing")
    spacing, origin = (np.atleast_1d(file.attrs[n]).astype(float) for n in ("spacing", "origin"))
    grid = Grid(shape, tuple(spacing.tolist()), tuple(origin.tolist()))
    extent = float((spacing * shape).max())
    if extent > _LARGEST_IMAGE:
        raise InputError(f"spacing makes it {extent:g} m wide: were millimetres taken for metres?")
    return grid


def read_aperture(
    file: h5py.File, role: str, positions: np.ndarray, array: np.ndarray
) -> Aperture | None:
    """Return the face of the `emitter` or `receiver` elements, or None if they are points."""
    shape = hdf5.attribute(file, f"{role}_shape")
    if shape in (None, "point"):
        return None
    size = np.atleast_1d(np.asarray(file.attrs.get(f"{role}_size", ()), float))
    normals = hdf5.optional(file, f"{role}_normals")
    normals = default_normals(positions, array) if normals is None else normals
    return Aperture(shape, tuple(size.tolist()), normals, hdf5.number(file, f"{role}_focus"))


def write_aperture(file: h5py.File, role: str, aperture: Aperture | None) -> None:
    if aperture is not None:
        file.attrs.update({f"{role}_shape": aperture.shape, f"{role}_size": aperture.size})
        file[f"{role}_normals"] = aperture.normals
        if aperture.focus:
            file.attrs[f"{role}_focus"] = aperture.focus
