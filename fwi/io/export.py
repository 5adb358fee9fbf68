"""Images for other tools: NIfTI and MATLAB."""

import gzip
from pathlib import Path

import nibabel
import numpy as np
import scipy.io

from fwi.io.files import replacing
from fwi.model.medium import Medium
from fwi.model.photoacoustic import IMAGE_UNITS, Image, OpticalImage, maps_of

NIFTI_SUFFIXES = (".nii.gz", ".nii")


def write_nifti(path: Path, medium: Image) -> list[Path]:
    """The first map goes to `path`, and each other map to a file named after it beside that.

    The affine takes voxel indices to the scanner's x, y and z in mm, with no flips.
    """
    grid = medium.grid
    affine = np.diag([*(1e3 * h for h in (*grid.spacing, grid.spacing[0])[:3]), 1.0])
    affine[: grid.ndim, 3] = 1e3 * np.array(grid.origin)
    suffix = next(s for s in NIFTI_SUFFIXES if path.name.lower().endswith(s))
    paths: list[Path] = []
    for name, values in maps_of(medium).items():
        image = nibabel.Nifti1Image(np.atleast_3d(values).astype(np.float32), affine)
        image.set_qform(affine, "scanner")
        image.set_sform(affine, "scanner")
        image.header.set_xyzt_units("mm")
        image.header["descrip"] = f"{name} in {IMAGE_UNITS[name]}"
        beside = path.with_name(f"{path.name[: -len(suffix)]}_{name}{suffix}")
        paths.append(beside if paths else path)
        with replacing(paths[-1]) as draft:
            raw = image.to_bytes()
            draft.write_bytes(gzip.compress(raw, mtime=0) if suffix == ".nii.gz" else raw)
    return paths


def write_matlab(path: Path, medium: Image) -> None:
    """The image file's datasets and attributes, and each axis's coordinates in m."""
    grid = medium.grid
    contents: dict[str, object] = {**maps_of(medium)}
    contents |= {"spacing": grid.spacing, "origin": grid.origin, **dict(zip("xyz", grid.axes))}
    if isinstance(medium, Medium):
        power = None if medium.absorption is None else medium.absorption_power
        contents |= {"mask": medium.mask, "absorption_power": power}
        contents["reference_frequency"] = medium.reference_frequency
    elif isinstance(medium, OpticalImage):
        contents |= medium.arrays
    with replacing(path) as draft, draft.open("wb") as file:
        scipy.io.savemat(file, {k: v for k, v in contents.items() if v is not None})
