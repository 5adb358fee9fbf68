"""Pulses to simulate with. Each starts at time zero and has a peak of about one."""

import numpy as np

from fwi.core.settings.units import in_si


def ricker(times: np.ndarray, frequency: float) -> np.ndarray:
    """The second derivative of a Gaussian, whose spectrum peaks at `frequency`."""
    phase = (np.pi * (frequency * times - 1.3)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def tone_burst(times: np.ndarray, frequency: float, cycles: float = 3.0) -> np.ndarray:
    """A sine under a Gaussian whose six standard deviations span `cycles` periods."""
    periods = in_si(frequency, "frequency", "frequency") * times - 0.75 * cycles
    return np.sin(2 * np.pi * periods) * np.exp(-0.5 * (6 * periods / cycles) ** 2)
