"""MATLAB's files before version 7.3, as named arrays and as exports of any image."""

import io
from pathlib import Path

from fwi.core.medium import Medium
from fwi.core.photoacoustic import Image, OpticalImage, maps_of
from fwi.core.reflection import ReflectionImage
from fwi.io.file_format import Format, starts_with
from fwi.io.formats.common.matlab_arrays import read_matlab
from fwi.io.formats.common.seals import Seal, write_files
from fwi.io.formats.common.variables import Variables, variable_or_reason

_SEAL = Seal(offset=90, contents=128)  # at the end of the header's text


def is_matlab(path: Path) -> bool:
    """Return whether this is a MAT file, and not one of version 7.3, which is HDF5."""
    return starts_with(path, b"MATLAB") and not starts_with(path, b"MATLAB 7.3")


def read_variables(path: Path) -> Variables:
    """Read all of a file's arrays into memory."""
    contents = read_matlab(path).items()
    return Variables((n, v if isinstance(v, str) else variable_or_reason(v)) for n, v in contents)


def write(path: Path, medium: Image) -> None:
    """Write the image file's datasets and attributes, and each axis's coordinates in m."""
    import scipy.io

    grid, file = medium.grid, io.BytesIO()
    contents: dict[str, object] = {**maps_of(medium)}
    contents |= {"spacing": grid.spacing, "origin": grid.origin, **dict(zip("xyz", grid.axes))}
    if isinstance(medium, Medium):
        power = None if medium.absorption is None else medium.absorption_power
        contents |= {"mask": medium.mask, "absorption_power": power}
        contents["reference_frequency"] = medium.reference_frequency
    elif isinstance(medium, OpticalImage):
        contents |= medium.arrays | medium.labels
    scipy.io.savemat(file, {k: v for k, v in contents.items() if v is not None})
    write_files({path: _SEAL.apply(file.getvalue())})


FORMAT = Format(
    "MATLAB",
    readers={Variables: lambda path, _: read_variables(path)},
    writers=dict.fromkeys((Medium, ReflectionImage, OpticalImage), write),
    suffixes=(".mat",),
    recognises=is_matlab,
    is_replaceable=_SEAL.is_replaceable,
)
