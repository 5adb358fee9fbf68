"""From the section `photoacoustic` to the plain arguments of the numerical code."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fwi.errors import InputError, under
from fwi.io.foreign_media import load_medium
from fwi.io.foreign_scans import format_of
from fwi.io.optical_file import read_optical_image
from fwi.io.recording_file import read_recording, read_sinogram
from fwi.model import arrays, inclusions
from fwi.model.grid import Box, Grid, TimeAxis
from fwi.model.medium import WATER_SPEED, Medium
from fwi.model.photoacoustic import OpticalImage, Recording, cells_of, longest_path
from fwi.photoacoustics import settings as schema


def box(section: schema.Box) -> Box:
    size, centre = np.array(section.size), np.array(section.centre or [0.0] * len(section.size))
    if size.shape != centre.shape:
        raise InputError(f"photoacoustic.box.centre needs {len(size)} coordinates")
    return centre - size / 2, centre + size / 2


def _faces(names: tuple[str, ...], ndim: int) -> np.ndarray:
    """(axes, 2)."""
    if ndim == 2 and any("z" in name for name in names):
        raise InputError("photoacoustic: the box is 2D, so it has no face on z")
    return np.array([[axis + side in names for side in "-+"] for axis in "xyz"[:ndim]])


def _lit(section: schema.Photoacoustic, ndim: int) -> np.ndarray | None:
    flashes = section.illuminations
    return np.array([_faces(names, ndim) for names in flashes]) if flashes else None


def recording(section: schema.Photoacoustic) -> Recording:
    source = section.scan
    assert source is not None
    with under("photoacoustic.scan"):
        if isinstance(source, Recording):
            read = source
        elif not format_of(source.file):
            read = read_sinogram(source)
        elif source.tree().keys() - {"file", "water_speed"}:
            raise InputError(f"{source.file} is ours, so only water_speed may be given beside it")
        else:
            read = read_recording(source.file)
            read = replace(read, water_speed=source.water_speed or read.water_speed)
    with under("photoacoustic"):
        lit = _lit(section, read.receivers.shape[1])
        return replace(
            read,
            box=box(section.box) if section.box else read.box,
            lit=read.lit if lit is None else lit,
        )


def tissue(section: schema.Simulated, grid: Grid, seed: int) -> OpticalImage:
    if not section.tissue:
        return inclusions.optical_inclusions(grid, seed)
    image = (
        read_optical_image(section.tissue) if isinstance(section.tissue, Path) else section.tissue
    )
    if image.grid.shape != grid.shape or not np.allclose(image.grid.box, grid.box, 0, 1e-6):
        raise InputError(
            f"photoacoustic.simulate.tissue: it is on {image.grid}, but box and spacing give {grid}"
        )
    return image


def recording_to_simulate(section: schema.Photoacoustic, flashes: int) -> Recording:
    """Its traces are zero."""
    assert section.simulate and section.box
    (low, high), array = box(section.box), section.simulate.receivers
    if array.faces:
        receivers = arrays.on_faces(array.count, (low, high), _faces(array.faces, len(low)))
    else:
        receivers = (arrays.ring if len(low) == 2 else arrays.bowl)(array.count, array.radius or 0)
    path = 1.15 * longest_path((low, high), receivers)
    count = section.simulate.samples or int(2 * path / section.simulate.spacing)
    time = TimeAxis(0.0, float(path / WATER_SPEED / count), count)
    traces = np.broadcast_to(np.float32(0), (flashes, len(receivers), count))
    return Recording(receivers, time, traces, (low, high), _lit(section, len(low)))


def medium(section: schema.Photoacoustic, like: Recording, seed: int) -> Medium:
    if isinstance(section.medium, Medium):
        return section.medium
    if section.medium:
        with under("photoacoustic.medium"):
            return load_medium(section.medium)
    if section.inclusions and section.simulate:
        return inclusions.acoustic_inclusions(cells_of(like.box, section.simulate.spacing), seed)
    return Medium.water(cells_of(like.box, np.inf), like.as_scan.water)
