"""What is most likely to be wrong with a scan of this kind, when its waves fit no model."""

from collections.abc import Iterator

import numpy as np

from fwi.core.scan import Scan
from fwi.core.traces import SparseTraces

_FEW_FREQUENCIES = 3
_FLAT = 0.02


def suspects(scan: Scan) -> str:
    """Sentences to end a message with, each after a space."""
    return "".join(f" {sentence}" for sentence in _suspects(scan))


def is_one_array(scan: Scan) -> bool:
    """Whether the elements lie on a line, or in 3D on a plane."""
    extents = np.linalg.svd(scan.elements - scan.elements.mean(axis=0), compute_uv=False)
    return bool(extents[-1] < _FLAT * extents[0])


def _suspects(scan: Scan) -> Iterator[str]:
    if is_one_array(scan):
        yield "A single flat array may record echoes alone, which hold little of the sound speed."
    if isinstance(scan.traces, SparseTraces):
        yield "If the receivers move with the shot, check scan.receive_offset."
    if scan.carrier:
        yield "Check scan.carrier too."
    if scan.time_gain is not None:
        yield "scan.time_gain must hold factors, not decibels."
    if scan.spectra is not None and scan.spectra.shape[2] < _FEW_FREQUENCIES:
        yield "So few frequencies seldom settle an image."
    has_reference = scan.water_traces is not None or scan.water_spectra is not None
    if not has_reference and not scan.firing.is_single:
        yield "Shots of several emitters may have no path in water alone: give scan.water_shot."
    elif not has_reference and scan.pulse is None and scan.spectra is None:
        yield "If no direct wave is whole and in water, give scan.pulse or scan.water_shot."
