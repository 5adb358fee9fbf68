"""The scan file: docs/formats.md."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from fwi.core.aperture import Aperture
from fwi.core.arrays import default_normals
from fwi.core.grid import TimeAxis
from fwi.core.scan import RECORDINGS, Scan
from fwi.io import hdf5
from fwi.io.files import PathLike, replacing

FORMAT, VERSION = "fwi-scan", 1

_NUMBERS = ("water_speed", "carrier")
_AXES = ("time", "pulse_time")
_TABLES = ("delays", "impulse_response", "transmit_weights", "transmit_delays")
_LISTS = ("start_times", "time_gain", "frequencies")


def read_scan(path: PathLike) -> Scan:
    """Traces stay in the file, and are read a shot at a time."""
    with hdf5.opened(path) as file:
        hdf5.check_format(file, FORMAT, VERSION)
        bare = Scan(hdf5.required(file, "emitters"), hdf5.required(file, "receivers"))
        parts: dict[str, Any] = {name: hdf5.number(file, name) for name in _NUMBERS}
        parts |= {name: hdf5.optional(file, name) for name in _TABLES}
        for name in (*_AXES, *_LISTS):
            if (values := hdf5.optional(file, name)) is not None:
                # MATLAB stores a list as a table of one row or column.
                values = values.ravel() if values.size in values.shape else values
                parts[name] = TimeAxis.of(values, name) if name in _AXES else values
        for name in RECORDINGS:
            if (dataset := hdf5.find(file, name, may_be_complex=True)) is not None:
                parts[name] = hdf5.FileTraces(dataset)
        if (pulse := hdf5.optional(file, "pulse", complex)) is not None:
            parts["pulse"] = pulse if pulse.imag.any() else pulse.real.copy()
        return replace(
            bare,
            emitter_aperture=read_aperture(file, "emitter", bare.emitters, bare.elements),
            receiver_aperture=read_aperture(file, "receiver", bare.receivers, bare.elements),
            **parts,
        )


def read_aperture(
    file: h5py.File, role: str, positions: np.ndarray, array: np.ndarray
) -> Aperture | None:
    shape = hdf5.attribute(file, f"{role}_shape")
    if shape in (None, "point"):
        return None
    size = np.atleast_1d(np.asarray(file.attrs.get(f"{role}_size", ()), float))
    normals = hdf5.optional(file, f"{role}_normals")
    normals = default_normals(positions, array) if normals is None else normals
    return Aperture(shape, tuple(size.tolist()), normals, hdf5.number(file, f"{role}_focus"))


def write_aperture(file: h5py.File, role: str, aperture: Aperture | None) -> None:
    if aperture is not None:
        file.attrs.update({f"{role}_shape": aperture.shape, f"{role}_size": aperture.size})
        file[f"{role}_normals"] = aperture.normals
        if aperture.focus:
            file.attrs[f"{role}_focus"] = aperture.focus


def write_scan(path: PathLike, scan: Scan) -> None:
    scan.check_stored()
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION)
        file.attrs.update({n: getattr(scan, n) for n in _NUMBERS if getattr(scan, n) is not None})
        for name in (*_AXES, "emitters", "receivers", "pulse", *_TABLES, *_LISTS):
            if (values := getattr(scan, name)) is not None:
                file[name] = values.times if name in _AXES else values
        write_aperture(file, "emitter", scan.emitter_aperture)
        write_aperture(file, "receiver", scan.receiver_aperture)
        for name in RECORDINGS:
            if (traces := getattr(scan, name)) is not None:
                dataset = file.create_dataset(name, traces.shape, traces[0].dtype)
                for shot in range(traces.shape[0]):
                    dataset[shot] = traces[shot]
