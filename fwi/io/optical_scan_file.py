"""The optical scan file: docs/formats.md."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from fwi.core.optical import OpticalScan
from fwi.errors import InputError
from fwi.io import hdf5, snirf
from fwi.io.files import PathLike, reading, replacing
from fwi.io.sources import OpticalSource

FORMAT, VERSION = "fwi-optical-scan", 1
_NUMBERS = ("refractive_index", "anisotropy", "detector_size")


def is_optical(path: PathLike) -> bool:
    with reading(path) as checked:
        if not h5py.is_hdf5(checked):
            return False
        with hdf5.opened(checked) as file:
            return hdf5.attribute(file, "format") == FORMAT or snirf.is_snirf(file)


def _read(file: h5py.File) -> OpticalScan:
    hdf5.check_format(file, FORMAT, VERSION)
    numbers: dict[str, Any] = {n: v for n in _NUMBERS if (v := hdf5.number(file, n)) is not None}
    return OpticalScan(
        hdf5.required(file, "sources"),
        hdf5.optional(file, "detectors"),
        hdf5.required(file, "frequencies"),
        hdf5.optional(file, "measurements", complex),
        hdf5.optional(file, "reference", complex),
        is_calibrated=hdf5.number(file, "calibrated") != 0,
        **numbers,
    )


def load_optical_scan(keys: OpticalSource) -> OpticalScan:
    """From our file or a SNIRF one. The keys take precedence over it."""

    def read(path: PathLike, times: tuple[float, float] | None) -> OpticalScan:
        with hdf5.opened(path) as file:
            if snirf.is_snirf(file):
                return snirf.read(file, keys.wavelength, times)
            if keys.wavelength or times:
                raise InputError("scan.wavelength and the keys of times apply to SNIRF files alone")
            return _read(file)

    if keys.reference_times and not (keys.times or keys.reference):
        raise InputError("give scan.times too, or the reference would be part of the measurement")
    scan = read(keys.file, keys.times)
    if keys.reference or keys.reference_times:
        other = read(keys.reference or keys.file, keys.reference_times)
        for name in ("sources", "detectors", "frequencies"):
            if not np.array_equal(getattr(scan, name), getattr(other, name)):
                raise InputError(f"{keys.reference}: a reference must have the scan's own {name}")
        scan = replace(scan, reference=other.measurements)
    return replace(scan, **{n: v for n in _NUMBERS if (v := getattr(keys, n)) is not None})


def write_optical_scan(path: PathLike, scan: OpticalScan) -> None:
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, **{n: getattr(scan, n) for n in _NUMBERS})
        if not scan.is_calibrated:
            file.attrs["calibrated"] = 0
        for name in ("sources", "detectors", "frequencies", "measurements", "reference"):
            if (values := getattr(scan, name)) is not None:
                file[name] = values
