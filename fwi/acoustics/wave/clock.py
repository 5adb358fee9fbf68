"""Between a scan's time axis and the solver's steps, with the step's error removed.

At the angular frequency v, a leapfrog step of length dt solves the wave equation exactly for
w = (2 / dt) sin(v dt / 2), whatever the medium. So the source is given the spectrum S(w(v)),
and the traces are read back at v(w): the time-dispersion transforms of Koene et al. (2018).
With the k-space correction instead, w = v and the source is filtered by sinc(w dt).

Both maps are matrices, so their adjoints are their transposes.
"""

from dataclasses import dataclass

import numpy as np

from fwi.acoustics.wave.domain import Domain
from fwi.core.grid import TimeAxis
from fwi.core.spectrum import falling_edge

# The last steps are faded out, since a sudden end would ring back into the traces.
_FADE = 6
LEAD_STEPS = 12
"""Enough lead for a pulse that has little energy at the band's edge."""


@dataclass(frozen=True, eq=False)
class TimeDispersionTransform:
    to_steps: np.ndarray
    """(samples, steps): signals @ to_steps are the sources at each step."""
    to_samples: np.ndarray
    """(steps, samples): the field at each step @ to_samples are the traces."""

    @classmethod
    def between(
        cls, time: TimeAxis, domain: Domain, passband: float, stopband: float, lead: int = 0
    ) -> "TimeDispersionTransform":
        """Frequencies below `passband` are kept and those above `stopband` removed.

        The solver starts `lead` steps before `time` does, for the ringing of that filter.
        """
        dt = domain.step
        steps = count_steps(time, domain) + lead
        stopband = min(stopband, time.nyquist, 0.97 / (np.pi * dt))
        passband = min(passband, 0.97 * stopband)

        # The integrals over frequency repeat after 1 / resolution, which must outlast the run.
        resolution = 1 / (2.5 * steps * dt + 8 / (stopband - passband))
        true = 2 * np.pi * np.arange(resolution / 2, stopband, resolution)
        weight = 2 * resolution * falling_edge(true / (2 * np.pi), passband, stopband)
        if domain.correction == "warp":
            stepped = stepped_frequency(true, dt)
            source_gain = 1 / np.cos(stepped * dt / 2)  # dv / dw
        else:
            stepped, source_gain = true, np.sinc(true * dt / np.pi)

        def waves(times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
            phase = np.outer(times, frequencies)
            return np.hstack([np.cos(phase), np.sin(phase)])

        at_samples = waves(time.times - time.start + lead * dt, true)
        at_steps = waves(dt * np.arange(steps), stepped)
        return cls(
            time.step * (at_samples * np.tile(weight * source_gain, 2)) @ at_steps.T,
            dt * fade(steps)[:, None] * (at_steps * np.tile(weight, 2)) @ at_samples.T,
        )

    @property
    def steps(self) -> int:
        return len(self.to_samples)


def stepped_frequency(true: np.ndarray, step: float) -> np.ndarray:
    """v(w)."""
    return 2 / step * np.arcsin(true * step / 2)


def fade(steps: int) -> np.ndarray:
    return falling_edge(np.arange(steps), steps - 1 - _FADE, steps)


def count_steps(time: TimeAxis, domain: Domain) -> int:
    return int(np.ceil(time.duration / domain.step)) + 1 + _FADE


def sampling_stride(domain: Domain, highest_frequency: float) -> int:
    """Every how many steps a product of two fields must be summed to give its whole integral."""
    turn = np.pi * highest_frequency * domain.step
    half_phase = np.arcsin(min(turn, 1)) if domain.correction == "warp" else turn
    return max(1, int(np.pi / (2 * half_phase)))
