"""The time axis or the grid of a file, completed or overridden by a config's keys."""

import logging

from fwi.core.grid import Grid, TimeAxis
from fwi.errors import InputError
from fwi.io.sources import MediumSource, TracesSource

log = logging.getLogger(__name__)


def time_axis(stated: TimeAxis | None, count: int, hints: TracesSource) -> TimeAxis:
    """Return the time axis of `count` samples, from the keys or else as the file has stated it."""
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


def medium_grid(
    shape: tuple[int, ...], spacing: tuple | None, origin: tuple | None, hints: MediumSource
) -> Grid:
    """Return a medium's grid, from the keys or else as the file has stated it.

    A grid with no origin is centred as k-Wave centres its own.
    """
    spacing = (hints.spacing,) if hints.spacing else spacing
    if spacing is None:
        raise InputError("it does not state its voxel size: give medium.spacing, such as `0.5 mm`")
    spacing = spacing * len(shape) if len(spacing) == 1 else spacing
    centred = tuple(-(n // 2) * h for n, h in zip(shape, spacing))
    return Grid(shape, spacing, hints.origin or origin or centred)
