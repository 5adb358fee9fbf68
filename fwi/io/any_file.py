"""The public readers and writers, which take every kind of scan and image in every format."""

from pathlib import Path
from typing import Any

from fwi.core.medium import Medium
from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import Image, OpticalImage, Recording
from fwi.core.reflection import ReflectionImage
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.io.files import PathLike, reading
from fwi.io.formats.common.variables import Variables
from fwi.io.images import load_medium
from fwi.io.optical_scans import load_optical_scan
from fwi.io.recordings import load_recording
from fwi.io.registry import choose_writer, identify
from fwi.io.scans import load_scan
from fwi.io.sources import OpticalSource, Sinogram, TracesSource

SCAN_KINDS = Scan, Recording, OpticalScan
IMAGE_KINDS = Medium, ReflectionImage, OpticalImage


def read_scan(path: PathLike, **keys: Any) -> Any:
    """Read an ultrasound, photoacoustic or optical scan from a file of any known format.

    The file's contents say which format it has, or else its suffix does. A MAT, NumPy or HDF5 file
    of bare arrays is taken for an ultrasound scan. Large traces stay in the file where its format
    allows that, and are read a shot at a time.

    Args:
        path: The file.
        **keys: The keys of a config's `scan`, `photoacoustic.scan` or `optical.scan`, according to
            what the file holds. They supply what the file lacks, or override it. A number is in SI
            units, and a text may give its own unit.

    Returns:
        A `Scan`, a `Recording` or an `OpticalScan`.

    Raises:
        InputError: The file is missing, damaged or of no known format, or it needs other keys.

    Example:
        scan = fwi.read_scan("raw.mat", positions="ring.csv", sampling_rate="10 MHz")
    """
    kind, source = scan_kind(path), keys | {"file": path}
    if kind is OpticalScan:
        return load_optical_scan(OpticalSource.of(source))
    if kind is Recording:
        return load_recording(Sinogram.of(source))
    return load_scan(source)


def scan_kind(path: PathLike) -> type:
    """Return the type of the scan that `read_scan` makes of a file."""
    found = identify(TracesSource.of({"file": path}).file, *SCAN_KINDS, Variables)
    return next((kind for kind in SCAN_KINDS if found.holds(kind)), Scan)


def read_image(path: PathLike, **keys: Any) -> Any:
    """Read a medium or another image from a file of any known format.

    Args:
        path: The file.
        **keys: The keys of a config's `simulate.medium` that apply to a file: `spacing` and
            `origin` in m, `variable` and `shape`. They supply what the file lacks, or override it.

    Returns:
        A `Medium`. If no keys are given, a file that holds an `OpticalImage` or a `ReflectionImage`
        gives that.

    Raises:
        InputError: The file is missing, damaged or of no known format, it needs other keys, or its
            values cannot be in the units of a `Medium`.

    Example:
        truth = fwi.read_image("speeds.npy", spacing="0.5 mm")
    """
    TracesSource.of({"file": path})  # this refuses what is not a path
    with reading(Path(path).expanduser()) as checked:
        if not keys:
            found = identify(checked, *IMAGE_KINDS, Variables)
            for kind in (OpticalImage, ReflectionImage):
                # The reader gives None for an image file that has no reflectivity.
                if found.holds(kind) and (image := found.readers[kind](checked, None)):
                    return image
    return load_medium(checked, **keys)


def write_scan(
    path: PathLike, scan: Scan | Recording | OpticalScan, format: str | None = None
) -> None:
    """Write a scan to a file, in the place of any that exists.

    The new file appears only once it is whole.

    Args:
        path: The file, in a folder that exists.
        scan: An ultrasound, photoacoustic or optical scan.
        format: `fwi` for our own HDF5 format, `ipasc` for a photoacoustic scan, or the name of a
            format from `fwi.formats.register`. The default is such a format if the path has its
            suffix, and else our own.

    Example:
        fwi.write_scan("scan.h5", scan)
    """
    _write(path, scan, format, SCAN_KINDS, "a scan")


def write_image(path: PathLike, medium: Image, format: str | None = None) -> None:
    """Write an image to a file, in the place of any that exists.

    The new file appears only once it is whole. NIfTI holds one map a file, so further maps go
    beside it, to names such as `image_density.nii`.

    Args:
        path: The file, in a folder that exists.
        medium: A `Medium`, a `ReflectionImage` or an `OpticalImage`.
        format: `fwi` for our own HDF5 format, `nifti`, `matlab`, or the name of a format from
            `fwi.formats.register`. By default the path's suffix chooses, and any unknown suffix
            gives our own.

    Example:
        fwi.write_image("image.nii.gz", image)
    """
    _write(path, medium, format, IMAGE_KINDS, "an image")


def check_target(path: Path) -> None:
    """Raise InputError unless a file can be made under this name."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: this must be a file in a folder that exists")


def _write(
    path: PathLike, value: object, format: str | None, kinds: tuple[type, ...], noun: str
) -> None:
    if not isinstance(value, kinds):
        raise InputError(f"give a path and then {noun}, not a {type(value).__name__}")
    check_target(Path(path))
    _, write = choose_writer(Path(path), value, format)
    write(Path(path), value)
