"""Other packages import these names from here. They are defined in the modules below."""

from fwi.io.formats.common.seals import write_files as write_exports
from fwi.io.formats.nifti import encode as exports

__all__ = ["exports", "write_exports"]
