"""A scan as one level sees it: band-limited, resampled, and scaled to order one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.acoustics.signal.filters import Resampler, extent
from fwi.acoustics.signal.shots import Sources
from fwi.acoustics.wave.water import water_shot
from fwi.calibration.preparation import CalibratedScan
from fwi.core.grid import TimeAxis
from fwi.core.pulses import ricker
from fwi.core.scan import Scan
from fwi.core.spectrum import falling_edge
from fwi.core.traces import Additions, SparseTraces, Traces, blocks_of, existing
from fwi.io.cache import cached
from fwi.parallel.workers import Workers
from fwi.solve.encodings import Shot
from fwi.ultrasound.delays import Delays
from fwi.ultrasound.settings import Level, Settings

LINE_SHARE = 0.85
"""A level uses a scan's spectra up to this share of the frequency at which its band ends."""

_OVERSAMPLING = 1.25
_ROLL_OFF = 0.3
# Whitening treats anything under this share of the spectrum's peak as if it had that much.
_WHITENING_FLOOR = 0.15
# After this many crossings of the array, only weak multiple scattering is left.
_CROSSINGS = 1.35
# Shots that hear less than this share of the receivers are solved for their own alone.
_SPARSE = 0.4


@dataclass(frozen=True, eq=False)
class Observations:
    time: TimeAxis
    highest: float
    """The frequency at which the band ends."""
    sources: Sources
    array: Scan
    """The elements and their shots, with nothing recorded."""
    traces: SparseTraces
    """The usable traces; or the real and then the imaginary parts of spectra."""
    window: np.ndarray
    """Weights on the samples, for predicted and observed traces alike."""
    noise: float
    """The energy that noise adds to a trace."""
    closing: np.ndarray | None = None
    """For a gate: the time at which each pair's weight has fallen to a half."""
    transform: np.ndarray | None = None
    """For spectra: the matrix that takes predicted traces to them, window included."""
    lines: np.ndarray | None = None
    """For spectra: which of the scan's frequencies the level has."""
    delays: Delays = field(default_factory=Delays)

    @classmethod
    def of(
        cls, prepared: CalibratedScan, level: Level, settings: Settings, longest: float = np.inf
    ) -> "Observations":
        """`longest` is the longest path that counts, if the object's size limits that."""
        highest = level.frequency
        if prepared.scan.spectra is not None:
            return cls._of_spectra(prepared, highest, settings)
        scan, band, source = prepared.scan, prepared.band, prepared.source
        lowest = settings.processing.band[0] if settings.processing.band else 0.0

        def response(frequencies: np.ndarray) -> np.ndarray:
            amplitude = band.spectrum.at(frequencies)
            floor = max(_WHITENING_FLOOR * amplitude[frequencies < highest].max(), 4 * band.noise)
            gain = np.hypot(amplitude, floor) ** -settings.whitening / band.amplitude
            gain *= falling_edge(frequencies, (1 - _ROLL_OFF) * highest, highest)
            cut = max(lowest, min(prepared.cut_off, highest / 2))
            return gain * (1 - falling_edge(frequencies, cut / 2, cut)) if cut else gain

        # The filter has zero phase, so it rings before the pulse and after the last arrival.
        ringing = 1.5 / min(_ROLL_OFF * highest, lowest or np.inf)
        onset, tail = extent(scan.sent, scan.axis, 0.02)
        tail += scan.firing.delays.max()
        record, cuts = source.record.time, source.cuts(prepared.instrument)
        longest = min(longest, _CROSSINGS * source.paths.longest.max())
        end = min(record.end, tail + longest / scan.water)
        is_cut, delays = bool(cuts[0].any() or cuts[1].any()), Delays()
        if settings.encoding == "delayed" and settings.can_encode(level.misfit) and not is_cut:
            crossing = source.paths.longest.max() / scan.water
            delays = Delays.within(settings.delay, end - tail, record.end - tail, crossing)
        end += delays.record
        longest_step = 1 / (2 * _OVERSAMPLING * highest)
        span = onset - ringing, max(end + 0.2 * ringing, min(tail + ringing, scan.axis.end))
        resampler = Resampler.between(scan.axis, *span, longest_step, response)
        time, gate = resampler.target, settings.processing.gate

        last = end if cuts[1].any() else end + 0.2 * ringing + time.step
        window = falling_edge(time.times, end - 0.3 * ringing, last)
        if cuts[0].any():
            window *= 1 - falling_edge(time.times, record.start, record.start + 0.3 * ringing)
        frequencies = np.linspace(0, min(highest, record.nyquist), 200)
        power = (source.record.noise.at(frequencies) * response(frequencies)) ** 2
        variance = power.mean() * frequencies[-1] / record.nyquist
        variance /= prepared.instrument.terms["scale"][0] ** 2
        if prepared.instrument.spreading != scan.ndim:
            usual = np.median(source.paths.longest[prepared.usable])
            variance *= usual * scan.water / min(band.spectrum.centre, highest)
        arrival = onset + scan.firing.delays.max(axis=1, keepdims=True)
        return cls(
            time,
            highest,
            Sources(resampler(scan.sent), time.step, scan.firing),
            scan.bare,
            _mapped(prepared, scan.recorded, time.count, resampler),
            window,
            float(variance * np.sum(window[time.times > onset] ** 2)),
            None if gate is None else arrival + source.paths.longest / scan.water + gate,
            delays=delays,
        )

    @classmethod
    def _of_spectra(
        cls, prepared: CalibratedScan, highest: float, settings: Settings
    ) -> "Observations":
        """A short pulse stands for the source, and the transform divides its spectrum out."""
        scan, frequencies = prepared.scan, prepared.scan.frequencies
        assert scan.spectra is not None and frequencies is not None
        low, high = settings.processing.band or (0.0, np.inf)
        lines = (frequencies >= low) & (frequencies <= min(1.001 * LINE_SHARE * highest, high))
        used, ringing = frequencies[lines], 1.5 / (_ROLL_OFF * highest)

        end = _CROSSINGS * prepared.source.paths.longest.max() / scan.water + ringing
        step = 1 / (2 * _OVERSAMPLING * highest)
        time = TimeAxis(-ringing, step, int((end + scan.firing.delays.max() + ringing) / step))
        fine = TimeAxis(-2.6 / highest, step / 4, 64)
        edge = partial(falling_edge, start=(1 - _ROLL_OFF) * highest, end=highest)
        resampler = Resampler.between(fine, time.start, time.end, step, edge)
        time, pulse = resampler.target, resampler(ricker(fine.times - fine.start, highest / 2))
        window = falling_edge(time.times, time.end - ringing, time.end)

        # A line source's wave falls as the root of the frequency, which is evened out.
        weights = prepared.band.spectrum.at(used) ** (1 - settings.whitening)
        weights *= (used / highest) ** ((3 - scan.ndim) / 2)
        turns = np.exp(-2j * np.pi * np.outer(time.times, used))
        transform = _parts(window[:, None] * turns / (pulse @ turns) * weights)
        return cls(
            time,
            highest,
            Sources(pulse[None], time.step, scan.firing),
            scan.bare,
            _mapped(prepared, scan.spectra, 2 * len(used), partial(_weighted, lines, weights)),
            window,
            0.0,
            transform=transform,
            lines=lines,
        )

    @property
    def usable(self) -> np.ndarray:
        """(shots, receivers)."""
        return self.traces.present

    @property
    def live(self) -> np.ndarray:
        """The shots that have a trace."""
        return np.flatnonzero(self.usable.any(axis=1))

    def energy(self, pairs: np.ndarray) -> float:
        """Half the squared norm of these pairs' traces, estimated from a few shots."""
        shots = self.live[evenly_spaced_indices(len(self.live), 16)].tolist()
        sums = [np.sum(self.traces.rows(s)[pairs[s, self.usable[s]]] ** 2) for s in shots]
        return len(self.live) * np.mean(sums) / 2

    @property
    def passband(self) -> tuple[float, float]:
        """What the solver must keep, and from where it may drop everything."""
        return self.highest, 0.96 * _OVERSAMPLING * self.highest

    @property
    def size(self) -> int:
        """The number of values in all traces."""
        return int(self.usable.sum()) * self.traces.shape[2]

    @cached_property
    def is_sparse(self) -> bool:
        return bool(self.usable.sum(axis=1).max() < _SPARSE * self.usable.shape[1])

    def shared(self, shot: Shot) -> np.ndarray:
        """A receiver counts only if it has a trace from every member of the shot."""
        return np.flatnonzero(self.usable[shot.members].all(axis=0))

    def heard(self, shots: Sequence[Shot]) -> np.ndarray:
        """The receivers that the solver must record."""
        if not self.is_sparse:
            return np.arange(self.usable.shape[1])
        return np.unique(np.concatenate([self.shared(shot) for shot in shots]))

    def weights(self, shot: Shot, samples: int) -> np.ndarray:
        """On the samples of a shot's traces, whose number depends on its delays."""
        if self.transform is not None:
            return np.ones(1)
        window = np.pad(self.window, (samples, 0), constant_values=1)[-samples:]
        if self.closing is None:
            return window
        (member,) = shot.members
        late = (self.time.times - self.closing[member, self.shared(shot), None]) * self.highest
        return window * falling_edge(late, -1, 1)

    def transformed(self, traces: np.ndarray) -> np.ndarray:
        """Traces, or their first samples, in the form of the data."""
        return traces if self.transform is None else traces @ self.transform[: traces.shape[1]]

    def observed(self, shot: Shot, samples: int) -> np.ndarray:
        """What the shared receivers would have recorded. It reads one member at a time."""
        shared, count = self.shared(shot), self.traces.shape[2]
        total = np.zeros((len(shared), samples), np.float32)
        for member, sign, delay in zip(shot.members.tolist(), shot.signs, shot.delays):
            heard, rows = existing(self.traces, member)
            rows = rows if len(heard) == len(shared) else rows[np.searchsorted(heard, shared)]
            part = total[:, delay : delay + count]
            (np.add if sign > 0 else np.subtract)(part, rows[:, : part.shape[1]], out=part)
        return total

    @cached_property
    def _water(self) -> Scan:
        pulses = self.sources.pulses
        return replace(self.array, time=self.time, pulse=pulses[0] if len(pulses) == 1 else pulses)

    def direct(self, shot: int, receivers: np.ndarray) -> np.ndarray:
        """The traces that water alone would give, in closed form."""
        return water_shot(self._water, shot, receivers)

    def scattered(self, silent: int) -> "Observations":
        """Less the direct waves. Nothing is scattered into the first `silent` samples."""
        rows = partial(_scattered, self, silent if self.transform is None else 0)
        return replace(self, traces=replace(self.traces, rows=rows))

    def plus(self, additions: Additions, usable: np.ndarray | None = None) -> "Observations":
        """`additions` are traces. Pairs that only the new `usable` has start from zero."""
        usable = self.usable if usable is None else usable
        parts = {shot: (r, self.transformed(rows)) for shot, (r, rows) in additions.items()}
        rows = partial(_added, self.traces, usable, parts)
        return replace(self, traces=SparseTraces(self.traces.shape, usable, rows))

    def held_by(self, workers: Workers, scan: Scan) -> "Observations":
        """`scan` is what they are made from."""
        shape = *self.usable.shape, scan.axis.count
        make = cached("level", self.traces.rows, shape, self.usable)
        rows = workers.hold(make, len(self.usable))
        return replace(self, traces=replace(self.traces, rows=rows))

    def held_again(self, workers: Workers) -> "Observations":
        """Return the same data, on workers that have held others since."""
        rows = workers.hold(self.traces.rows, len(self.usable))
        return replace(self, traces=replace(self.traces, rows=rows))


