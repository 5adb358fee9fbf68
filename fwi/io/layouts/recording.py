"""Photoacoustic scans among named arrays. What the arrays do not say comes from a `Sinogram`."""

import numpy as np

from fwi.core.arrays import ring
from fwi.core.field_of_view import default_box
from fwi.core.grid import TimeAxis
from fwi.core.photoacoustic import Recording
from fwi.errors import InputError
from fwi.io.formats.common.axes import time_axis
from fwi.io.formats.common.variables import Variables
from fwi.io.layouts.scan import find_positions
from fwi.io.sources import Sinogram

_AXES = ("flash", "receiver", "time")


def recording_from_variables(variables: Variables, hints: Sinogram) -> Recording:
    """Find a photoacoustic scan's traces and receivers among a file's arrays."""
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
