"""Other packages import these names from here. They are defined in the modules below."""

from fwi.io.formats.fwi_scan import read_scan, write_scan

__all__ = ["read_scan", "write_scan"]
