"""The files of the `zea` package, which the Open-H-RF collection uses, as scans and media.

zea's elements lie in its XZ plane, and its y is their height. So its (x, z, y) is our (x, y, z).
"""

import re
import threading
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.ndimage import binary_fill_holes

from fwi.core.aperture import Aperture
from fwi.core.arrays import default_normals, front_of
from fwi.core.grid import Grid, TimeAxis
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.core.stack import plane_at
from fwi.core.traces import ShotByShot, Traces
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.file_format import Format
from fwi.io.formats.common.channels import (
    assign_to_elements,
    missing_aperture_error,
    moving_aperture,
)
from fwi.io.sources import ScanSource

_RAW, _SPEED, _ABSORPTION = "data/raw_data", "data/sos_map", "data/attenuation_map"
# Elements within this share of the array's size from a plane lie in it.
_FLAT = 1e-3
# Threads that read neighbouring shots would else each unpack their chunk.
_UNPACKING = threading.Lock()


def is_zea(file: h5py.File) -> bool:
    return bool(_tracks(file, _RAW) or _tracks(file, f"{_SPEED}/values"))


def count_frames(path: Path, track: int | None) -> tuple[int, np.ndarray | None]:
    """Return the number of frames, and their heights in m if the file tells them."""
    with hdf5.opened(path) as file:
        root = _track(file, track)
        count, places = _raw(file, root).shape[0], []
        if (poses := hdf5.optional(file, "metadata/probe_pose/translation")) is not None:
            places.append(poses)
        if (cells := hdf5.find(file, f"{root}{_SPEED}/coordinates")) and cells.ndim > 3:
            values = hdf5.find(file, f"{root}{_SPEED}/values")
            if values and values.shape[: cells.ndim - 1] == cells.shape[:-1]:
                places.append(cells[(slice(None), *[0] * (cells.ndim - 2))])
    heights = (p[:, 1] for p in places if p.shape == (count, 3))
    return count, next((h.astype(float) for h in heights if len(set(h)) == count), None)


def read_scan(path: Path, hints: ScanSource) -> Scan:
    """Read the first of `hints.frames`, or else frame 0. The traces stay in the file."""
    frame = hints.frames[0] if hints.frames else 0
    with hdf5.opened(path) as file:
        root = _track(file, hints.track)
        raw = _raw(file, root)
        frames, shots, samples, channels, parts = raw.shape
        if frame >= frames:
            raise InputError(f"it has {frames} frame(s), counted from 0, and so no frame {frame}")

        def scan_parameter(name: str) -> np.ndarray | None:
            return hdf5.optional(file, f"{root}scan/{name}")

        geometry = hdf5.optional(file, "probe/probe_geometry")
        geometry = scan_parameter("probe_geometry") if geometry is None else geometry
        if geometry is None or geometry.shape[1:] != (3,):
            raise InputError("it needs probe/probe_geometry, with three coordinates an element")
        elements = geometry[:, _axes(geometry)] * (hints.unit or 1)
        firing, tables = _shots(
            scan_parameter("tx_apodizations"), scan_parameter("t0_delays"), shots, elements
        )
        scan = Scan(elements[firing], elements, **tables)

        starts = (
            np.zeros(shots) if (given := scan_parameter("initial_times")) is None else given.ravel()
        )
        rate = hints.sampling_rate or _common_value(
            scan_parameter("sampling_frequency"), "sampling_frequency"
        )
        if rate is None or len(starts) != shots:
            raise InputError("it needs scan/sampling_frequency, and initial_times for each shot")
        carrier = hints.carrier
        for name in ("demodulation_frequency", "center_frequency") if parts == 2 else ():
            carrier = carrier or _common_value(scan_parameter(name), name)
        start = starts.min() if hints.start is None else hints.start
        starts = starts - starts.min()
        # zea counts the carrier's phase from each record's first sample.
        turns = np.exp(-2j * np.pi * (carrier or 0) * (start + starts))
        traces: Traces = _Frame(raw, frame, turns.astype(np.complex64))
        heard = scan_parameter("rx_aperture_indices")
        if hints.receive_offset is not None:
            heard = moving_aperture(scan, channels, hints.receive_offset)
        if heard is not None:
            traces = assign_to_elements(traces, heard.astype(int), len(elements))
        elif channels != len(elements):
            raise missing_aperture_error(channels, len(elements))

        sizes = [
            _common_value(hdf5.optional(file, f"probe/{name}"), name)
            or _common_value(scan_parameter(name), name)
            for name in ("element_width", "element_height")
        ]
        face = _element_face(elements, *sizes)
        return replace(
            scan,
            time=TimeAxis(float(start), 1 / rate, samples),
            traces=traces,
            start_times=starts if starts.any() else None,
            time_gain=scan_parameter("tgc_gain_curve"),
            carrier=carrier,
            water_speed=_common_value(scan_parameter("sound_speed"), "sound_speed"),
            emitter_aperture=face and face.subset(firing),
            receiver_aperture=face,
        )


