"""Other packages import these names from here. They are defined in the modules below."""

from fwi.io.formats.fwi_optical_image import write_optical_image
from fwi.io.images import load_optical_image as read_optical_image

__all__ = ["read_optical_image", "write_optical_image"]
