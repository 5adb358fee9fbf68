"""A ring's slices at several heights are joined here into one 3D scan, or into one volume."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from fwi.core.aperture import Aperture
from fwi.core.grid import Grid, enclosing
from fwi.core.interpolation import resample, triangle
from fwi.core.medium import PROPERTIES, Medium, water_value
from fwi.core.reflection import ReflectionImage
from fwi.core.scan import RECORDINGS, Scan
from fwi.core.traces import LazyTraces, Traces
from fwi.errors import InputError

# Elements whose heights differ by less than this, in m, are at one height.
_LEVEL = 5e-5
# A volume has at most so many planes for each slice, however close two of those are.
_MOST_PLANES = 4
_ROLES = ("emitter", "receiver")
_SHARED = ("time", "pulse_time", "carrier", "impulse_response", "time_gain", "frequencies")


def check_heights(heights: np.ndarray) -> None:
    """Raise InputError if two slices are at the same height."""
    order = np.argsort(heights, kind="stable")
    for rank in np.flatnonzero(np.diff(heights[order]) < _LEVEL):
        raise InputError(
            f"slices {order[rank]} and {order[rank + 1]} are at one height, or under "
            f"{1e3 * _LEVEL:g} mm apart: see their heights or their pitch"
        )


def joined(scans: Sequence[Scan], heights: np.ndarray) -> Scan:
    """Return 2D scans at these heights as one 3D scan.

    Each slice has elements of its own, and no trace joins two slices.
    """
    first = scans[0]
    for name in _SHARED:
        if not all(np.array_equal(getattr(scan, name), getattr(first, name)) for scan in scans):
            raise InputError(f"the slices differ in their {name}, so they make no one 3D scan")

    def each(name: str) -> list[Any] | None:
        values = [getattr(scan, name) for scan in scans]
        if len({value is None for value in values}) > 1:
            raise InputError(f"only some slices have {name}, so they make no one 3D scan")
        return None if values[0] is None else values

    parts: dict[str, Any] = {"water_speed": first.water_speed}
    for role in _ROLES:
        places = (getattr(scan, f"{role}s") for scan in scans)
        parts[f"{role}s"] = np.vstack([_with_height(p, z) for p, z in zip(places, heights)])
        if faces := each(f"{role}_aperture"):
            normals = np.vstack([_with_height(face.normals, 0) for face in faces])
            parts[f"{role}_aperture"] = replace(faces[0], normals=normals)
    for name, gap in (("transmit_weights", 0), ("transmit_delays", np.nan), ("delays", np.nan)):
        parts[name] = _diagonal(tables, gap) if (tables := each(name)) else None
    if starts := each("start_times"):
        parts["start_times"] = np.concatenate(starts)
    if (pulses := each("pulse")) and (
        pulses[0].ndim > 1 or not all(np.array_equal(pulse, pulses[0]) for pulse in pulses)
    ):
        rows = (np.broadcast_to(p, (len(s.emitters), p.shape[-1])) for p, s in zip(pulses, scans))
        parts["pulse"] = np.vstack([*rows])
    for name in RECORDINGS:
        if records := each(name):
            shots, receivers, _ = np.sum([record.shape for record in records], axis=0).tolist()
            shape = shots, receivers, records[0].shape[2]
            parts[name] = LazyTraces(shape, partial(_shot_of_all, records))
    return replace(first, **parts)


def split(scan: Scan) -> tuple[list[Scan], np.ndarray]:
    """Return the 2D slices of a 3D scan, from the lowest up, and their heights."""
    if scan.ndim == 2:
        raise InputError("the scan is one 2D slice, and no stack")
    order = np.sort(scan.emitters[:, 2])
    heights = order[np.append(True, np.diff(order) > _LEVEL)]
    return [_slice(scan, height) for height in heights], heights


def within_slices(scan: Scan) -> Scan:
    """Return a scan without the traces between heights, which a moving ring cannot record."""
    apart = np.abs(scan.emitters[scan.firing.emitters[:, 0], 2:] - scan.receivers[:, 2]) > _LEVEL
    kept: dict[str, Any] = {
        name: LazyTraces(record.shape, partial(_shot_within_slice, record, apart))
        for name in RECORDINGS
        if (record := getattr(scan, name)) is not None
    }
    return replace(scan, **kept)


def common_grid(grids: Sequence[Grid]) -> Grid:
    """Return the grid that covers all of these, on the lattice of the finest."""
    finest = min(grids, key=lambda grid: grid.spacing[0])
    box = enclosing(*(grid.box for grid in grids))
    return Grid.covering(box, finest.spacing[0], finest.origin)


def stack_planes(
    planes: Sequence[np.ndarray], grid: Grid, heights: np.ndarray
) -> tuple[Grid, np.ndarray]:
    """Return planes on one grid as a volume, with its grid.

    Uneven heights are interpolated linearly onto even ones, which pass through all of them if that
    takes few enough planes.
    """
    order = np.argsort(heights)
    heights, values = heights[order], np.stack([planes[index] for index in order], axis=-1)
    if len(planes) == 1:
        return Grid(
            values.shape, (*grid.spacing, grid.spacing[0]), (*grid.origin, *heights)
        ), values
    for count in range(len(heights), _MOST_PLANES * len(heights) + 1):
        even, pitch = np.linspace(heights[0], heights[-1], count, retstep=True)
        if np.abs(heights[:, None] - even).min(axis=1).max() <= 0.01 * pitch:
            break
    if len(even) != len(heights) or np.abs(even - heights).max() > 0.01 * pitch:
        shares = np.array([np.interp(even, heights, own) for own in np.eye(len(heights))])
        values = values @ shares.astype(np.float32)
    return Grid(values.shape, (*grid.spacing, pitch), (*grid.origin, heights[0])), values


def volume(images: Sequence[Medium], heights: np.ndarray) -> Medium:
    """Return the images of slices as one 3D medium.

    Each slice is extended with its own water, and a map that it lacks has water's value too.
    """
    grid = common_grid([image.grid for image in images])
    waters = [float(np.median(image.rim)) for image in images]
    moved = [image.on(grid, water) for image, water in zip(images, waters)]
    maps = {}
    for name in (name for name in PROPERTIES if any(name in image.maps for image in images)):
        uniform = (np.full(grid.shape, water_value(name, water), np.float32) for water in waters)
        planes = [image.maps.get(name, water) for image, water in zip(moved, uniform)]
        whole, maps[name] = stack_planes(planes, grid, heights)
    mask = None
    if all(image.mask is not None for image in images):
        masks = [(image.grid, np.asarray(image.mask, np.float32)) for image in images]
        mask = stacked_values(masks, heights)[1] > 0.5
    lossy = next((image for image in images if image.absorption is not None), images[0])
    return lossy.with_maps(maps, grid=whole, mask=mask)


def stacked_values(
    planes: Sequence[tuple[Grid, np.ndarray]], heights: np.ndarray
) -> tuple[Grid, np.ndarray]:
    """Return planes as a volume, taking each to be zero beyond its own grid."""
    grid = common_grid([own for own, _ in planes])
    return stack_planes([resample(v, own, grid, triangle) for own, v in planes], grid, heights)


def reflection_volume(images: Sequence[ReflectionImage], heights: np.ndarray) -> ReflectionImage:
    """Return the reflection images of slices as one 3D image."""
    grid, values = stacked_values([(i.grid, i.reflectivity) for i in images], heights)
    speeds = volume([Medium(i.grid, i.sound_speed) for i in images], heights)
    return ReflectionImage(grid, values, speeds.sound_speed)


def plane_at(medium: Medium, height: float) -> Medium:
    """Return a 3D medium's plane nearest to a height. A 2D one is the same at every height."""
    grid = medium.grid
    if grid.ndim == 2:
        return medium
    index = int(np.abs(grid.axes[2] - height).argmin())
    return medium.with_maps(
        {name: values[:, :, index] for name, values in medium.maps.items()},
        grid=Grid(grid.shape[:2], grid.spacing[:2], grid.origin[:2]),
        mask=None if medium.mask is None else medium.mask[:, :, index],
    )


