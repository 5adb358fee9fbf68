"""The scans that tools/zea_files.py has had zea write into tests/fixtures/zea."""

from functools import cache

import numpy as np

import fwi
from testbed import ROOT
from testbed.phantoms import blurred

FOLDER = ROOT / "tests" / "fixtures" / "zea"
FREQUENCY, COUNTS = 2e5, 2e4
CPU = fwi.Compute("cpu", threads=1)


@cache
def breast(frame):
    """It narrows from frame to frame."""
    return blurred(fwi.breast(2, 0.016 - 0.001 * frame, 0.9e-3, seed=3), 1.5)


def _scan(medium, elements, step):
    time, ring = fwi.TimeAxis(0, 1 / (6 * FREQUENCY), 72), fwi.ring(elements, 0.025)
    like = fwi.Scan(ring[::step], ring, time, fwi.tone_burst(time.times, FREQUENCY, 2))
    return fwi.simulate(medium, like, 0.9e-3, compute=CPU, virtual_ring="never")


@cache
def every_fourth():
    return _scan(breast(0), 40, 4)


@cache
def all_emit(frame):
    return _scan("water" if frame is None else breast(frame), 32, 1)


def opposite(scan):
    """(shots, channels): the half of the ring that faces each emitter."""
    count = len(scan.receivers)
    return (scan.distances.argmin(axis=1)[:, None] + count // 4 + np.arange(count // 2)) % count
