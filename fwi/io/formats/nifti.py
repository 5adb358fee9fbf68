"""NIfTI volumes, as media and masks, and as exports of any image."""

import re
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from fwi.core.medium import Medium
from fwi.core.photoacoustic import IMAGE_UNITS, Image, OpticalImage, maps_of
from fwi.core.reflection import ReflectionImage
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.io.file_format import Format
from fwi.io.files import reading
from fwi.io.formats.common.seals import Seal, write_files
from fwi.io.formats.common.volumes import Volume, orient_volume, volume_as_medium, volume_as_region
from fwi.io.hdf5 import check_size
from fwi.io.sources import MediumSource

_SUFFIXES = (".nii", ".nii.gz")
_UNITS = {1: 1.0, 2: 1e-3, 3: 1e-6}
_SEAL = Seal(offset=228, contents=348)  # in the header's field `aux_file`


def read_medium(path: Path, hints: MediumSource) -> Medium:
    """Read a volume of sound speeds, with any other maps that fwi has exported beside it."""
    speed = _read_volume(path)
    medium = volume_as_medium(path, speed, hints)
    if speed.description != "sound_speed in m/s":
        return medium
    for name in ("density", "absorption"):
        if not (beside := _path_beside(path, name)).is_file():
            continue
        with reading(beside):
            more = _read_volume(beside)
            terms = re.search(r"y=(\S+) f=(\S+)", more.description)
            if name == "absorption" and not terms:
                raise InputError("it does not state its exponent: use the image's .h5 file")
            medium = medium.with_maps({name: more.values})
        if terms:
            power, frequency = map(float, terms.groups())
            medium = replace(medium, absorption_power=power, reference_frequency=frequency or None)
    medium.check_values()
    return medium


def _read_volume(path: Path) -> Volume:
    import nibabel  # slow to import

    try:
        image: nibabel.Nifti1Image = nibabel.load(path, mmap=False)  # type: ignore[assignment]
    except (nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError) as error:
        raise InputError(f"this is not a NIfTI file, or it is damaged ({error})") from None
    header = image.header
    check_size("the image", image.shape)
    if prod(image.shape[3:]) > 1 or image.get_data_dtype().kind not in "iuf":
        raise InputError(f"it must hold one real number a voxel, but has the shape {image.shape}")
    values = image.get_fdata(dtype=np.float32).reshape((*image.shape, 1, 1)[:3])
    unit = _UNITS.get(int(header["xyzt_units"]) & 7, 1e-3)
    is_placed = bool(header["sform_code"] or header["qform_code"])
    affine = image.affine if is_placed else np.diag(np.append(header["pixdim"][1:4], 1))
    origin = unit * affine[:3, 3] if is_placed else None
    text = header["descrip"].tobytes().rstrip(b"\0").decode(errors="replace")
    return orient_volume(values, unit * affine[:3, :3].T, origin, text)


def write(path: Path, image: Image) -> None:
    """Write an image's first map to `path`, and each of its other maps to a file beside that."""
    if not FORMAT.has_suffix(path):
        raise InputError(f"{path}: a NIfTI file's name must end in .nii or .nii.gz")
    write_files(encode(path, image))


def encode(path: Path, medium: Image) -> dict[Path, bytes]:
    """Return the bytes of each map's file.

    The affine takes voxel indices to the scanner's x, y and z in mm, with no flips.
    """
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
        files[_path_beside(path, name) if files else path] = _SEAL.apply(image.to_bytes())
    return files


def _path_beside(path: Path, name: str) -> Path:
    """Return where an export's map of this name goes, if it is not the first."""
    suffix = next(s for s in _SUFFIXES if path.name.lower().endswith(s))
    return path.with_name(f"{path.name[: -len(suffix)]}_{name}{suffix}")


FORMAT = Format(
    "NIfTI",
    readers={
        Medium: read_medium,
        Region: lambda path, _: volume_as_region(path, _read_volume(path)),
    },
    writers=dict.fromkeys((Medium, ReflectionImage, OpticalImage), write),
    suffixes=_SUFFIXES,
    applied_keys=("spacing", "origin"),
    is_replaceable=_SEAL.is_replaceable,
)
