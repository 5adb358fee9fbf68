"""Scans in other tools' layouts. What a file does not say comes from a `ScanSource`."""

import logging
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fwi.core.aperture import Aperture
from fwi.core.arrays import default_normals
from fwi.core.grid import TimeAxis
from fwi.core.scan import Scan
from fwi.core.stack import joined
from fwi.core.traces import Traces
from fwi.errors import InputError
from fwi.io import hdf5, scan_file, zea
from fwi.io.channels import at_elements, moving_aperture
from fwi.io.files import PathLike, reading
from fwi.io.lists import TEXT_SUFFIXES, read_positions, read_signal
from fwi.io.optical_scan_file import is_optical
from fwi.io.slices import Slices
from fwi.io.sources import Element, ScanSource, TracesSource
from fwi.io.tables import LENGTHS
from fwi.io.variables import Variables, read_variables

log = logging.getLogger(__name__)
AXES = ("emitter", "receiver", "time")
# The variable that marks each layout, with its axes as MATLAB shows them.
_LAYOUTS = {
    "full_dataset": ("time", "receiver", "emitter"),  # Ali, Duric et al.
    "rcvData": ("emitter", "receiver", "time"),  # open-UST
    "data": ("receiver", "time", "emitter"),  # r-Wave, if data_ref is beside it
    "traces": ("emitter", "receiver", "time"),
}
_UNIT_NAMES = {factor: name for name, factor in LENGTHS.items()}
_POSITIONS = ("transducerPositionsXY", "element_positions", "positions")


def format_of(path: PathLike) -> str | None:
    """`fwi-scan` or `fwi-image` for our own files."""
    with reading(path) as checked:
        if not h5py.is_hdf5(checked):
            return None
        with hdf5.opened(checked) as file:
            found = hdf5.attribute(file, "format")
    return found if isinstance(found, str) and found.startswith("fwi-") else None


def load_scan(source: Scan | Any) -> Scan:
    """From a scan, or from what a config's `scan` takes. Its keys take precedence over the file."""
    if isinstance(source, Scan):
        return source
    slices = Slices.of(ScanSource.of(source))
    if len(slices.sources) == 1:
        return _load_slice(slices.sources[0])
    if slices.heights is None:
        raise InputError(
            f"there are {len(slices.sources)} slices. Give scan.pitch or scan.heights to make one "
            "3D scan of them, or choose one with scan.frames"
        )
    return joined([_load_slice(one) for one in slices.sources], slices.heights)


def _load_slice(hints: ScanSource) -> Scan:
    path = hints.file
    with reading(path):
        if is_optical(path):
            raise InputError("this is an optical scan: name it under `optical`, with its `shape`")
        if format_of(path):
            scan = _amend(scan_file.read_scan(path), hints)
        elif hints.frames:
            scan = _amend(zea.read_scan(path, hints.frames[0], hints), _beyond_zea(hints))
        else:
            scan = _foreign(path, hints)
        if hints.water_shot:
            scan = _with_water_shot(scan, hints.water_shot, hints)
        lists: dict[str, Any] = {
            name: np.atleast_1d(read_signal(file, count=1, is_gain=name == "time_gain"))
            for name in ("time_gain", "start_times")
            if (file := getattr(hints, name))
        }
        if np.shape(gain := lists.get("time_gain", ()))[1:] == (2,):
            if (np.diff(gain[:, 0]) <= 0).any() or not 0.2 < np.ptp(
                gain[:, 0]
            ) / scan.axis.duration < 5:
                raise InputError(
                    f"{hints.time_gain}: its first column must be the record's times, in s"
                )
            lists["time_gain"] = np.interp(scan.axis.times, *gain.T)
        return replace(
            with_elements(_with_pulse(scan, hints), hints.element, hints.impulse_response),
            water_speed=hints.water_speed or scan.water_speed,
            carrier=hints.carrier or scan.carrier,
            **lists,
        )


def _beyond_zea(hints: ScanSource) -> ScanSource:
    """Without the keys that its reader has seen to."""
    return replace(hints, sampling_rate=None, start=None, receive_offset=None)


def with_elements(scan: Scan, element: Element | None, response: Path | None) -> Scan:
    def aperture(positions: np.ndarray, old: Aperture | None) -> Aperture | None:
        if element is None:
            return old
        normals = old.normals if old else default_normals(positions, scan.elements)
        return Aperture(element.shape, element.size, normals, element.focus)

    return replace(
        scan,
        emitter_aperture=aperture(scan.emitters, scan.emitter_aperture),
        receiver_aperture=aperture(scan.receivers, scan.receiver_aperture),
        impulse_response=np.atleast_1d(read_signal(response, count=1))
        if response
        else scan.impulse_response,
    )


