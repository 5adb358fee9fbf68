"""Python's readers and writers, which take every kind of scan and image."""

from pathlib import Path
from typing import Any

from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import Image, OpticalImage, Recording
from fwi.core.scan import Scan
from fwi.core.settings.section import word
from fwi.errors import InputError
from fwi.io import image_file, ipasc, optical_file, recording_file, scan_file
from fwi.io.export import exports, write_exports
from fwi.io.files import PathLike
from fwi.io.foreign_media import load_medium
from fwi.io.foreign_scans import format_of, load_scan
from fwi.io.optical_scan_file import is_optical, load_optical_scan, write_optical_scan
from fwi.io.sources import OpticalSource, Sinogram, TracesSource
from fwi.io.volumes import NIFTI_SUFFIXES


def _format(path: PathLike) -> str | None:
    return format_of(TracesSource.of({"file": path}).file)


def read_scan(path: PathLike, **keys: Any) -> Any:
    """A `Scan` from our file or another tool's, with the keys of a config's `scan`.

    Traces stay in the file, and are read a shot at a time. A photoacoustic scan, such as IPASC's
    or PATATO's, is a `Recording`, and takes the keys of `photoacoustic.scan`. An optical scan, such
    as SNIRF's, is an `OpticalScan`, and takes those of `optical.scan`.
    """
    if is_optical(TracesSource.of({"file": path}).file):
        return load_optical_scan(OpticalSource.of(keys | {"file": path}))
    if recording_file.layout_of(TracesSource.of({"file": path}).file):
        return recording_file.load_recording(Sinogram.of(keys | {"file": path}))
    return load_scan(keys | {"file": path})


def read_image(path: PathLike, **keys: Any) -> Any:
    """A `Medium` from our file or another tool's, with the keys of a config's `medium`.

    Our optical image is an `OpticalImage`, and our reflection image a `ReflectionImage`.
    """
    if not keys and _format(path) == optical_file.FORMAT:
        return optical_file.read_optical_image(path)
    is_ours = not keys and _format(path) == image_file.FORMAT
    return (is_ours and image_file.read_reflection(path)) or load_medium(path, **keys)


def _target(path: PathLike, value: object, kind: Any, name: str) -> Path:
    if not isinstance(value, kind):
        raise InputError(f"give a path and then {name}, not a {type(value).__name__}")
    if Path(path).is_dir() or not Path(path).parent.is_dir():
        raise InputError(f"{path}: this must be a file in a folder that exists")
    return Path(path)


def write_scan(path: PathLike, scan: Scan | Recording | OpticalScan, format: str = "fwi") -> None:
    """In our own format, which is HDF5; or a photoacoustic scan in that of `ipasc`."""
    path = _target(path, scan, Scan | Recording | OpticalScan, "a scan")
    if word(format) == "ipasc" and isinstance(scan, Recording):
        return ipasc.write(path, scan)
    if format != "fwi":
        raise InputError(f"the format must be fwi, or ipasc for a photoacoustic scan, not {format}")
    if isinstance(scan, OpticalScan):
        return write_optical_scan(path, scan)
    if isinstance(scan, Recording):
        return recording_file.write_recording(path, scan)
    return scan_file.write_scan(path, scan)


def write_image(path: PathLike, medium: Image) -> None:
    """As NIfTI or MAT if the name ends so, and else in our own format, which is HDF5."""
    path = _target(path, medium, Image, "an image")
    if path.name.lower().endswith((*NIFTI_SUFFIXES, ".mat")):
        write_exports(exports(path, medium))
    elif isinstance(medium, OpticalImage):
        optical_file.write_optical_image(path, medium)
    else:
        image_file.write_image(path, medium)
