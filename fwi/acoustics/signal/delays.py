"""Time shifts between traces, to a fraction of a sample, by cross-correlation."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

_UPSAMPLING = 4
_NEWTON_STEPS = 3


@dataclass(frozen=True, eq=False)
class Correlation:
    """Of each trace with its reference. Lags are in samples, positive where the trace is later."""

    cross: np.ndarray
    omega: np.ndarray
    size: int
    norms: np.ndarray

    @classmethod
    def of(cls, traces: np.ndarray, references: np.ndarray) -> "Correlation":
        size = 2 * next_fast_len(traces.shape[-1], real=True)
        cross = rfft(traces, size) * rfft(references, size).conj()
        cross[..., [0, -1]] = 0
        norms = np.linalg.norm(traces, axis=-1) * np.linalg.norm(references, axis=-1)
        return cls(cross, 2 * np.pi * np.arange(cross.shape[-1]) / size, size, norms)

    def derivative(self, lags: np.ndarray, order: int = 0) -> np.ndarray:
        """The band-limited correlation at these lags, or a derivative of it."""
        return 2 / self.size * (self._turned(lags) @ (1j * self.omega) ** order).real

    def _turned(self, lags: np.ndarray) -> np.ndarray:
        return self.cross * np.exp(1j * self.omega * lags[..., None])

    def coefficient(self, lags: np.ndarray) -> np.ndarray:
        return self.derivative(lags) / np.maximum(self.norms, 1e-300)

    def peak(self, near: np.ndarray | float = 0.0, reach: float = np.inf) -> np.ndarray:
        """The lag of the highest peak within `reach` of `near`."""
        count = _UPSAMPLING * self.size
        grid = np.fft.fftfreq(count, 1 / self.size)
        allowed = np.abs(grid - np.asarray(near)[..., None]) <= max(reach, 1 / _UPSAMPLING)
        lags = grid[np.where(allowed, irfft(self.cross, count), -np.inf).argmax(axis=-1)]
        for _ in range(_NEWTON_STEPS):
            turned = self._turned(lags)
            slope, bend = -turned.imag @ self.omega, -turned.real @ self.omega**2
            step = np.divide(slope, -bend, out=np.zeros_like(slope), where=bend < 0)
            lags = lags + np.clip(step, -0.5 / _UPSAMPLING, 0.5 / _UPSAMPLING)
        return lags


def shifted(signals: np.ndarray, lags: np.ndarray | float) -> np.ndarray:
    """Signals delayed by `lags` samples. What leaves the axis is lost."""
    count = signals.shape[-1]
    size = next_fast_len(2 * count + int(np.abs(lags).max()), real=True)
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(size) * np.asarray(lags)[..., None])
    return irfft(rfft(signals, size) * turn, size)[..., :count]
