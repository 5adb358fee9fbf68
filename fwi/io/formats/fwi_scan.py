"""fwi's own file of an ultrasound scan, which docs/formats.md describes."""

from dataclasses import replace
from typing import Any

import h5py

from fwi.core.grid import TimeAxis
from fwi.core.scan import RECORDINGS, Scan
from fwi.io import hdf5
from fwi.io.files import PathLike, replacing
from fwi.io.formats.common.own_files import own_format, read_aperture, write_aperture

NAME, VERSION = "fwi-scan", 1

_NUMBERS = ("water_speed", "carrier")
_AXES = ("time", "pulse_time")
_TABLES = ("delays", "impulse_response", "transmit_weights", "transmit_delays")
_LISTS = ("start_times", "time_gain", "frequencies")


def read_scan(path: PathLike) -> Scan:
    """Read a scan. Its traces stay in the file, and are read a shot at a time."""
    with hdf5.opened(path) as file:
        hdf5.check_format(file, NAME, VERSION)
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


def write_scan(path: PathLike, scan: Scan) -> None:
    scan.check_stored()
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=NAME, version=VERSION)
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


FORMAT = own_format(NAME, {Scan: lambda path, _: read_scan(path)}, {Scan: write_scan})
