"""Waves in water, in closed form."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.special import j0, y0

from fwi.model.grid import TimeAxis
from fwi.model.scan import Scan
from fwi.model.traces import LazyTraces


def green(distances: np.ndarray, frequencies: np.ndarray, speed: float, ndim: int) -> np.ndarray:
    """The spectrum (..., frequencies) of a point source's wave, with NumPy's sign convention."""
    r = np.maximum(distances, 1e-9)[..., None]
    phase = 2 * np.pi * frequencies * r / speed
    if ndim == 3:
        return np.exp(-1j * phase) / (4 * np.pi * r)
    phase = np.where(frequencies > 0, phase, 1.0)
    return -0.25 * (y0(phase) + 1j * j0(phase)) * (frequencies > 0)


def water_traces(
    pulse: np.ndarray, time: TimeAxis, distances: np.ndarray, speed: float, ndim: int
) -> np.ndarray:
    """Traces (..., samples) at these distances from a point that emits `pulse`."""
    travel = int(distances.max(initial=0) / speed / time.step)
    size = next_fast_len(int(1.5 * time.count) + travel, real=True)
    spectrum = rfft(pulse, size)
    count = 1 + np.flatnonzero(np.abs(spectrum) >= 1e-5 * np.abs(spectrum).max())[-1]
    spectra = spectrum[:count] * green(distances, rfftfreq(size, time.step)[:count], speed, ndim)
    return irfft(spectra, size)[..., : time.count]


def scan_of_water(like: Scan) -> Scan:
    """The scan that these elements, as points, would make of water alone."""
    shape = len(like.emitters), len(like.receivers), like.axis.count
    return replace(like, traces=LazyTraces(shape, partial(_shot, like)))


def _shot(like: Scan, emitter: int) -> np.ndarray:
    pulse, distances = like.sent[emitter % len(like.sent)], like.distances[emitter]
    traces = water_traces(pulse, like.axis, np.maximum(distances, 1e-4), like.water, like.ndim)
    return traces.astype(np.float32)
