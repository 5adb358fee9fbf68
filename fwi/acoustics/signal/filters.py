"""Zero-phase filtering onto a coarser time axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from fwi.core.grid import TimeAxis


@dataclass(frozen=True, eq=False)
class Resampler:
    """Filters signals and samples them on `target`, which may reach beyond their own axis."""

    target: TimeAxis
    size: int
    new_size: int
    gains: np.ndarray

    @classmethod
    def between(
        cls,
        source: TimeAxis,
        start: float,
        end: float,
        longest_step: float,
        response: Callable[[np.ndarray], np.ndarray],
    ) -> "Resampler":
        """`response` must vanish below the Nyquist frequency of `longest_step`."""
        span = max(end, source.end) - min(start, source.start)
        size = next_fast_len(int(1.5 * span / source.step) + 16, real=True)
        new_size = next_fast_len(int(np.ceil(size * source.step / longest_step)), real=True)
        step = size * source.step / new_size
        frequencies = rfftfreq(size, source.step)[: new_size // 2 + 1]
        shift = np.exp(2j * np.pi * frequencies * (start - source.start))
        target = TimeAxis(start, step, int((end - start) / step) + 1)
        return cls(target, size, new_size, response(frequencies) * shift * new_size / size)

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        spectra = rfft(signals, self.size)[..., : len(self.gains)]
        spectra *= self.gains.astype(spectra.dtype)
        return irfft(spectra, self.new_size)[..., : self.target.count]


def envelope(signals: np.ndarray) -> np.ndarray:
    return np.hypot(signals, quadrature(signals))


def quadrature(signals: np.ndarray) -> np.ndarray:
    """The Hilbert transform of signals that are zero outside their axis. It is antisymmetric."""
    count = signals.shape[-1]
    size = next_fast_len(2 * count, real=True)
    return irfft(-1j * rfft(signals, size), size)[..., :count]


def extent(pulses: np.ndarray, time: TimeAxis, level: float) -> tuple[float, float]:
    """The first and last time at which any pulse reaches `level` times the peak."""
    strength = np.abs(np.atleast_2d(pulses)).max(axis=0)
    strong = time.times[strength >= level * strength.max()]
    return float(strong[0]), float(strong[-1])
