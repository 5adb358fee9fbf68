"""Other packages import these names from here. They are defined in the modules below."""

from fwi.io.images import load_mesh as read_mesh

__all__ = ["read_mesh"]
