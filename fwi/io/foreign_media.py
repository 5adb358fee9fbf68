"""Other packages import these names from here. They are defined in the modules below."""

from fwi.io.images import load_medium, load_region

__all__ = ["load_medium", "load_region"]
