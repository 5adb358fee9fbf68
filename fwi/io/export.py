"""Images for other tools: NIfTI and MATLAB.

Each export carries a checksum, by which `is_export` knows that nobody has saved over it since.
"""

import gzip
import io
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from fwi.core.medium import Medium
from fwi.core.photoacoustic import IMAGE_UNITS, Image, OpticalImage, maps_of
from fwi.io.files import LARGEST_ARRAY, replacing
from fwi.io.volumes import NIFTI_SUFFIXES

# Where the checksum lies, in NIfTI's `aux_file` and in MAT's text, and where the contents begin.
_NIFTI, _MATLAB = (228, 348), (90, 128)
_SEAL = 12


def exports(path: Path, image: Image) -> dict[Path, bytes]:
    """The files that an image becomes, by the name's suffix."""
    if path.name.lower().endswith(NIFTI_SUFFIXES):
        return _nifti(path, image)
    return {path: _sealed(_matlab(image), _MATLAB[0])}


def write_exports(files: dict[Path, bytes]) -> list[Path]:
    for path, raw in files.items():
        with replacing(path) as draft:
            draft.write_bytes(gzip.compress(raw, mtime=0) if path.suffix.lower() == ".gz" else raw)
    return list(files)


def is_export(path: Path, new: bytes) -> bool:
    """Whether fwi wrote this file as it is, or it holds just what the `new` one does."""
    place = _NIFTI if path.name.lower().endswith(NIFTI_SUFFIXES) else _MATLAB
    with suppress(OSError, EOFError, zlib.error):
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            raw = file.read(LARGEST_ARRAY)
        return raw == _sealed(raw, place[0]) or raw[place[1] :] == new[place[1] :]
    return False


def nifti_beside(path: Path, name: str) -> Path:
    """Where an export's map of this name goes, if it is not the first."""
    suffix = next(s for s in NIFTI_SUFFIXES if path.name.lower().endswith(s))
    return path.with_name(f"{path.name[: -len(suffix)]}_{name}{suffix}")


def _sealed(raw: bytes, at: int) -> bytes:
    seal = b"fwi %08x" % zlib.crc32(raw[at + _SEAL :], zlib.crc32(raw[:at]))
    return raw[:at] + seal + raw[at + _SEAL :]


def _nifti(path: Path, medium: Image) -> dict[Path, bytes]:
    """The affine takes voxel indices to the scanner's x, y and z in mm, with no flips."""
    import nibabel  # slow to import

    grid, files = medium.grid, dict[Path, bytes]()
    affine = np.diag([*(1e3 * h for h in (*grid.spacing, grid.spacing[0])[:3]), 1.0])
    affine[: grid.ndim, 3] = 1e3 * np.array(grid.origin)
    is_stack = isinstance(medium, OpticalImage) and {"wavelengths", "frames"} & {*medium.labels}
    for name, values in (getattr(medium, "arrays", {}) if is_stack else maps_of(medium)).items():
        if values.ndim > grid.ndim:  # the flashes or the frames are its fourth axis
            values = np.moveaxis(values, 0, -1).reshape(*(*grid.shape, 1)[:3], -1)
        image = nibabel.Nifti1Image(np.atleast_3d(values).astype(np.float32), affine)
        image.set_qform(affine, "scanner")
        image.set_sform(affine, "scanner")
        image.header.set_xyzt_units("mm")
        text = f"{name} in {IMAGE_UNITS[name]}"
        if isinstance(medium, Medium) and name == "absorption":
            text += f" y={medium.absorption_power:.9g} f={medium.reference_frequency or 0:.9g}"
        image.header["descrip"] = text
        files[nifti_beside(path, name) if files else path] = _sealed(image.to_bytes(), _NIFTI[0])
    return files


def _matlab(medium: Image) -> bytes:
    """The image file's datasets and attributes, and each axis's coordinates in m."""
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
    return file.getvalue()
