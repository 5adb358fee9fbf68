"""A test imports this name from here. It is defined in the module below."""

from fwi.ultrasound.reflection.imaging import calibrated

__all__ = ["calibrated"]
