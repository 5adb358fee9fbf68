"""Other packages import these names from here. They are defined in the modules below."""

from fwi.core.optical import OpticalScan
from fwi.io.any_file import scan_kind
from fwi.io.files import PathLike
from fwi.io.formats.fwi_optical_scan import write_optical_scan
from fwi.io.optical_scans import load_optical_scan

__all__ = ["is_optical", "load_optical_scan", "write_optical_scan"]


def is_optical(path: PathLike) -> bool:
    return scan_kind(path) is OpticalScan
