"""Other packages import these names from here. They are defined in the modules below."""

from fwi.io.formats.fwi_image import read_reflection, write_image

__all__ = ["read_reflection", "write_image"]
