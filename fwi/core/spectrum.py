"""This module has a smooth low-pass, and finds where in frequency a signal's energy lies."""

from dataclasses import dataclass

import numpy as np

from fwi.core.grid import TimeAxis


def falling_edge(x: np.ndarray, start: float, end: float) -> np.ndarray:
    """Return one below `start`, zero above `end`, and half a cosine between them."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip((x - start) / (end - start), 0, 1))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """An amplitude spectrum, at frequencies in Hz."""

    frequencies: np.ndarray
    amplitude: np.ndarray

    @classmethod
    def of(cls, signals: np.ndarray, time: TimeAxis) -> "Spectrum":
        """Return the root mean square spectrum of signals of shape (..., samples)."""
        size = 4 * time.count
        power = np.abs(np.fft.rfft(signals.reshape(-1, time.count), size)) ** 2
        return cls(np.fft.rfftfreq(size, time.step), np.sqrt(power.mean(axis=0)))

    @property
    def centre(self) -> float:
        """This is the mean frequency of the energy, in Hz."""
        return float(np.average(self.frequencies, weights=self.amplitude**2))

    def edges(self, level: float) -> tuple[float, float]:
        """Return the lowest and highest frequency with at least `level` times the peak."""
        strong = self.frequencies[self.amplitude >= level * self.amplitude.max()]
        return float(strong[0]), float(strong[-1])

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the amplitude at other frequencies, which is zero above the highest known one."""
        return np.interp(frequencies, self.frequencies, self.amplitude, right=0)
