"""A scan as one level sees it: band-limited, resampled, and scaled to order one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.acoustics.signal.shots import Sources
from fwi.acoustics.wave.water import water_shot
from fwi.calibration.preparation import CalibratedScan
from fwi.core.grid import TimeAxis
from fwi.core.readout import Readout
from fwi.core.scan import Scan
from fwi.core.traces import Additions, SparseTraces, Traces, blocks_of, existing
from fwi.io.cache import cached
from fwi.parallel.workers import Workers
from fwi.solve.encodings import Shot
from fwi.ultrasound.delays import Delays

LINE_SHARE = 0.85
"""A level uses a scan's spectra up to this share of the frequency at which its band ends."""

OVERSAMPLING = 1.25
"""A level's Nyquist frequency is this multiple of the frequency at which its band ends."""
ROLL_OFF = 0.3
"""The band fades out over this share of its width."""
CROSSINGS = 1.35
"""After this many crossings of the array, only weak multiple scattering is left."""
# Shots that hear less than this share of the receivers are solved for their own alone.
_SPARSE = 0.4


@dataclass(frozen=True, eq=False)
class Observations(ABC):
    """A level's data, which are traces or spectra. Either kind answers the same questions."""

    time: TimeAxis
    highest: float
    """The frequency at which the band ends."""
    sources: Sources
    array: Scan
    """The elements and their shots, with nothing recorded."""
    traces: SparseTraces
    """The usable data, as real values."""
    readout: Readout
    """The linear map from the solver's traces to such values."""
    noise: float = 0.0
    """The energy that noise adds to a trace."""
    delays: Delays = field(default_factory=Delays)

    @abstractmethod
    def weights(self, shot: Shot, samples: int) -> np.ndarray:
        """Return the factors on the values of a shot that lasts so many samples."""

    @abstractmethod
    def width(self, samples: int) -> int:
        """Count the values that a trace of so many samples gives."""

    @abstractmethod
    def silenced(self, rows: np.ndarray, samples: int) -> np.ndarray:
        """Remove what lies in the first samples, as far as the values can tell that."""

    @abstractmethod
    def for_calibration(self, values: np.ndarray) -> tuple[np.ndarray, TimeAxis | None]:
        """Return values as the calibration holds them, and their time axis if they have one."""

    @abstractmethod
    def analytic(self, data: np.ndarray) -> np.ndarray:
        """Return the calibration's form of the data as complex numbers, which have a phase."""

    @property
    def is_gated(self) -> bool:
        """Whether the weights differ from pair to pair, so that shots must fire one at a time."""
        return False

    @property
    def first_noise(self) -> float:
        """At a level's start, a residual above this share of the data is taken for signal."""
        return np.inf

    @property
    def usable(self) -> np.ndarray:
        """Whether each shot has a usable trace at each receiver."""
        return self.traces.present

    @property
    def live(self) -> np.ndarray:
        """The shots that have a trace."""
        return np.flatnonzero(self.usable.any(axis=1))

    def energy(self, pairs: np.ndarray) -> float:
        """Return half the squared norm of these pairs' traces, estimated from a few shots."""
        shots = self.live[evenly_spaced_indices(len(self.live), 16)].tolist()
        sums = [np.sum(self.traces.rows(s)[pairs[s, self.usable[s]]] ** 2) for s in shots]
        return len(self.live) * np.mean(sums) / 2

    @property
    def passband(self) -> tuple[float, float]:
        """The frequencies that the solver must keep, and from which it may drop everything."""
        return self.highest, 0.96 * OVERSAMPLING * self.highest

    @property
    def size(self) -> int:
        """The number of values in all traces."""
        return int(self.usable.sum()) * self.traces.shape[2]

    @cached_property
    def is_sparse(self) -> bool:
        """Whether every shot hears so few receivers that the solver records just those."""
        return bool(self.usable.sum(axis=1).max() < _SPARSE * self.usable.shape[1])

    def shared(self, shot: Shot) -> np.ndarray:
        """Return the receivers that have a trace from every member of the shot."""
        return np.flatnonzero(self.usable[shot.members].all(axis=0))

    def heard(self, shots: Sequence[Shot]) -> np.ndarray:
        """Return the receivers that the solver must record."""
        if not self.is_sparse:
            return np.arange(self.usable.shape[1])
        return np.unique(np.concatenate([self.shared(shot) for shot in shots]))

    def observed(self, shot: Shot, samples: int) -> np.ndarray:
        """Return what the shared receivers would have recorded. It reads one member at a time."""
        shared, count = self.shared(shot), self.traces.shape[2]
        total = np.zeros((len(shared), self.width(samples)), np.float32)
        for member, sign, delay in zip(shot.members.tolist(), shot.signs, shot.delays):
            heard, rows = existing(self.traces, member)
            rows = rows if len(heard) == len(shared) else rows[np.searchsorted(heard, shared)]
            part = total[:, delay : delay + count]
            rows = (
                rows[:, : part.shape[1]] if abs(sign) == 1 else abs(sign) * rows[:, : part.shape[1]]
            )
            (np.add if sign > 0 else np.subtract)(part, rows, out=part)
        return total

    @cached_property
    def _water(self) -> Scan:
        pulses = self.sources.pulses
        return replace(self.array, time=self.time, pulse=pulses[0] if len(pulses) == 1 else pulses)

    def direct(self, shot: int, receivers: np.ndarray) -> np.ndarray:
        """Return the traces that water alone would give, in closed form."""
        return water_shot(self._water, shot, receivers)

    def scattered(self, silent: int) -> Self:
        """Take the direct waves away. Nothing is scattered into the first `silent` samples."""
        rows = partial(_scattered, self, silent)
        return replace(self, traces=replace(self.traces, rows=rows))

    def plus(self, additions: Additions, usable: np.ndarray | None = None) -> Self:
        """Add traces to the data. Pairs that only the new `usable` has start from zero."""
        usable = self.usable if usable is None else usable
        parts = {shot: (r, self.readout(rows)) for shot, (r, rows) in additions.items()}
        rows = partial(_added, self.traces, usable, parts)
        return replace(self, traces=SparseTraces(self.traces.shape, usable, rows))

    def held_by(self, workers: Workers, scan: Scan) -> Self:
        """Make the data once from their `scan`, and keep them where the workers need them."""
        shape = *self.usable.shape, scan.axis.count
        make = cached("level", self.traces.rows, shape, self.usable)
        rows = workers.hold(make, len(self.usable))
        return replace(self, traces=replace(self.traces, rows=rows))

    def held_again(self, workers: Workers) -> Self:
        """Return the same data, on workers that have held others since."""
        rows = workers.hold(self.traces.rows, len(self.usable))
        return replace(self, traces=replace(self.traces, rows=rows))


