"""The ways in which real scans are damaged, each as a function of a clean scan."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

import fwi
from fwi.acoustics.signal.delays import shifted


def _missing(scan: fwi.Scan, rng: np.random.Generator) -> fwi.Scan:
    lost = rng.random((*scan.distances.shape, 1)) < 0.1
    return replace(scan, traces=np.where(lost, np.nan, scan.traces))


def _gains(scan: fwi.Scan, rng: np.random.Generator) -> fwi.Scan:
    gains = (np.exp(0.2 * rng.standard_normal(count)) for count in scan.distances.shape)
    return replace(scan, traces=scan.traces * np.outer(*gains)[..., None])


def _shuffled(scan: fwi.Scan, rng: np.random.Generator) -> fwi.Scan:
    order = rng.permutation(len(scan.receivers))
    return replace(scan, receivers=scan.receivers[order], traces=scan.traces[:, order])


DAMAGE: dict[str, Callable[[fwi.Scan, np.random.Generator], fwi.Scan]] = {
    "clean": lambda scan, rng: scan,
    "no pulse": lambda scan, rng: replace(scan, pulse=None),
    "10 % missing": _missing,
    "gains spread by 20 %": _gains,
    "traces scaled by 1e-14": lambda scan, rng: replace(
        scan, traces=scan.traces * np.float32(1e-14)
    ),
    "receivers shuffled": _shuffled,
    "traces late by 3.4 samples": lambda scan, rng: replace(scan, traces=shifted(scan.traces, 3.4)),
    "clock off by 1 ms": lambda scan, rng: replace(scan, time=replace(scan.axis, start=1e-3)),
}
