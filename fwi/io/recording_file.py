"""Photoacoustic scans, in our own file and as other tools' arrays: docs/formats.md."""

import h5py
import numpy as np

from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.files import PathLike, reading, replacing
from fwi.io.foreign_scans import find_positions, time_axis
from fwi.io.sources import Sinogram
from fwi.io.variables import read_variables
from fwi.model.arrays import ring
from fwi.model.grid import Box, TimeAxis
from fwi.model.photoacoustic import Recording

FORMAT, VERSION = "fwi-photoacoustic-scan", 1
_AXES = ("flash", "receiver", "time")


def read_recording(path: PathLike) -> Recording:
    with hdf5.opened(path) as file:
        hdf5.check_format(file, FORMAT, VERSION)
        low, high = hdf5.required(file, "box")
        return Recording(
            hdf5.required(file, "receivers"),
            TimeAxis.of(hdf5.required(file, "time")),
            hdf5.required(file, "traces"),
            (low, high),
            hdf5.optional(file, "lit", bool),
            hdf5.number(file, "water_speed"),
        )


def write_recording(path: PathLike, recording: Recording) -> None:
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, water_speed=recording.as_scan.water)
        file.update(receivers=recording.receivers, time=recording.time.times)
        file.update(traces=recording.traces, box=np.array(recording.box))
        if recording.lit is not None:
            file["lit"] = recording.lit


def read_sinogram(hints: Sinogram) -> Recording:
    with reading(hints.file) as path:
        variables = read_variables(path)
        tables = [n for n, v in variables.items() if len(v.shape) > 1 and min(v.shape[-2:]) > 3]
        name = hints.variable or (tables[0] if len(tables) == 1 else None)
        if name not in tables:
            raise InputError(f"give scan.variable, the traces' name, from: {variables}")
        traces = variables[name].read()
        wanted = _AXES[-traces.ndim :]
        axes = hints.axes or wanted
        if sorted(axes) != sorted(wanted) or traces.ndim > 3:
            raise InputError(f"{name} has shape {traces.shape}: scan.axes must order {wanted}")
        traces = np.array(traces.transpose([axes.index(axis) for axis in wanted]), ndmin=3)
        if hints.radius:
            receivers = ring(traces.shape[1], hints.radius)
        else:
            receivers = find_positions(variables, "receivers", hints)
        stated = TimeAxis.of(variables["time"].read().ravel()) if "time" in variables else None
        time = time_axis(stated, traces.shape[2], hints)
        return Recording(receivers, time, traces, _middle(receivers), None, hints.water_speed)


def _middle(receivers: np.ndarray) -> Box:
    """A cube half as wide as the array."""
    low, high = receivers.min(axis=0), receivers.max(axis=0)
    reach = (high - low).max() / 4
    return (low + high) / 2 - reach, (low + high) / 2 + reach