def mapped_data(
    calibrated: CalibratedScan,
    count: int,
    function: Callable[[np.ndarray], np.ndarray],
) -> SparseTraces:
    """Return the scan's usable data through a function that gives so many values a trace."""
    usable, rows = calibrated.usable, partial(_applied, calibrated.scan.data, function)
    return SparseTraces((*usable.shape, count), usable, rows)


def _applied(traces: Traces, function: Callable[[np.ndarray], np.ndarray], shot: int) -> np.ndarray:
    return np.concatenate([*map(function, blocks_of(traces, shot))], dtype=np.float32)


def _scattered(data: Observations, silent: int, shot: int) -> np.ndarray:
    rows, heard = data.traces.rows(shot), np.flatnonzero(data.usable[shot])
    if len(heard):
        rows = (rows - data.readout(data.direct(shot, heard))).astype(np.float32)
        return data.silenced(rows, silent)
    return rows


def _added(traces: SparseTraces, usable: np.ndarray, additions: Additions, shot: int) -> np.ndarray:
    place = np.cumsum(usable[shot]) - 1
    rows = np.zeros((place[-1] + 1, traces.shape[2]), np.float32)
    rows[place[traces.present[shot]]] = traces.rows(shot)
    if shot in additions:
        receivers, values = additions[shot]
        rows[place[receivers], : values.shape[1]] += values
    return rows
