"""The scan file: docs/formats.md."""

import h5py
import numpy as np

from fwi.io import hdf5
from fwi.io.files import PathLike, replacing
from fwi.model.aperture import Aperture
from fwi.model.arrays import inward_normals
from fwi.model.grid import TimeAxis
from fwi.model.scan import Scan

FORMAT, VERSION = "fwi-scan", 1


def read_scan(path: PathLike) -> Scan:
    """Traces stay in the file, and are read an emitter at a time."""
    with hdf5.opened(path) as file:
        hdf5.check_format(file, FORMAT, VERSION)
        time = hdf5.optional(file, "time")
        traces, water = (hdf5.find(file, name) for name in ("traces", "water_traces"))
        bare = Scan(hdf5.required(file, "emitters"), hdf5.required(file, "receivers"))
        return Scan(
            bare.emitters,
            bare.receivers,
            None if time is None else TimeAxis.of(time),
            hdf5.optional(file, "pulse"),
            None if traces is None else hdf5.FileTraces(traces),
            hdf5.number(file, "water_speed"),
            None if water is None else hdf5.FileTraces(water),
            hdf5.optional(file, "delays"),
            _read_aperture(file, "emitter", bare.emitters, bare.elements),
            _read_aperture(file, "receiver", bare.receivers, bare.elements),
            hdf5.optional(file, "impulse_response"),
        )


def _read_aperture(
    file: h5py.File, role: str, positions: np.ndarray, array: np.ndarray
) -> Aperture | None:
    shape = hdf5.attribute(file, f"{role}_shape")
    if shape in (None, "point"):
        return None
    size = np.atleast_1d(np.asarray(file.attrs.get(f"{role}_size", ()), float))
    normals = hdf5.optional(file, f"{role}_normals")
    normals = inward_normals(positions, array) if normals is None else normals
    return Aperture(shape, tuple(size.tolist()), normals)


def write_scan(path: PathLike, scan: Scan) -> None:
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION)
        if scan.water_speed is not None:
            file.attrs["water_speed"] = scan.water_speed
        if scan.time is not None:
            file["time"] = scan.time.times
        for name in ("emitters", "receivers", "pulse", "delays", "impulse_response"):
            if getattr(scan, name) is not None:
                file[name] = getattr(scan, name)
        apertures = {"emitter": scan.emitter_aperture, "receiver": scan.receiver_aperture}
        for role, aperture in apertures.items():
            if aperture is not None:
                file.attrs.update({f"{role}_shape": aperture.shape, f"{role}_size": aperture.size})
                file[f"{role}_normals"] = aperture.normals
        for name, traces in (("traces", scan.traces), ("water_traces", scan.water_traces)):
            if traces is not None:
                dataset = file.create_dataset(name, traces.shape, traces[0].dtype)
                for emitter in range(traces.shape[0]):
                    dataset[emitter] = traces[emitter]
