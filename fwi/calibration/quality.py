"""Finding the traces that cannot be trusted."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fwi.backend.threads import thread_map
from fwi.calibration.record import Record
from fwi.core.traces import existing, row_blocks
from fwi.errors import InputError
from fwi.io.cache import cached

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
        shape, in_time = record.raw.shape, record.stored is not None
        measure = cached("quality", partial(_measured, record), shape, np.array(shape))
        measures = np.stack(thread_map(measure, range(shape[0])), axis=1)
        (present, peak, noise), extremes, repeats = np.split(measures, [3, 5])
        missing = present == 0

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


def _measured(record: Record, shot: int) -> np.ndarray:
    """For each receiver: whether it has a trace; its peak and its noise; how far the stored values
    reach upwards and downwards; and how often they get there."""
    (heard, whole), found = existing(record.raw, shot), np.zeros((7, record.raw.shape[1]))
    for part in row_blocks(whole):
        stored, rows = whole[part], record.unamplified(whole[part], np.float32)
        peak = np.abs(rows).max(axis=1)
        measures = [np.ones(len(rows)), peak]
        if record.stored is not None:
            ends = stored.real.max(axis=1), stored.real.min(axis=1)
            noise = peak * _quiet_level(rows / np.where(peak, peak, 1)[:, None])
            varies = (stored != stored[:, :1]).any(axis=1)
            measures[1:] = peak * varies, noise, ends[0], -ends[1]
            measures += [(stored.real == end[:, None]).sum(axis=1, dtype=np.int32) for end in ends]
        found[: len(measures), heard[part]] = measures
    return found


def _quiet_level(rows: np.ndarray) -> np.ndarray:
    parts = np.array_split(rows, min(_SEGMENTS, rows.shape[1]), axis=1)
    centred = (part - part.mean(axis=1, keepdims=True) for part in parts)
    powers = [np.vecdot(part, part).real / part.shape[1] for part in centred]
    return np.sqrt(np.sort(powers, axis=0)[1])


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