def _with_water_shot(scan: Scan, path: Path, hints: ScanSource) -> Scan:
    with reading(path):
        if zea.is_zea(path):
            # A stack may have a water shot for each frame, or one for all.
            frame = hints.frames[0] if hints.frames and zea.frames_of(path, None)[0] > 1 else 0
            water = zea.read_scan(path, frame, replace(hints, track=None))
            if water.time != scan.time:
                raise InputError("a water shot must have the scan's own time axis")
            return replace(scan, water_traces=water.recorded)
        if not format_of(path):
            return replace(scan, water_traces=_traces(read_variables(path), scan, scan.time, hints))
        water = scan_file.read_scan(path)
        if scan.spectra is None:
            return replace(scan, water_traces=water.recorded)
        lines = np.asarray(water.frequencies), np.asarray(scan.frequencies)
        if water.spectra is None or not np.array_equal(*lines):
            raise InputError("a water shot must have spectra at the scan's own frequencies")
        return replace(scan, water_spectra=water.spectra)


def _with_pulse(scan: Scan, hints: ScanSource) -> Scan:
    """On the traces' axis, unless the hints or a column of times give it one of its own."""
    pulse, axis = scan.pulse, scan.pulse_time
    if hints.pulse:
        pulse, axis = read_signal(hints.pulse, count=1), None
        rises = [(np.diff(v) > 0).all() for v in pulse.T] if pulse.shape[1:] == (2,) else []
        if any(rises):
            times, pulse = pulse.T if rises[0] else pulse.T[::-1]
            axis = TimeAxis.of(times, f"the time in {hints.pulse}")
        elif pulse.ndim == 2 and len(pulse) != len(scan.emitters):
            pulse = pulse.T
    if hints.pulse_sampling_rate or hints.pulse_start is not None:
        if pulse is None:
            raise InputError("scan.pulse_sampling_rate and scan.pulse_start need a pulse")
        step = 1 / rate if (rate := hints.pulse_sampling_rate) else (axis or scan.axis).step
        axis = TimeAxis(hints.pulse_start or 0.0, step, np.atleast_1d(pulse).shape[-1])
    elif pulse is not None and pulse.ndim and axis is None and pulse.shape[-1] < scan.axis.count:
        pulse = np.pad(
            pulse, [(0, 0)] * (pulse.ndim - 1) + [(0, scan.axis.count - pulse.shape[-1])]
        )
    return replace(scan, pulse=pulse, pulse_time=axis)


def _transmits(variables: Variables, hints: ScanSource) -> dict[str, Any]:
    tables = {}
    for name in ("transmit_weights", "transmit_delays"):
        if path := getattr(hints, name):
            tables[name] = np.atleast_2d(read_signal(path, name == "transmit_delays"))
        elif name in variables:
            tables[name] = variables[name].read()
    return tables


def _amend(scan: Scan, hints: ScanSource) -> Scan:
    for key in ("variable", "axes", "receive_offset"):
        if getattr(hints, key) is not None:
            raise InputError(f"scan.{key} does not apply to this file, whose layout is fixed")
    emitters, receivers = (
        find_positions(Variables(), role, hints) if getattr(hints, role) or hints.positions else own
        for role, own in (("emitters", scan.emitters), ("receivers", scan.receivers))
    )
    time = scan.time and time_axis(scan.time, scan.time.count, hints)
    return replace(
        scan, emitters=emitters, receivers=receivers, time=time, **_transmits(Variables(), hints)
    )


def _foreign(path: PathLike, hints: ScanSource) -> Scan:
    variables = read_variables(path)
    if "binary_time_series_data" in variables or "GEOMETRY" in variables:
        raise InputError("this is a photoacoustic scan: name it as `photoacoustic: {scan: FILE}`")
    if not any(len(v.shape) == 3 for v in variables.values()) and not _delays_name(
        variables, hints
    ):
        raise InputError(f"it has neither traces nor delays, only {variables}")
    scan = Scan(
        find_positions(variables, "emitters", hints),
        find_positions(variables, "receivers", hints),
        **_transmits(variables, hints),
    )
    if name := _delays_name(variables, hints):
        delays = variables[name].read()
        transposed = hints.axes and hints.axes[0] == "receiver"
        return replace(scan, delays=delays.T if transposed else delays)

    stated = next((variables[name] for name in ("time", "t") if name in variables), None)
    time = TimeAxis.of(stated.read().ravel()) if stated else None
    traces = _traces(variables, scan, time, hints)
    if time is None and (rate := variables.get("settings.acqSamplingFrequency")):
        time = TimeAxis(0.0, 1 / rate.scalar(), traces.shape[2])
    names = "pulse", "pulse_time", "time_gain", "start_times"
    lists: dict[str, Any] = {n: variables[n].read().squeeze() for n in names if n in variables}
    water = next((n for n in ("data_ref", "water_traces") if n in variables), None)
    return replace(
        scan,
        time=time_axis(time, traces.shape[2], hints),
        traces=traces,
        water_traces=_traces(variables, scan, time, hints, water) if water else None,
        pulse_time=TimeAxis.of(lists.pop("pulse_time")) if "pulse_time" in lists else None,
        **lists,
    )


def _delays_name(variables: Variables, hints: ScanSource) -> str | None:
    has_traces = any(len(variable.shape) == 3 for variable in variables.values())
    names = [hints.variable] if hints.variable else [] if has_traces else ["delta_tof", "delays"]
    return next((n for n in names if n in variables and len(variables[n].shape) == 2), None)


