"""Finding the traces that cannot be trusted."""

from dataclasses import dataclass

import numpy as np

from fwi.errors import InputError
from fwi.model.traces import Traces

# A trace's noise is the root mean square of its quietest eighth but one.
_SEGMENTS = 8
# A peak must stand this far above a trace's own noise. Gaussian noise alone reaches about 4.
_LEAST_PEAK = 5.5
# A noisy trace has this many times the usual noise, and this share of the usual peak.
_NOISY = 6.0
_NOISY_SHARE = 0.03
# An element with under this share of the usual peak is dead, even if it is not zero.
_FAINT = 0.02


@dataclass(frozen=True, eq=False)
class Quality:
    """Faults, each (emitters, receivers). No trace has more than one."""

    missing: np.ndarray
    dead: np.ndarray
    clipped: np.ndarray
    noisy: np.ndarray

    @classmethod
    def of(cls, traces: Traces) -> "Quality":
        peak, noise, at_peak = (np.zeros(traces.shape[:2]) for _ in range(3))
        for emitter in range(traces.shape[0]):
            shot = np.asarray(traces[emitter], float)
            size = np.abs(shot)
            peak[emitter] = size.max(axis=1)
            at_peak[emitter] = (size == peak[emitter, :, None]).sum(axis=1)
            parts = np.array_split(
                np.nan_to_num(shot, posinf=0, neginf=0), min(_SEGMENTS, shot.shape[1]), axis=1
            )
            noise[emitter] = np.sort([part.std(axis=1) for part in parts], axis=0)[1]

        missing = ~np.isfinite(peak)
        alive = ~missing & (peak > 0)
        if not alive.any():
            raise InputError("every trace is missing or zero")
        usual_peak, usual_noise = np.median(peak[alive]), np.median(noise[alive])
        dead = ~missing & (~alive | _whole_elements(peak < _FAINT * usual_peak, alive))

        # An amplifier's limit shows as one extreme value that many samples share. In a
        # symmetric scan whole traces share theirs, but each reaches it only once.
        at_limit = alive & (peak >= 0.999 * peak[alive].max())
        clipped = (
            at_limit & ~dead & bool(at_peak[at_limit].max() >= 3 or at_peak[at_limit].mean() > 1.2)
        )

        loud = (noise > _NOISY * usual_noise) & (
            noise > _NOISY_SHARE * np.maximum(usual_peak, peak / 3)
        )
        drowned = peak < _LEAST_PEAK * noise
        if np.mean(drowned[alive]) < 0.5:
            loud |= _whole_elements(drowned, alive)
        return cls(missing, dead, clipped, loud & alive & ~dead & ~clipped)

    @property
    def usable(self) -> np.ndarray:
        return ~(self.missing | self.dead | self.clipped | self.noisy)


def _whole_elements(fault: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """All traces of the elements that show a fault in most of theirs."""
    rows, columns = (
        (fault & alive).sum(axis, keepdims=True) > 0.8 * alive.sum(axis, keepdims=True)
        for axis in (1, 0)
    )
    return rows | columns
