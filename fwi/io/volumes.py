"""The volumes of medical imaging: NIfTI and MetaImage. Their coordinates are taken as stored."""

import re
import zlib
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np

from fwi.errors import InputError
from fwi.io.hdf5 import check_size

NIFTI_SUFFIXES = (".nii.gz", ".nii")
VOLUME_SUFFIXES = (*NIFTI_SUFFIXES, ".mha", ".mhd")
_NIFTI_UNITS = {1: 1.0, 2: 1e-3, 3: 1e-6}
_META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_META_TYPES |= {f"U{name}": f"u{code[1]}" for name, code in _META_TYPES.items()}
_META_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_LONGEST_HEADER = 2**16


@dataclass(frozen=True, eq=False)
class Volume:
    """With the axes (x, y[, z]), along which the coordinates rise."""

    values: np.ndarray
    spacing: tuple[float, ...]
    origin: tuple[float, ...] | None
    """None if the file does not say where it lies."""
    description: str = ""


def is_volume(path: Path) -> bool:
    return path.name.lower().endswith(VOLUME_SUFFIXES)


def read_volume(path: Path) -> Volume:
    return _nifti(path) if path.name.lower().endswith(NIFTI_SUFFIXES) else _metaimage(path)


def _nifti(path: Path) -> Volume:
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
    unit = _NIFTI_UNITS.get(int(header["xyzt_units"]) & 7, 1e-3)
    is_placed = bool(header["sform_code"] or header["qform_code"])
    affine = image.affine if is_placed else np.diag(np.append(header["pixdim"][1:4], 1))
    origin = unit * affine[:3, 3] if is_placed else None
    text = header["descrip"].tobytes().rstrip(b"\0").decode(errors="replace")
    return _upright(values, unit * affine[:3, :3].T, origin, text)


def _metaimage(path: Path) -> Volume:
    keys: dict[str, str] = {}
    with path.open("rb") as file:
        while "ElementDataFile" not in keys:
            name, equals, value = file.readline(_LONGEST_HEADER).decode("latin-1").partition("=")
            if not (equals or name.isspace()) or file.tell() > _LONGEST_HEADER:
                raise InputError("this is not a MetaImage: its header names no ElementDataFile")
            keys[name.strip()] = value.strip()
        start = file.tell()

    def stated(*names: str) -> np.ndarray | None:
        return next((np.array(keys[n].split(), float) for n in names if n in keys), None)

    def is_set(*names: str) -> bool:
        return any(keys.get(name, "").lower() == "true" for name in names)

    shape = tuple(int(count) for count in keys.get("DimSize", "").split())
    code = _META_TYPES.get(keys.get("ElementType", "").removeprefix("MET_"))
    is_plain = (
        keys.get("ElementNumberOfChannels", "1") == "1"
        and keys.get("BinaryData", "").lower() != "false"
    )
    if len(shape) not in (2, 3) or min(shape) < 1 or not (code and is_plain):
        raise InputError("it must be binary, in 2D or 3D, with one real number a voxel")
    check_size("the image", shape)
    dtype = np.dtype("<>"[is_set("BinaryDataByteOrderMSB", "ElementByteOrderMSB")] + code)
    size, name = prod(shape) * dtype.itemsize, keys["ElementDataFile"]
    if name.upper() != "LOCAL":
        if re.search(r"[/\\:%]|^LIST", name) or not (path := path.parent / name).is_file():
            raise InputError(f"its data, {name}, must be one file in the same folder")
        start = int(keys.get("HeaderSize", 0))
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - size, 0) if start < 0 else start)
        raw = file.read(2 * size + _LONGEST_HEADER)
    raw = zlib.decompressobj(47).decompress(raw, size + 1) if is_set("CompressedData") else raw
    if len(raw) != size:
        raise InputError(f"its header asks for {size} bytes of voxels, but it has {len(raw)}")
    spacing, ndim = stated("ElementSpacing", "ElementSize"), len(shape)
    turned = stated("TransformMatrix", "Rotation", "Orientation")
    steps = np.eye(ndim) if turned is None else turned.reshape(ndim, ndim)
    steps = steps * (1e-3 if spacing is None else 1e-3 * spacing[:, None])
    origin = stated("Offset", "Origin", "Position")
    values = np.frombuffer(raw, dtype).reshape(shape, order="F").astype(np.float32)
    return _upright(values, steps, None if origin is None else 1e-3 * origin, "")


def _upright(values: np.ndarray, steps: np.ndarray, origin: np.ndarray | None, text: str) -> Volume:
    """Row i of `steps` is the way from a voxel to the next along the array's axis i."""
    kept = [axis for axis, count in enumerate(values.shape) if count > 1]
    values, steps = values.squeeze(), steps[kept]
    along, sizes = np.abs(steps).argmax(axis=1), np.abs(steps).max(axis=1)
    if len(kept) < 2 or not (np.isfinite(steps).all() and sizes.all()):
        raise InputError("it needs two or three axes, each with the size of its voxels")
    if len(set(along)) < len(kept) or (np.abs(steps).sum(axis=1) > 1.001 * sizes).any():
        raise InputError("its axes are oblique: resample it onto the scanner's x, y and z")
    falling = tuple(np.flatnonzero(steps[np.arange(len(kept)), along] < 0).tolist())
    order = np.argsort(along)
    place = None
    if origin is not None:
        corner = origin + sum((values.shape[axis] - 1) * steps[axis] for axis in falling)
        place = _rounded(corner[along[order]])
    values = np.ascontiguousarray(np.flip(values, falling).transpose(order))
    return Volume(values, _rounded(sizes[order]), place, text)


def _rounded(lengths: np.ndarray) -> tuple[float, ...]:
    """As they were before they became float32."""
    return tuple(float(f"{length:.7g}") for length in lengths)