def time_axis(stated: TimeAxis | None, count: int, hints: TracesSource) -> TimeAxis:
    if hints.sampling_rate:
        step = 1 / hints.sampling_rate
    elif stated:
        step = stated.step
    else:
        raise InputError("it has no time axis: give scan.sampling_rate, such as `10 MHz`")
    if stated and stated.step < 1e-4 and abs(step / stated.step - 1) > 0.01:
        log.warning(
            "scan.sampling_rate is %.4g MHz, but the file's own time axis has %.4g MHz. The key is "
            "taken: remove it if the file is right.",
            1e-6 / step,
            1e-6 / stated.step,
        )
    if step > 1e-3:
        raise InputError(f"a time step of {step:g} is not in seconds: give scan.sampling_rate")
    start = stated.start * step / stated.step if stated else 0.0
    return TimeAxis(
        start if hints.start is None else hints.start, step, stated.count if stated else count
    )


def _traces(
    variables: Variables,
    scan: Scan,
    time: TimeAxis | None,
    hints: ScanSource,
    beside: str | None = None,
) -> Traces:
    """The main traces, or the variable `beside` them, which has the same axes."""
    cubes = [name for name, variable in variables.items() if len(variable.shape) == 3]
    known = [name for name in _LAYOUTS if name in cubes]
    name = hints.variable or (known or cubes or [""])[0]
    if name not in cubes or not (hints.variable or known or len(cubes) == 1):
        raise InputError(f"give scan.variable, the name of the traces, from: {variables}")
    shape, counts = variables[name].shape, (scan.shots, len(scan.receivers))
    axes = hints.axes or (_LAYOUTS.get(name) if name != "data" or "data_ref" in cubes else None)
    if axes and sorted(axes) != sorted(AXES):
        raise InputError(f"scan.axes must order {', '.join(AXES)}, not {', '.join(axes)}")
    orders = [tuple(axes.index(axis) for axis in AXES)] if axes else list(permutations(range(3)))
    is_moving = hints.receive_offset is not None
    fitting = [
        order
        for order in orders
        if shape[order[0]] == counts[0]
        and (shape[order[1]] == counts[1] or (is_moving and shape[order[1]] < counts[1]))
        and (not time or shape[order[2]] == time.count)
    ]
    if len(fitting) != 1:
        samples = f" and {time.count} time samples" if time else ""
        how = f"as {', '.join(axes)}" if axes else "in any order"
        raise InputError(
            f"{name} has shape {shape}, which {'fits' if fitting else 'does not fit'} {counts[0]} "
            f"emitters, {counts[1]} receivers{samples} "
            f"{'in more than one way' if fitting else how}"
            f": give its order as scan.axes, such as [{_suggested(shape, counts)}]"
        )
    traces = variables[beside or name].traces(fitting[0])
    if hints.receive_offset is None:
        return traces
    heard = moving_aperture(scan, traces.shape[1], hints.receive_offset)
    return at_elements(traces, heard, len(scan.receivers))


def _suggested(shape: tuple[int, ...], counts: tuple[int, int]) -> str:
    sizes = dict(zip(AXES, counts))
    fits = (o for o in permutations(AXES) if all(sizes.get(a, n) == n for a, n in zip(o, shape)))
    return ", ".join(next(fits, AXES[::-1]))


def find_positions(variables: Variables, role: str, hints: TracesSource) -> np.ndarray:
    path, unit = getattr(hints, role) or getattr(hints, "positions", None), None
    if path and path.suffix.lower() in TEXT_SUFFIXES:
        positions, unit = read_positions(path)
        if unit and hints.unit and not np.isclose(unit, hints.unit):
            stated, given = (_UNIT_NAMES.get(u, f"units of {u:g} m") for u in (unit, hints.unit))
            raise InputError(
                f"scan.unit is {given}, but {path} says that its positions are in {stated}. "
                "Remove scan.unit, or correct the file"
            )
    else:
        variables = read_variables(path) if path else variables
        # The last is the layout of KIT's 3D scanners.
        names = [role, *_POSITIONS, f"TASElements.{role[:-1]}Positions"]
        names += list(variables) if path and len(variables) == 1 else []
        name = next((name for name in names if name in variables), None)
        if name is None:
            raise InputError(
                f"{f'{path}: ' if path else ''}there are no positions of the {role}: give "
                "scan.positions, or scan.emitters and scan.receivers, as CSV, MAT or NumPy files"
            )
        positions = variables[name].read()
        if positions.ndim == 2 and positions.shape[1] not in (2, 3):
            positions = positions.T
    unit = hints.unit or unit
    if unit is None and positions.size and np.nanmax(np.abs(positions)) > 2:
        raise InputError(
            f"the {role} reach {np.nanmax(np.abs(positions)):g}, which cannot be metres: give "
            "scan.unit, such as `mm`"
        )
    flat = positions.ndim == 2 and positions.shape[1] == 3 and not positions[:, 2].any()
    return (positions[:, :2] if flat else positions) * (unit or 1.0)
