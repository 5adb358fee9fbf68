"""Finding the traces that cannot be trusted."""

from dataclasses import dataclass

import numpy as np

from fwi.errors import InputError
from fwi.model.traces import existing
from fwi.scanner.record import Record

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
    """Faults, each (shots, receivers). No trace has more than one."""

    missing: np.ndarray
    dead: np.ndarray
    clipped: np.ndarray
    noisy: np.ndarray

    @classmethod
    def of(cls, record: Record) -> "Quality":
        shape, in_time = record.raw.shape[:2], record.stored is not None
        missing, peak, noise = np.ones(shape, bool), np.zeros(shape), np.zeros(shape)
        extremes, repeats = np.zeros((2, 2, *shape))
        for shot in range(shape[0]):
            heard, stored = existing(record.raw, shot)
            if not len(heard):
                continue
            rows = record.unamplified(stored)
            missing[shot, heard] = False
            peak[shot, heard] = np.abs(rows).max(axis=1)
            if not in_time:
                continue
            peak[shot, heard] *= (stored != stored[:, :1]).any(axis=1)
            parts = np.array_split(rows, min(_SEGMENTS, rows.shape[1]), axis=1)
            noise[shot, heard] = np.sort([part.std(axis=1) for part in parts], axis=0)[1]
            for side, values in enumerate((stored.real, -stored.real)):
                extremes[side, shot, heard] = highest = values.max(axis=1)
                repeats[side, shot, heard] = (values == highest[:, None]).sum(axis=1)

        alive = peak > 0
        if not alive.any():
            raise InputError("every trace is missing or zero")
        usual_peak, usual_noise = np.median(peak[alive]), np.median(noise[alive])
        dead = ~missing & (~alive | _whole_elements(peak < _FAINT * usual_peak, alive))
        clipped = _at_limits(extremes, repeats, alive) & ~dead & in_time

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


def _at_limits(extremes: np.ndarray, repeats: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """An amplifier's limit shows as one extreme value that many samples share.

    In a symmetric scan whole traces share theirs, but each reaches it only once.
    """
    limits = extremes[:, alive].max(axis=1)
    reached = alive & (extremes >= (limits - 5e-4 * limits.sum())[:, None, None])
    counts = repeats[reached]
    return reached.any(axis=0) & bool(
        counts.max() >= 3 or (counts.mean() > 1.2 and len(counts) > 4)
    )


def _whole_elements(fault: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """All traces of the elements that show a fault in most of theirs."""
    rows, columns = (
        (fault & alive).sum(axis, keepdims=True) > 0.8 * alive.sum(axis, keepdims=True)
        for axis in (1, 0)
    )
    return rows | columns
