"""Images for other tools: NIfTI and MATLAB."""

import gzip
from pathlib import Path

import nibabel
import numpy as np
import scipy.io

from fwi.io.files import replacing
from fwi.model.medium import UNITS, Medium

NIFTI_SUFFIXES = (".nii.gz", ".nii")


def write_nifti(path: Path, medium: Medium) -> list[Path]:
    """Sound speed goes to `path`, and each other map to a file named after it beside that.

    The affine takes voxel indices to the scanner's x, y and z in mm, with no flips.
    """
    grid = medium.grid
    affine = np.diag([*(1e3 * h for h in (*grid.spacing, grid.spacing[0])[:3]), 1.0])
    affine[: grid.ndim, 3] = 1e3 * np.array(grid.origin)
    suffix = next(s for s in NIFTI_SUFFIXES if path.name.lower().endswith(s))
    paths = []
    for name, values in medium.maps.items():
        image = nibabel.Nifti1Image(np.atleast_3d(values).astype(np.float32), affine)
        image.set_qform(affine, "scanner")
        image.set_sform(affine, "scanner")
        image.header.set_xyzt_units("mm")
        image.header["descrip"] = f"{name} in {UNITS[name]}"
        beside = path.with_name(f"{path.name[: -len(suffix)]}_{name}{suffix}")
        paths.append(path if name == "sound_speed" else beside)
        with replacing(paths[-1]) as draft:
            raw = image.to_bytes()
            draft.write_bytes(gzip.compress(raw, mtime=0) if suffix == ".nii.gz" else raw)
    return paths


def write_matlab(path: Path, medium: Medium) -> None:
    """The image file's datasets and attributes, and each axis's coordinates in m."""
    grid = medium.grid
    contents: dict[str, object] = {str(name): values for name, values in medium.maps.items()}
    contents |= {"spacing": grid.spacing, "origin": grid.origin, **dict(zip("xyz", grid.axes))}
    contents |= {"mask": medium.mask, "reference_frequency": medium.reference_frequency}
    if medium.absorption is not None:
        contents["absorption_power"] = medium.absorption_power
    with replacing(path) as draft, draft.open("wb") as file:
        scipy.io.savemat(file, {k: v for k, v in contents.items() if v is not None})
