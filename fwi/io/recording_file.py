"""Photoacoustic scans, in our own file and in other tools': docs/formats.md."""

import logging
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from fwi.core.aperture import Aperture
from fwi.core.arrays import ring
from fwi.core.field_of_view import default_box, facing
from fwi.core.grid import TimeAxis
from fwi.core.lighting import Lighting
from fwi.core.photoacoustic import Recording
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.io import hdf5, ipasc, patato
from fwi.io.files import PathLike, reading, replacing
from fwi.io.flashes import labels, wanted
from fwi.io.foreign_scans import find_positions, time_axis
from fwi.io.image_file import read_grid
from fwi.io.lists import read_signal
from fwi.io.scan_file import read_aperture, write_aperture
from fwi.io.sources import Sinogram
from fwi.io.variables import Variables, read_variables

log = logging.getLogger(__name__)
FORMAT, VERSION = "fwi-photoacoustic-scan", 1
_AXES = ("flash", "receiver", "time")
_OPTIONAL = {"lit": bool, "wavelengths": float, "frames": int, "impulse_response": float}


def layout_of(path: PathLike) -> str | None:
    """The name of a layout that only photoacoustic scans have."""
    with reading(path) as checked:
        if not h5py.is_hdf5(checked):
            return None
        with hdf5.opened(checked) as file:
            if hdf5.attribute(file, "format") == FORMAT:
                return FORMAT
            if ipasc.TRACES in file:
                return "IPASC"
            return "PATATO" if all(name in file for name in patato.MARKS) else None


def read_recording(path: PathLike) -> Recording:
    with hdf5.opened(path) as file:
        hdf5.check_format(file, FORMAT, VERSION)
        (low, high), receivers = hdf5.required(file, "box"), hdf5.required(file, "receivers")
        parts: dict[str, Any] = {n: hdf5.optional(file, n, kind) for n, kind in _OPTIONAL.items()}
        if (lights := hdf5.optional(file, "lights")) is not None:
            depth = hdf5.optional(file, "outline")
            outline = (
                None if depth is None else Region(read_grid(file["outline"], depth.shape), depth)
            )
            parts["lighting"] = Lighting(lights, outline)
        return Recording(
            receivers,
            TimeAxis.of(hdf5.required(file, "time")),
            hdf5.required(file, "traces"),
            (low, high),
            water_speed=hdf5.number(file, "water_speed"),
            aperture=read_aperture(file, "receiver", receivers, receivers),
            response_lead=int(hdf5.number(file, "response_lead") or 0),
            spreading=int(hdf5.number(file, "spreading") or 0) or None,
            **parts,
        )


def write_recording(path: PathLike, recording: Recording) -> None:
    for doubt in recording.doubts:
        log.warning("%s", doubt)
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION)
        numbers = "water_speed", "response_lead", "spreading"
        file.attrs.update({n: getattr(recording, n) for n in numbers if getattr(recording, n)})
        file.update(receivers=recording.receivers, time=recording.time.times)
        file.update(traces=recording.traces, box=np.array(recording.box))
        file.update({n: v for n in _OPTIONAL if (v := getattr(recording, n)) is not None})
        write_aperture(file, "receiver", recording.aperture)
        if lighting := recording.lighting:
            file["lights"] = lighting.lights
            if outline := lighting.outline:
                file["outline"] = outline.depth
                file["outline"].attrs.update(
                    spacing=outline.grid.spacing, origin=outline.grid.origin
                )


def load_recording(hints: Sinogram) -> Recording:
    """From any file. The keys take precedence over it."""
    with reading(hints.file) as path:
        layout = layout_of(path)
        fixed = ("variable", "axes", "radius", "receivers") if layout else ()
        for key in (*fixed, *("unit", "sampling_rate", "start") * (layout == FORMAT)):
            if getattr(hints, key) is not None:
                raise InputError(f"scan.{key} does not apply to this file, whose layout is fixed")
        if layout in (FORMAT, None):
            found = _picked(
                read_recording(path) if layout else _sinogram(read_variables(path), hints), hints
            )
        else:
            with hdf5.opened(path) as file:
                found = (ipasc if layout == "IPASC" else patato).read(file, hints)
        if face := hints.element:
            normals = facing(found.receivers, found.box)
            found = replace(found, aperture=Aperture(face.shape, face.size, normals, face.focus))
        if hints.impulse_response:
            taps = np.atleast_1d(read_signal(hints.impulse_response, count=1))
            found = replace(found, impulse_response=taps, response_lead=0)
        spreading = int(hints.spreading[0]) if hints.spreading else found.spreading
        return replace(
            found, water_speed=hints.water_speed or found.water_speed, spreading=spreading
        )


def _picked(recording: Recording, hints: Sinogram) -> Recording:
    count = len(recording.traces)
    frames: Any
    if recording.wavelengths is None and hints.wavelengths:
        frames = np.arange(count) // len(hints.wavelengths)
        frames = frames if frames.any() and recording.frames is None else recording.frames
        recording = replace(recording, wavelengths=labels(count, hints), frames=frames)
    elif recording.wavelengths is not None and hints.wavelengths:
        recording = recording.part(np.array(wanted(recording.wavelengths, hints.wavelengths)))
    if not hints.frames:
        return recording
    frames = np.zeros(len(recording.traces)) if recording.frames is None else recording.frames
    if not np.isin(hints.frames, frames).all():
        raise InputError(
            f"scan.frames: it has the frame(s) {np.unique(frames).astype(int).tolist()}"
        )
    return recording.part(np.flatnonzero(np.isin(frames, hints.frames)))


def _sinogram(variables: Variables, hints: Sinogram) -> Recording:
    tables = [n for n, v in variables.items() if len(v.shape) > 1 and sorted(v.shape)[-2] > 3]
    name = hints.variable or (tables[0] if len(tables) == 1 else None)
    if name not in tables:
        raise InputError(f"give scan.variable, the traces' name, from: {variables}")
    traces = variables[name].read()
    order = _AXES[-traces.ndim :]
    axes = hints.axes or order
    if sorted(axes) != sorted(order) or traces.ndim > 3:
        raise InputError(f"{name} has shape {traces.shape}: scan.axes must order {order}")
    traces = np.array(traces.transpose([axes.index(axis) for axis in order]), ndmin=3)
    if hints.radius:
        receivers = ring(traces.shape[1], hints.radius)
    else:
        receivers = find_positions(variables, "receivers", hints)
    stated = TimeAxis.of(variables["time"].read().ravel()) if "time" in variables else None
    time = time_axis(stated, traces.shape[2], hints)
    return Recording(receivers, time, traces, default_box(receivers, time))
