"""Other packages import these names from here. They are defined in the modules below."""

from fwi.core.photoacoustic import Recording
from fwi.io.any_file import scan_kind
from fwi.io.files import PathLike
from fwi.io.formats.fwi_photoacoustic_scan import read_recording, write_recording
from fwi.io.recordings import load_recording

__all__ = ["layout_of", "load_recording", "read_recording", "write_recording"]


def layout_of(path: PathLike) -> bool:
    return scan_kind(path) is Recording