def _with_height(points: np.ndarray, height: float) -> np.ndarray:
    if points.shape[1] != 2:
        raise InputError("the slices of a stack must be 2D scans")
    return np.column_stack([points, np.full(len(points), height)])


def _diagonal(tables: Sequence[np.ndarray], gap: float) -> np.ndarray:
    """Return tables as the blocks on the diagonal of one, with `gap` elsewhere."""
    ones = block_diag(*(np.ones(table.shape) for table in tables))
    return np.where(ones, block_diag(*tables), gap)


def _shot_of_all(records: Sequence[Traces], shot: int) -> np.ndarray:
    shots, receivers = np.cumsum([(0, 0), *(record.shape[:2] for record in records)], axis=0).T
    index = int(np.searchsorted(shots, shot, "right")) - 1
    rows = records[index][shot - int(shots[index])]
    whole = np.full((receivers[-1], rows.shape[1]), np.nan, np.result_type(rows.dtype, "f"))
    whole[receivers[index] : receivers[index + 1]] = rows
    return whole


def _shot_within_slice(record: Traces, apart: np.ndarray, shot: int) -> np.ndarray:
    return np.where(apart[shot, :, None], np.float32(np.nan), record[shot])


def _part(record: Traces, shots: np.ndarray, receivers: np.ndarray, shot: int) -> np.ndarray:
    return record[int(shots[shot])][receivers]


def _slice(scan: Scan, height: float) -> Scan:
    """Return the 2D scan of the elements at this height."""
    sending, hearing = (np.abs(p[:, 2] - height) <= _LEVEL for p in (scan.emitters, scan.receivers))
    firing = sending[scan.firing.emitters]
    if hearing.sum() < 3 or (firing.any(axis=1) != firing.all(axis=1)).any():
        raise InputError(
            "the scan is no stack of slices: each shot must be fired and heard at one height"
        )
    shots, emitters, receivers = map(np.flatnonzero, (firing[:, 0], sending, hearing))
    parts: dict[str, Any] = {}
    for role, chosen in zip(_ROLES, (emitters, receivers)):
        parts[f"{role}s"] = getattr(scan, f"{role}s")[chosen, :2]
        face: Aperture | None = getattr(scan, f"{role}_aperture")
        parts[f"{role}_aperture"] = face and replace(face, normals=face.normals[chosen, :2])
    indices = dict.fromkeys(("transmit_weights", "transmit_delays"), np.ix_(shots, emitters))
    for name, index in {
        **indices,
        "delays": np.ix_(emitters, receivers),
        "start_times": shots,
    }.items():
        parts[name] = None if getattr(scan, name) is None else getattr(scan, name)[index]
    if scan.pulse is not None and scan.pulse.ndim > 1:
        parts["pulse"] = scan.pulse[emitters]
    for name in RECORDINGS:
        if (record := getattr(scan, name)) is not None:
            shape = len(shots), len(receivers), record.shape[2]
            parts[name] = LazyTraces(shape, partial(_part, record, shots, receivers))
    return replace(scan, **parts)
