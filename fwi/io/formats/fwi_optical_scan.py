"""fwi's own file of an optical scan, which docs/formats.md describes."""

from typing import Any

import h5py

from fwi.core.optical import OpticalScan
from fwi.io import hdf5
from fwi.io.files import PathLike, replacing
from fwi.io.formats.common.own_files import own_format

NAME, VERSION = "fwi-optical-scan", 1
_NUMBERS = ("refractive_index", "anisotropy", "detector_size")


def read_optical_scan(path: PathLike) -> OpticalScan:
    with hdf5.opened(path) as file:
        hdf5.check_format(file, NAME, VERSION)
        numbers: dict[str, Any] = {
            n: v for n in _NUMBERS if (v := hdf5.number(file, n)) is not None
        }
        return OpticalScan(
            hdf5.required(file, "sources"),
            hdf5.optional(file, "detectors"),
            hdf5.required(file, "frequencies"),
            hdf5.optional(file, "measurements", complex),
            hdf5.optional(file, "reference", complex),
            is_calibrated=hdf5.number(file, "calibrated") != 0,
            **numbers,
        )


def write_optical_scan(path: PathLike, scan: OpticalScan) -> None:
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=NAME, version=VERSION, **{n: getattr(scan, n) for n in _NUMBERS})
        if not scan.is_calibrated:
            file.attrs["calibrated"] = 0
        for name in ("sources", "detectors", "frequencies", "measurements", "reference"):
            if (values := getattr(scan, name)) is not None:
                file[name] = values


FORMAT = own_format(
    NAME,
    readers={OpticalScan: lambda path, _: read_optical_scan(path)},
    writers={OpticalScan: write_optical_scan},
)
