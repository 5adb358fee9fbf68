"""A simulation that steps only around its object."""

import logging
from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from fwi.acoustics.discretisation import Discretisation
from fwi.acoustics.simulation.setup import band_of
from fwi.acoustics.wave.clock import LEAD_STEPS
from fwi.acoustics.wave.domain import ACCURATE
from fwi.acoustics.wave.ring import DIRECT_WORK, RingChoice, VirtualRing
from fwi.core.scan import Scan
from fwi.core.spectrum import falling_edge

log = logging.getLogger(__name__)

# The ring is taken if it leaves less than this share of the work, and its error is allowed.
_WORTHWHILE, _ERROR = 0.6, 0.005


def enclosed(
    whole: Discretisation,
    scan: Scan,
    cells: np.ndarray,
    choice: RingChoice,
    on_gpu: bool,
    tolerance: float | None = None,
) -> Discretisation:
    """Shrink to a virtual ring around some cells, where that is possible and wanted."""
    domain, time, ring = whole.domain, scan.axis, None
    if domain.correction == "warp":
        ring = VirtualRing.around(cells, domain.grid, scan, choice, on_gpu)
    if ring is None:
        if choice == "always":
            log.warning(
                "There is no virtual ring: it needs 2D, `time_correction: warp`, an object, and "
                "room for a circle between that and the elements."
            )
        return whole
    inside = whole.inside(ring, None if tolerance else ACCURATE[2])
    steps = inside.steps_for(time)
    work = inside.domain.grid.cells * steps + ring.work(time, band_of(domain)[1], steps, 1.0)
    work += DIRECT_WORK * scan.firing.emitters.shape[1] * len(scan.receivers) * time.count
    usual = domain.grid.cells * (whole.steps_for(time) + LEAD_STEPS)
    pays = work < _WORTHWHILE * usual and (tolerance or 1) > _ERROR
    return inside if pays or choice == "always" else whole


def in_band(scan: Scan, band: tuple[float, float]) -> Scan:
    """Filter a scan's pulses as the solver does.

    A direct wave must have the scattered wave's band, or the two would not cancel in a shadow.
    """
    time = scan.axis
    size = next_fast_len(2 * time.count, real=True)
    kept = falling_edge(rfftfreq(size, time.step), *band)
    pulses = irfft(rfft(scan.sent, size) * kept, size)[:, : time.count]
    return replace(scan, pulse=pulses[0] if len(pulses) == 1 else pulses, impulse_response=None)