def read_medium(path: Path, frame: int = 0, track: int | None = None) -> Medium | None:
    """Read a frame's map of sound speed, with its attenuation if that is on the same grid."""
    with hdf5.opened(path) as file:
        roots = _tracks(file, f"{_SPEED}/values")
        root = roots.get(track) if track is not None else next(iter(roots.values()), None)
        if root is None:
            return None
        grid, speed = _read_map(file, root + _SPEED, frame)
        water = np.median(Medium(grid, speed).rim)
        medium = Medium(grid, speed, mask=binary_fill_holes(np.abs(speed - water) > 0.5))
        if hdf5.find(file, f"{root}{_ABSORPTION}/values"):
            own, values = _read_map(file, root + _ABSORPTION, frame)
            power = _common_value(hdf5.optional(file, f"{root}{_ABSORPTION}/gamma"), "gamma") or 1.0
            absorption = values * np.float32(1e6**power / 100)  # from dB/(m Hz^y)
            if own == grid and absorption.max() < 1e3:
                medium = replace(medium, absorption=absorption, absorption_power=power)
        medium.check_values()
        return medium


def _read_first_medium(path: Path, _: object) -> Medium:
    if (medium := read_medium(path)) is None:
        raise InputError("this zea file has no sos_map")
    return medium


def read_truth(source: ScanSource) -> Medium | None:
    """Read the map beside a scan, if there is one. Of a 3D map, a 2D scan gets its own plane."""
    if not (source.file and source.file.is_file() and FORMAT.matches(source.file)):
        return None
    medium = read_medium(source.file, (source.frames or (0,))[0], source.track)
    with hdf5.opened(source.file) as file:
        geometry = hdf5.optional(file, "probe/probe_geometry")
    is_flat = geometry is not None and _axes(geometry) == [0, 2]
    return (
        plane_at(medium, geometry[0, 1]) if medium and geometry is not None and is_flat else medium
    )


class _Frame(ShotByShot):
    """The traces of one frame. A chunk holds several shots, so the last two blocks are kept."""

    def __init__(self, raw: h5py.Dataset, frame: int, turns: np.ndarray) -> None:
        _, shots, samples, channels, _ = raw.shape
        self.shape = shots, channels, samples
        hdf5.check_size("one shot", self.shape[1:])
        self._path, self._name = Path(raw.file.filename).absolute(), raw.name
        fitting = hdf5.BLOCK_BYTES // (raw.dtype.itemsize * prod(raw.shape[2:]))
        self._block = max(min(raw.chunks[1] if raw.chunks else 1, fitting), 1)
        self._frame, self._turns, self._held = frame, turns, list[tuple[int, np.ndarray]]()
        self._size = self._path.stat().st_size

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": []}

    def read(self, shot: int) -> np.ndarray:
        block, offset = divmod(shot, self._block)
        with _UNPACKING:
            if (values := dict(self._held).get(block)) is None:
                with hdf5.opened(self._path, again=True) as file:
                    if self._path.stat().st_size != self._size:
                        raise InputError("the file has changed since this scan was read from it")
                    first = block * self._block
                    values = file[self._name][self._frame, first : first + self._block]
                self._held = [*self._held[-1:], (block, values)]
        rows = np.ascontiguousarray(values[offset].swapaxes(0, 1)).astype(np.float32)
        is_baseband = rows.shape[2] == 2
        return rows.view(np.complex64)[..., 0] * self._turns[shot] if is_baseband else rows[..., 0]


def _tracks(file: h5py.File, name: str) -> dict[int, str]:
    """Return where each track that has this dataset lies. Early files have one, at the root."""
    is_group = isinstance(file.get("tracks", getlink=True), h5py.HardLink)
    names = file["tracks"] if is_group and isinstance(file["tracks"], h5py.Group) else ()
    numbers = sorted(int(n[6:]) for n in names if re.fullmatch(r"track_\d+", n))
    roots = {number: f"tracks/track_{number}/" for number in numbers} or {0: ""}
    return {number: root for number, root in roots.items() if hdf5.find(file, root + name)}


def _track(file: h5py.File, track: int | None) -> str:
    """Return where the chosen track lies, or the only one if none is chosen."""
    tracks = _tracks(file, _RAW)
    if not tracks:
        raise InputError("this zea file has no raw_data")
    if track not in tracks and (track is not None or len(tracks) > 1):
        raise InputError(f"give scan.track, one of those with raw_data: {[*tracks]}")
    return next(iter(tracks.values())) if track is None else tracks[track]


