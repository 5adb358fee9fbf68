"""From the solver's steps, and from a recording's samples, to the same band-limited traces.

A field that starts at rest is even in time, so both maps go through a cosine transform, and have
no edge at time zero to ring from.
"""

from collections.abc import Callable

import numpy as np

from fwi.acoustics.wave.clock import fade, stepped_frequency
from fwi.core.grid import TimeAxis
from fwi.core.spectrum import falling_edge

_ROLL_OFF = 0.15


class Passband:
    """Up to `highest`, and from `lowest` unless that is zero, at the times of `target`.

    `shape` is a further gain for each frequency, and the signals may last until `longest`.
    """

    def __init__(
        self,
        target: TimeAxis,
        lowest: float,
        highest: float,
        shape: Callable[[np.ndarray], np.ndarray] = np.ones_like,
        longest: float = 0.0,
    ) -> None:
        resolution = 1 / (3 * max(target.end, longest) + 60 / highest)
        self.frequencies = frequencies = np.arange(resolution / 2, highest, resolution)
        gain = 4 * resolution * falling_edge(frequencies, (1 - _ROLL_OFF) * highest, highest)
        if lowest:
            gain *= 1 - falling_edge(frequencies, 0, lowest)
        self._omega, gain = 2 * np.pi * frequencies, gain * shape(frequencies)
        self._synthesis = gain[:, None] * np.cos(np.outer(self._omega, target.times))

    def of_spectra(self, spectra: np.ndarray) -> np.ndarray:
        """(..., target), from the spectra (..., frequencies) of causal signals."""
        return spectra.real @ self._synthesis

    def of_samples(self, time: TimeAxis) -> np.ndarray:
        """(samples, target). What was recorded before the flash does not count."""
        widths = np.clip(time.times + time.step / 2, 0, time.step)
        return widths[:, None] * np.cos(np.outer(time.times, self._omega)) @ self._synthesis

    def of_steps(self, step: float, steps: int) -> np.ndarray:
        """(steps, target), for a solver that starts from p[-1] = 0 and p[0] = the pressure.

        That is an impulse at step -1. The field that starts at rest is its time derivative, and
        the step's error is removed as in wave/clock.py.
        """
        phases = np.outer(step * np.arange(1, steps + 1), stepped_frequency(self._omega, step))
        return fade(steps)[:, None] * (step**2 * self._omega * np.sin(phases)) @ self._synthesis
