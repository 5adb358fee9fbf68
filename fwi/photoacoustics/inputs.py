"""From the section `photoacoustic` to the plain arguments of the numerical code."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fwi.core import arrays, inclusions, lighting
from fwi.core.grid import Box, Grid, TimeAxis
from fwi.core.medium import WATER_SPEED, Medium
from fwi.core.photoacoustic import OpticalImage, Recording, cells_of, longest_path
from fwi.core.region import Region
from fwi.errors import InputError, under
from fwi.io.images import load_medium, load_optical_image, load_region
from fwi.io.recordings import load_recording
from fwi.io.sources import RegionSource
from fwi.photoacoustics import settings as schema

_KINDS = {"surface": lighting.SURFACE, "patch": lighting.PATCH, "beam": lighting.BEAM}
_KINDS |= {"gaussian": lighting.GAUSSIAN}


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


def outline(section: schema.Photoacoustic, ndim: int) -> Region | None:
    with under("photoacoustic.outline"):
        if (keys := section.outline) is None:
            return None
        if not keys.points:
            return load_region(RegionSource(keys.radius, keys.centre, keys.mask), ndim)
        if ndim != 2:
            raise InputError("`points` are for 2D: give a `mask`")
        return Region.polygon(np.array(keys.points))


def _lit_as_asked(recording: Recording, section: schema.Photoacoustic) -> Recording:
    flashes, ndim = len(recording.traces), recording.receivers.shape[1]
    lit, shape = _lit(section, ndim), outline(section, ndim)
    if lit is not None and len(lit) == 1 and recording.wavelengths is not None:
        lit = lit.repeat(flashes, axis=0)
    if lit is not None or section.lights:
        shape = shape or (recording.lighting.outline if recording.lighting else None)
        recording = replace(recording, lit=lit, lighting=None)
    rows = [*recording.light.lights] if recording.light else []
    is_shared = not rows and not any(light.flashes for light in section.lights or ())
    for light in section.lights or ():
        centre, direction = (np.array(v or [0.0] * ndim) for v in (light.centre, light.direction))
        if len(centre) != ndim or len(direction) != ndim or max(light.flashes or [0]) >= flashes:
            raise InputError(f"lights: the scan is {ndim}D, and has {flashes} flash(es), from 0")
        direction /= np.linalg.norm(direction) or 1
        facts = _KINDS[light.type], centre, direction, light.width or 0.0, light.power
        rows += [
            lighting.row(i, *facts) for i in light.flashes or range(1 if is_shared else flashes)
        ]
    if not (rows and (shape or section.lights)):
        return recording
    if not is_shared and section.lights and len({row[0] for row in rows}) < flashes:
        raise InputError(f"each of the {flashes} flash(es) needs an illumination")
    return replace(recording, lit=None, lighting=lighting.Lighting(np.array(rows), shape))


def recording(section: schema.Photoacoustic) -> Recording:
    source = section.scan
    assert source is not None
    with under("photoacoustic.scan"):
        read = source if isinstance(source, Recording) else load_recording(source)
    with under("photoacoustic"):
        return _lit_as_asked(replace(read, box=box(section.box)) if section.box else read, section)


def flashes(section: schema.Photoacoustic) -> int:
    """How many the lights name."""
    named = [flash + 1 for light in section.lights or () for flash in light.flashes or (0,)]
    return max(len(section.illuminations or ()), *named, 0)


def tissue(section: schema.Simulated, grid: Grid, seed: int) -> OpticalImage:
    if not section.tissue:
        return inclusions.optical_inclusions(grid, seed)
    image = (
        load_optical_image(section.tissue) if isinstance(section.tissue, Path) else section.tissue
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
    like = Recording(receivers, time, traces, (low, high), None, WATER_SPEED, spreading=len(low))
    with under("photoacoustic"):
        return _lit_as_asked(like, section)


def medium(section: schema.Photoacoustic, like: Recording, seed: int) -> Medium | None:
    """None if it is uniform."""
    if isinstance(section.medium, Medium):
        return section.medium
    if section.medium:
        with under("photoacoustic.medium"):
            return load_medium(section.medium)
    if section.inclusions and section.simulate:
        return inclusions.acoustic_inclusions(cells_of(like.box, section.simulate.spacing), seed)
    return None
