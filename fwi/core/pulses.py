"""These are pulses to simulate with. Each starts at time zero and has a peak of about one."""

import numpy as np

from fwi.core.settings.units import in_si


def ricker(times: np.ndarray, frequency: float) -> np.ndarray:
    """Return the second derivative of a Gaussian, whose spectrum peaks at `frequency`, in Hz."""
    phase = (np.pi * (frequency * times - 1.3)) ** 2
    return (1 - 2 * phase) * np.exp(-phase)


def tone_burst(times: np.ndarray, frequency: float, cycles: float = 3.0) -> np.ndarray:
    """Return a sine wave under a Gaussian envelope, which is nearly zero before time zero.

    With u = frequency * t - 0.75 * cycles, the pulse is

        sin(2 pi u) exp(-(6 u / cycles)^2 / 2).

    So the envelope has the peak 1, which it reaches 4.5 standard deviations after time zero.

    Args:
        times: An array of the times at which to sample the pulse, in s.
        frequency: The sine's frequency in Hz, or a text with its unit.
        cycles: The number of periods in six standard deviations of the envelope. Fewer give a wider
            band.

    Returns:
        An array with the shape of `times`.

    Example:
        time = fwi.TimeAxis(0, "0.1 us", 2000)
        pulse = fwi.tone_burst(time.times, "500 kHz", cycles=2)
    """
    periods = in_si(frequency, "frequency", "frequency") * times - 0.75 * cycles
    return np.sin(2 * np.pi * periods) * np.exp(-0.5 * (6 * periods / cycles) ** 2)
