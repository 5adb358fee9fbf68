"""Coded shots, such as Hadamard's, turned into those of single emitters.

Every path of a coded shot is mixed with one through the object, so the model has nothing to be
fitted to. Apart, they are an ordinary scan.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fwi.core.scan import RECORDINGS, Scan
from fwi.core.traces import Traces, existing

# Decoding may make the noise uneven by this factor, and hold this many values.
_WORST_CONDITION, _MOST_VALUES = 10.0, 5e8


def decoded(scan: Scan) -> Scan:
    """The scan itself, unless its weights alone can be undone."""
    weights, firing = scan.transmit_weights, scan.firing
    if (
        weights is None
        or firing.is_single
        or np.ptp(firing.delays)
        or scan.shots < weights.shape[1]
    ):
        return scan
    coded = {name: values for name in RECORDINGS if (values := getattr(scan, name)) is not None}
    size = sum(np.prod(values.shape, dtype=float) for values in coded.values())
    if size > _MOST_VALUES or np.linalg.cond(weights) > _WORST_CONDITION:
        return scan
    inverse = np.linalg.pinv(weights)
    apart: dict[str, Any] = {name: _apart(values, inverse) for name, values in coded.items()}
    if any(values is None for values in apart.values()):
        return scan
    delays = np.where(np.eye(weights.shape[1]) > 0, firing.delays[0, 0], np.nan)
    apart["transmit_delays"] = delays if firing.delays.any() else None
    return replace(scan, transmit_weights=None, start_times=None, **apart)


def _apart(coded: Traces, inverse: np.ndarray) -> np.ndarray | None:
    """None if a shot is dead, or lacks receivers that others have."""
    heard, first = existing(coded, 0)
    held = np.full(coded.shape, np.nan, np.complex64 if np.iscomplexobj(first) else np.float32)
    for shot in range(len(held)):
        own, rows = existing(coded, shot)
        if not (np.array_equal(own, heard) and rows.any()):
            return None
        held[shot, heard] = rows
    for receiver in heard:
        held[: len(inverse), receiver] = inverse @ held[:, receiver]
    return held[: len(inverse)]
