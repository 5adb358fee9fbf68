"""Ultrasound scans are read here from files of any format, and a config's keys are applied."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fwi.core.aperture import Aperture
from fwi.core.arrays import default_normals
from fwi.core.grid import TimeAxis
from fwi.core.scan import Scan
from fwi.core.stack import joined
from fwi.errors import InputError
from fwi.io.files import reading
from fwi.io.formats.common.axes import time_axis
from fwi.io.formats.common.variables import Variables
from fwi.io.layouts.scan import (
    find_positions,
    find_traces,
    find_transmit_tables,
    scan_from_variables,
)
from fwi.io.lists import read_signal
from fwi.io.registry import identify, read_variables
from fwi.io.slices import Slices
from fwi.io.sources import Element, ScanSource


def load_scan(source: Scan | Any) -> Scan:
    """Return a scan as it is, or read the one that a config's `scan` names.

    The keys take precedence over the file. The slices of a stack are joined into one 3D scan.
    """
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
    with reading(hints.file) as path:
        found = identify(path, Scan, Variables)
        if found.holds(Scan):
            found.refuse_layout_keys(hints, ("variable", "axes", "receive_offset"))
            unset: dict[str, Any] = dict.fromkeys(vars(hints).keys() & found.applied_keys)
            scan = _override(found.readers[Scan](path, hints), replace(hints, **unset))
        else:
            scan = scan_from_variables(read_variables(path), hints)
        if hints.water_shot:
            scan = _with_water_shot(scan, hints.water_shot, hints)
        lists = _read_record_lists(scan, hints)
        return replace(
            with_elements(_with_pulse(scan, hints), hints.element, hints.impulse_response),
            water_speed=hints.water_speed or scan.water_speed,
            carrier=hints.carrier or scan.carrier,
            **lists,
        )


def _override(scan: Scan, hints: ScanSource) -> Scan:
    """Replace a scan's positions, time axis and transmit tables by those that the keys give."""
    emitters, receivers = (
        find_positions(Variables(), role, hints) if getattr(hints, role) or hints.positions else own
        for role, own in (("emitters", scan.emitters), ("receivers", scan.receivers))
    )
    time = scan.time and time_axis(scan.time, scan.time.count, hints)
    return replace(
        scan,
        emitters=emitters,
        receivers=receivers,
        time=time,
        **find_transmit_tables(Variables(), hints),
    )


def _read_record_lists(scan: Scan, hints: ScanSource) -> dict[str, Any]:
    """Read the time gain and the start times, as far as the keys name files for them."""
    lists: dict[str, Any] = {
        name: np.atleast_1d(read_signal(file, count=1, is_gain=name == "time_gain"))
        for name in ("time_gain", "start_times")
        if (file := getattr(hints, name))
    }
    if np.shape(lists.get("time_gain", ()))[1:] == (2,):
        times, gains = lists["time_gain"].T
        if (np.diff(times) <= 0).any() or not 0.2 < np.ptp(times) / scan.axis.duration < 5:
            raise InputError(
                f"{hints.time_gain}: its first column must be the record's times, in s"
            )
        lists["time_gain"] = np.interp(scan.axis.times, times, gains)
    return lists


def with_elements(scan: Scan, element: Element | None, response: Path | None) -> Scan:
    """Give all of a scan's elements this face, and the impulse response in this file."""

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
    """Add to a scan the traces or spectra of the water shot in this file."""
    with reading(path):
        found = identify(path, Scan, Variables)
        if not found.holds(Scan):
            return replace(
                scan, water_traces=find_traces(read_variables(path), scan, scan.time, hints)
            )
        # A stack may have a water shot for each frame, or one for all.
        has_frames = found.count_frames and found.count_frames(path, None)[0] > 1
        keys = replace(hints, track=None, frames=hints.frames if has_frames else None)
        water = found.readers[Scan](path, keys)
        # The two axes can be compared only if the keys have changed both.
        if "sampling_rate" in found.applied_keys and water.time != scan.time:
            raise InputError("a water shot must have the scan's own time axis")
        if scan.spectra is None:
            return replace(scan, water_traces=water.recorded)
        lines = np.asarray(water.frequencies), np.asarray(scan.frequencies)
        if water.spectra is None or not np.array_equal(*lines):
            raise InputError("a water shot must have spectra at the scan's own frequencies")
        return replace(scan, water_spectra=water.spectra)


def _with_pulse(scan: Scan, hints: ScanSource) -> Scan:
    """Add the pulse that the keys name.

    It lies on the traces' time axis, unless the keys or a column of times give it one of its own.
    """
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