def _raw(file: h5py.File, root: str) -> h5py.Dataset:
    raw = file[root + _RAW]
    if raw.ndim != 5 or raw.shape[4] not in (1, 2) or 0 in raw.shape:
        raise InputError(
            f"raw_data has shape {raw.shape}, not (frames, shots, samples, channels, 1 or 2)"
        )
    if why := hdf5.explain_missing_data(raw):
        raise InputError(why)
    return raw


def _common_value(values: np.ndarray | None, name: str) -> float | None:
    """Return a number that may be repeated for each shot. Zero and NaN stand for none."""
    if values is None or not np.nan_to_num(values).any():
        return None
    if not np.ptp(values) <= 1e-6 * np.abs(values).max():
        raise InputError(f"its shots differ in their {name}, which must be one for all")
    return float(f"{values.flat[0]:.7g}")  # as it was before it became float32


def _axes(points: np.ndarray) -> list[int]:
    """Return those of zea's axes that are our x, y and perhaps z."""
    flat = np.ptp(points, axis=0) <= _FLAT * np.ptp(points, axis=0).max()
    if flat[1]:
        return [0, 2]
    for axis, others in ((2, [0, 1]), (0, [1, 2])):
        if flat[axis] and _is_hollow(points[:, others]):
            return others
    return [0, 2, 1]


def _is_hollow(points: np.ndarray) -> bool:
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    return front_of(points) is None and bool(radii.min() > 0.5 * radii.max())


def _shots(
    weights: np.ndarray | None, delays: np.ndarray | None, shots: int, elements: np.ndarray
) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the elements that emit, with transmit tables unless each simply fires in turn."""
    shape = shots, len(elements)
    if weights is None or weights.shape != shape or (delays is not None and delays.shape != shape):
        raise InputError(f"scan/tx_apodizations and t0_delays must have shape {shape}")
    delays = np.where(weights != 0, 0 if delays is None else delays, 0.0)
    shot, firing = np.nonzero(weights)
    in_turn = np.array_equal(shot, np.arange(shots)) and len(set(firing)) == shots
    if in_turn and not (delays.any() or np.ptp(weights[shot, firing])):
        return firing, {}
    firing = np.unique(firing) if len(firing) else np.arange(len(elements))
    return firing, {"transmit_weights": weights[:, firing], "transmit_delays": delays[:, firing]}


def _element_face(
    elements: np.ndarray, width: float | None, height: float | None
) -> Aperture | None:
    if not width:
        return None
    normals = default_normals(elements, elements)
    return (
        Aperture("rectangle", (width, height), normals)
        if height
        else Aperture("line", (width,), normals)
    )


def _read_map(file: h5py.File, name: str, frame: int) -> tuple[Grid, np.ndarray]:
    """Read a map and its grid. Its coordinates tell the order and direction of its axes."""
    values, cells = (hdf5.find(file, f"{name}/{part}") for part in ("values", "coordinates"))
    if not (values and cells and values.ndim > 2 and cells.ndim > 2 and cells.shape[-1] == 3):
        raise InputError(f"{name} needs values, and three coordinates for each of them")
    hdf5.check_size(name, values.shape[1:])
    frame = frame if len(values) > 1 else 0
    image = np.squeeze(values[frame]).astype(np.float32)
    places = cells[frame if len(cells) > 1 else 0] if cells.size > 3 * image.size else cells[()]
    places = places.reshape(*image.shape, 3).astype(float)
    spans = [np.take(places, [0, -1], axis) for axis in range(image.ndim)]
    moves = np.array([np.diff(s, axis=a).reshape(-1, 3)[0] for a, s in enumerate(spans)])
    along = np.abs(moves).argmax(axis=1).tolist()
    if len(set(along)) < image.ndim or (np.abs(moves).sum(1) > 1.001 * np.abs(moves).max(1)).any():
        raise InputError(f"{name} is not on a grid along the axes")
    order = sorted(range(image.ndim), key=lambda axis: (0, 2, 1)[along[axis]])
    order = order[::-1] if sorted(along) == [1, 2] else order
    image = np.flip(image, tuple(a for a in range(image.ndim) if moves[a, along[a]] < 0))
    spacing = tuple(abs(moves[a, along[a]]) / (image.shape[a] - 1) for a in order)
    image = np.ascontiguousarray(image.transpose(order))
    return Grid(image.shape, spacing, tuple(places[..., along[a]].min() for a in order)), image


FORMAT = Format(
    "zea",
    readers={Scan: read_scan, Medium: _read_first_medium},
    suffixes=hdf5.SUFFIXES,
    recognises=hdf5.recogniser(is_zea),
    # A map always has coordinates of its own, and they stand whatever `spacing` says.
    applied_keys=("frames", "track", "sampling_rate", "start", "receive_offset", "spacing"),
    count_frames=count_frames,
)
