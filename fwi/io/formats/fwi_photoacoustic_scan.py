"""fwi's own file of a photoacoustic scan, which docs/formats.md describes."""

import logging
from typing import Any

import h5py
import numpy as np

from fwi.core.grid import TimeAxis
from fwi.core.lighting import Lighting
from fwi.core.photoacoustic import Recording
from fwi.core.region import Region
from fwi.io import hdf5
from fwi.io.files import PathLike, replacing
from fwi.io.formats.common.own_files import own_format, read_aperture, read_grid, write_aperture

log = logging.getLogger(__name__)
NAME, VERSION = "fwi-photoacoustic-scan", 1
_OPTIONAL = {"lit": bool, "wavelengths": float, "frames": int, "impulse_response": float}


def read_recording(path: PathLike) -> Recording:
    with hdf5.opened(path) as file:
        hdf5.check_format(file, NAME, VERSION)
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
        file.attrs.update(format=NAME, version=VERSION)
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


FORMAT = own_format(
    NAME,
    readers={Recording: lambda path, _: read_recording(path)},
    writers={Recording: write_recording},
)
