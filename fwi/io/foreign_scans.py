"""Other packages import these names from here. They are defined in the modules below."""

from fwi.io.scans import load_scan, with_elements

__all__ = ["load_scan", "with_elements"]
