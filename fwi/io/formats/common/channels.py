"""In some scans, each shot's channels are connected to other elements."""

from functools import partial

import numpy as np

from fwi.core.scan import Scan
from fwi.core.traces import SparseTraces, Traces
from fwi.errors import InputError


def moving_aperture(scan: Scan, channels: int, offset: int) -> np.ndarray:
    """Return each channel's receiver, with the shape (shots, channels).

    Channel k is the receiver that lies `offset` + k places after the shot's emitter.
    """
    if not scan.firing.is_single:
        raise InputError("scan.receive_offset needs shots of one emitter each")
    own = scan.distances.argmin(axis=1)[scan.firing.emitters]
    return (own + offset + np.arange(channels)) % len(scan.receivers)


def missing_aperture_error(channels: int, elements: int) -> InputError:
    return InputError(
        f"each shot has {channels} channels, but there are {elements} elements, and the file does "
        "not say which are heard. If they move with the shot, give scan.receive_offset: "
        f"{(elements - channels) // 2} stands for those opposite the emitter"
    )


def assign_to_elements(traces: Traces, elements: np.ndarray, count: int) -> SparseTraces:
    """Turn traces by channel into sparse traces by element, of which there are `count`.

    `elements` has the shape (shots, channels), and is negative for a channel that is not in use.
    """
    if elements.shape != traces.shape[:2] or elements.max() >= count:
        raise InputError(f"each of the {traces.shape[1]} channels must be one of {count} elements")
    present, (shot, channel) = np.zeros((len(elements), count), bool), np.nonzero(elements >= 0)
    present[shot, elements[shot, channel]] = True
    if present.sum() < len(shot):
        raise InputError("two channels of a shot are the same element")
    shape = len(elements), count, traces.shape[2]
    return SparseTraces(shape, present, partial(_in_order, traces, elements))


def _in_order(traces: Traces, elements: np.ndarray, shot: int) -> np.ndarray:
    order = np.argsort(elements[shot])
    rows = traces[shot][order[elements[shot, order] >= 0]]
    rows[~np.isfinite(rows).all(axis=1)] = 0  # and so it counts as dead
    return rows