def _parts(spectra: np.ndarray) -> np.ndarray:
    return np.hstack([spectra.real, spectra.imag])


def _weighted(lines: np.ndarray, weights: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    return _parts(spectra[:, lines] * weights)


def _mapped(
    prepared: CalibratedScan,
    traces: Traces,
    count: int,
    function: Callable[[np.ndarray], np.ndarray],
) -> SparseTraces:
    usable = prepared.usable
    return SparseTraces((*usable.shape, count), usable, partial(_applied, traces, function))


def _applied(traces: Traces, function: Callable[[np.ndarray], np.ndarray], shot: int) -> np.ndarray:
    return np.concatenate([*map(function, blocks_of(traces, shot))], dtype=np.float32)


def _scattered(data: Observations, silent: int, shot: int) -> np.ndarray:
    rows, heard = data.traces.rows(shot), np.flatnonzero(data.usable[shot])
    if len(heard):
        rows = (rows - data.transformed(data.direct(shot, heard))).astype(np.float32)
        rows[:, :silent] = 0
    return rows


def _added(traces: SparseTraces, usable: np.ndarray, additions: Additions, shot: int) -> np.ndarray:
    place = np.cumsum(usable[shot]) - 1
    rows = np.zeros((place[-1] + 1, traces.shape[2]), np.float32)
    rows[place[traces.present[shot]]] = traces.rows(shot)
    if shot in additions:
        receivers, values = additions[shot]
        rows[place[receivers], : values.shape[1]] += values
    return rows
