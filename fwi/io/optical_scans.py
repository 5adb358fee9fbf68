"""Optical scans are read here from files of any format, and a config's keys are applied."""

from dataclasses import replace

import numpy as np

from fwi.core.optical import OpticalScan
from fwi.errors import InputError
from fwi.io.files import reading
from fwi.io.registry import identify, refuse_foreign_keys
from fwi.io.sources import OpticalSource

_OVERRIDING_KEYS = ("refractive_index", "anisotropy", "detector_size")


def load_optical_scan(keys: OpticalSource) -> OpticalScan:
    """Read the scan that `optical.scan` names. Its keys take precedence over the file."""
    if keys.reference_times and not (keys.times or keys.reference):
        raise InputError("give scan.times too, or the reference would be part of the measurement")
    scan = _read(keys)
    if keys.reference or keys.reference_times:
        other = _read(replace(keys, file=keys.reference or keys.file, times=keys.reference_times))
        for name in ("sources", "detectors", "frequencies"):
            if not np.array_equal(getattr(scan, name), getattr(other, name)):
                raise InputError(f"{keys.reference}: a reference must have the scan's own {name}")
        scan = replace(scan, reference=other.measurements)
    return replace(scan, **{n: v for n in _OVERRIDING_KEYS if (v := getattr(keys, n)) is not None})


def _read(keys: OpticalSource) -> OpticalScan:
    with reading(keys.file) as path:
        found = identify(path, OpticalScan)
        refuse_foreign_keys(keys, ("wavelength", "times"), found, OpticalScan)
        return found.readers[OpticalScan](path, keys)
