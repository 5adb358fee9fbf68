"""Ultrasound scans among named arrays. What the arrays do not say comes from a `ScanSource`."""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from fwi.core.grid import TimeAxis
from fwi.core.scan import Scan
from fwi.core.traces import Traces
from fwi.errors import InputError
from fwi.io.formats.common.axes import time_axis
from fwi.io.formats.common.channels import assign_to_elements, moving_aperture
from fwi.io.formats.common.variables import Variables
from fwi.io.lists import TEXT_SUFFIXES, read_positions, read_signal
from fwi.io.registry import read_variables
from fwi.io.sources import ScanSource, TracesSource
from fwi.io.tables import LENGTHS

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


def scan_from_variables(variables: Variables, hints: ScanSource) -> Scan:
    """Find a scan's positions, and its traces or delays, among a file's arrays."""
    if not any(len(v.shape) == 3 for v in variables.values()) and not _delays_name(
        variables, hints
    ):
        raise InputError(f"it has neither traces nor delays, only {variables}")
    scan = Scan(
        find_positions(variables, "emitters", hints),
        find_positions(variables, "receivers", hints),
        **find_transmit_tables(variables, hints),
    )
    if name := _delays_name(variables, hints):
        delays = variables[name].read()
        transposed = hints.axes and hints.axes[0] == "receiver"
        return replace(scan, delays=delays.T if transposed else delays)

    stated = next((variables[name] for name in ("time", "t") if name in variables), None)
    time = TimeAxis.of(stated.read().ravel()) if stated else None
    traces = find_traces(variables, scan, time, hints)
    if time is None and (rate := variables.get("settings.acqSamplingFrequency")):
        time = TimeAxis(0.0, 1 / rate.scalar(), traces.shape[2])
    names = "pulse", "pulse_time", "time_gain", "start_times"
    lists: dict[str, Any] = {n: variables[n].read().squeeze() for n in names if n in variables}
    water = next((n for n in ("data_ref", "water_traces") if n in variables), None)
    return replace(
        scan,
        time=time_axis(time, traces.shape[2], hints),
        traces=traces,
        water_traces=find_traces(variables, scan, time, hints, water) if water else None,
        pulse_time=TimeAxis.of(lists.pop("pulse_time")) if "pulse_time" in lists else None,
        **lists,
    )


def find_transmit_tables(variables: Variables, hints: ScanSource) -> dict[str, Any]:
    """Return the transmit weights and delays, from the keys' files or else these arrays."""
    tables = {}
    for name in ("transmit_weights", "transmit_delays"):
        if path := getattr(hints, name):
            tables[name] = np.atleast_2d(read_signal(path, name == "transmit_delays"))
        elif name in variables:
            tables[name] = variables[name].read()
    return tables


def _delays_name(variables: Variables, hints: ScanSource) -> str | None:
    """Return the name of the table of first arrivals' delays, if that is what is to be read."""
    has_traces = any(len(variable.shape) == 3 for variable in variables.values())
    names = [hints.variable] if hints.variable else [] if has_traces else ["delta_tof", "delays"]
    return next((n for n in names if n in variables and len(variables[n].shape) == 2), None)


def find_traces(
    variables: Variables,
    scan: Scan,
    time: TimeAxis | None,
    hints: ScanSource,
    beside: str | None = None,
) -> Traces:
    """Return the main traces, or the variable `beside` them, which has the same axes."""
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
            f": give its order as scan.axes, such as [{_suggest_axes(shape, counts)}]"
        )
    traces = variables[beside or name].traces(fitting[0])
    if hints.receive_offset is None:
        return traces
    heard = moving_aperture(scan, traces.shape[1], hints.receive_offset)
    return assign_to_elements(traces, heard, len(scan.receivers))


def _suggest_axes(shape: tuple[int, ...], counts: tuple[int, int]) -> str:
    """Return an order of the axes that fits an array's shape, for a message."""
    sizes = dict(zip(AXES, counts))
    fits = (o for o in permutations(AXES) if all(sizes.get(a, n) == n for a, n in zip(o, shape)))
    return ", ".join(next(fits, AXES[::-1]))


def find_positions(variables: Variables, role: str, hints: TracesSource) -> np.ndarray:
    """Return the positions of the `emitters` or the `receivers`, in m.

    They come from the file that the keys name, or else from these arrays. If every z is zero, they
    are 2D.
    """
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
