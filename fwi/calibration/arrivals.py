"""Finding the direct waves when neither pulse, speed nor time zero is known.

Traces that are moved back to their emitter at the right speed look alike. That gives the speed,
and their median a first pulse. Correlation with the pulse then finds each shot's own time zero.
Nothing here picks an onset, so a long chirp is as good as a burst.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import ifft, irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.acoustics.signal.delays import Correlation, shifted
from fwi.acoustics.signal.filters import envelope, extent
from fwi.acoustics.wave.water import near_limit
from fwi.calibration.instrument import Instrument, Lines, delaying
from fwi.calibration.pairs import MOST_PAIRS, Pairs, Paths, drawn, energy_of
from fwi.calibration.record import Record
from fwi.core.firing import Waveforms
from fwi.core.grid import TimeAxis
from fwi.core.scan import Scan
from fwi.core.spectrum import Spectrum, falling_edge

_SHOTS, _PER_SHOT, _LOOKED_AT, _TIMED = 16, 20, 96, 16
# Values in one evaluation of the model, which bounds the time of a fit.
_MOST_VALUES = 1.5e6
# The pulse is what stands this far above zero in the stacked envelope.
_PULSE_LEVEL = 0.015
# A trace whose envelope is this high at either end has had its wave cut.
_CUT = 0.3
# In periods. A shot that is further off than this gets its own time zero before it is windowed.
_LARGE_LAG = 0.3


@dataclass(frozen=True, eq=False)
class Search:
    """Where to look for direct waves."""

    nominal: Scan
    record: Record
    usable: np.ndarray
    paths: Paths
    has_object: bool
    lines: np.ndarray | None
    """The frequencies of a scan of spectra."""


@dataclass(frozen=True, eq=False)
class Gather:
    """A few whole traces of each of a few shots, on the paths most likely to be in water."""

    search: Search
    shot: np.ndarray
    receiver: np.ndarray
    rows: np.ndarray
    faintest: float = 0.0
    """A trace whose peak, less spreading, is below this holds no direct wave."""
    gate: np.ndarray | float = 1.0
    """Weights on the samples, which remove the pick-up."""

    @classmethod
    def of(cls, search: Search, faint_share: float) -> "Gather":
        live, parts = np.flatnonzero(search.usable.any(axis=1)), []
        for shot in live[evenly_spaced_indices(len(live), _SHOTS)].tolist():
            heard = np.flatnonzero(search.usable[shot])
            heard = heard[np.argsort(-search.paths.clearance[shot, heard], kind="stable")]
            heard = heard[evenly_spaced_indices(len(heard), _LOOKED_AT)]
            parts.append((np.full(len(heard), shot), heard, search.record.rows(shot, heard)))
        shots, receivers, rows = map(np.concatenate, zip(*parts))
        gather = cls(search, shots, receivers, rows)
        keep = np.ones(len(gather.shot), bool)
        if search.lines is None:
            gate = _pickup_gate(gather)
            gather = replace(gather, gate=gate, rows=gather.rows * gate)
            strength = gather._strength(gather.shot, gather.receiver, gather.rows)
            gather = replace(gather, faintest=faint_share * float(np.quantile(strength, 0.75)))
            whole = gather.audible(gather.shot, gather.receiver, gather.rows)
            keep = whole if whole.mean() > 0.05 else keep
        chosen = []
        most = int(np.clip(400 / search.nominal.firing.emitters.shape[1], 6, _PER_SHOT))
        for shot in np.unique(gather.shot[keep]):
            own = np.flatnonzero(keep & (gather.shot == shot))
            own = own[: max(len(own) // 3, 6)] if search.has_object else own
            chosen += own[evenly_spaced_indices(len(own), most)].tolist()
        return replace(
            gather, **{n: getattr(gather, n)[chosen] for n in ("shot", "receiver", "rows")}
        )

    def _strength(self, shot: np.ndarray, receiver: np.ndarray, rows: np.ndarray) -> np.ndarray:
        spreading = self.search.paths.shortest[shot, receiver] ** (
            (self.search.nominal.ndim - 1) / 2
        )
        return np.abs(rows).max(axis=1) * spreading

    def audible(self, shot: np.ndarray, receiver: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Which traces seem to hold a whole direct wave."""
        size, ends = np.abs(rows), max(rows.shape[1] // 50, 3)
        cut = np.hstack([size[:, :ends], size[:, -ends:]]).max(axis=1) > _CUT * size.max(axis=1)
        return (self._strength(shot, receiver, rows) > self.faintest) & ~cut

    def spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies of the band, and the traces' spectra there."""
        if self.search.lines is not None:
            return self.search.lines, self.rows
        time = self.search.record.time
        frequencies, spectra = rfftfreq(time.count, time.step), rfft(self.rows)
        power = (np.abs(spectra) ** 2 / (energy_of(spectra)[:, None] + 1e-300)).mean(axis=0)
        strong = (power > 0.03 * power.max()) & (frequencies > 0)
        return frequencies[strong], spectra[:, strong]

    def best_speed(self, slowest: float, fastest: float) -> tuple[float, float]:
        """The speed at which each shot's traces, moved back, are most alike; and how alike."""
        nominal, (frequencies, spectra) = self.search.nominal, self.spectra()
        points = _of_points(Instrument.ideal(nominal, Lines(np.ones((1, 1))), nominal.ndim))
        waves = points.responses(self.shot, self.receiver, frequencies).astype(np.complex64)
        lengths = nominal.distances[nominal.firing.emitters[self.shot], self.receiver[:, None]]
        spectra = (spectra / np.sqrt(energy_of(spectra)[:, None] + 1e-300)).astype(np.complex64)
        groups = [self.shot == shot for shot in np.unique(self.shot)]
        same = (self.shot[:, None] == self.shot) & ~np.eye(len(self.shot), dtype=bool)

        def likeness(slowness: float, in_phase: bool) -> float:
            model = (waves * delaying(lengths * (slowness - 1 / nominal.water), frequencies)).sum(1)
            back = _moved_back(spectra, model)
            back /= np.sqrt(energy_of(back)[:, None] + 1e-30)
            grams = (back[own] @ back[own].conj().T for own in groups)
            total = sum(np.sum((g.real if in_phase else np.abs(g)) ** 2) - len(g) for g in grams)
            return float(total / max(same.sum(), 1))

        def best(slownesses: np.ndarray, in_phase: bool) -> tuple[float, float]:
            # Where the paths are all equally long, the usual speed wins.
            slownesses = slownesses[slownesses > 0]
            values = np.array([likeness(slowness, in_phase) for slowness in slownesses])
            index = np.argmax(values - 0.02 * np.abs(np.log(slownesses * nominal.water)))
            return float(slownesses[index]), float(values[index])

        moveout = max(max(np.ptp(lengths[own]) for own in groups), 1e-6)
        cycle, width = 1 / (moveout * frequencies.mean()), 1 / slowest - 1 / fastest
        band = max(np.ptp(frequencies) / frequencies.mean(), 0.1)
        step = min(0.5 * cycle / band, width / 16)
        # A few frequencies have no envelope to speak of.
        in_phase = self.search.lines is not None
        step = min(step, cycle / 6) if in_phase else step
        coarse, alike = best(np.arange(1 / fastest, 1 / slowest + step / 2, step), in_phase)
        fine = best(coarse + step * np.linspace(-1, 1, 13 + 2 * int(8 * step / cycle)), True)
        return 1 / fine[0], max(alike, fine[1])

    def first_instrument(self, speed: float, given: Waveforms | None) -> Instrument:
        """Ideal elements, with the given pulse where the data have theirs, or else a rough one."""
        search = self.search
        rough = Instrument.ideal(search.nominal, Lines(np.ones((1, 1))), search.nominal.ndim)
        rough = rough.with_terms(slowness=np.array([1 / speed - 1 / search.nominal.water]))
        if search.lines is not None:
            back = _moved_back(
                self.rows, rough.responses(self.shot, self.receiver, search.lines).sum(1)
            )
            source = np.median(back.real, axis=0) + 1j * np.median(back.imag, axis=0)
            return replace(rough, pulses=Lines(source[None]), estimated="common")
        pulses = self._stack(_of_points(rough))
        if given is None:
            return replace(rough, pulses=pulses, estimated="common")
        found = replace(rough, pulses=given).with_terms(
            delay=np.array([_middle(pulses) - _middle(given)])
        )
        lags = _lags(found, search.record.time, self.shot, self.receiver, self.rows)[0]
        return found.with_terms(delay=found.terms["delay"] + np.median(lags))

    def _stack(self, rough: Instrument) -> Waveforms:
        time, arrivals = self.search.record.time, rough.arrivals(self.shot, self.receiver)
        lead = int(np.ptp(arrivals) / time.step) + time.count // 4
        size = 2 * next_fast_len((lead + time.count + time.count // 4) // 2 + 1, real=True)
        axis = TimeAxis(time.start - arrivals.min() - lead * time.step, time.step, size)
        frequencies = rfftfreq(size, time.step)[1:]
        model = rough.responses(self.shot, self.receiver, frequencies).sum(axis=1)
        model *= delaying(np.array(axis.start - time.start), frequencies)
        back = _moved_back(rfft(self.rows, size)[:, 1:], model)
        back = irfft(np.pad(back, [(0, 0), (1, 0)]), size) / time.step
        sizes = np.linalg.norm(back, axis=1, keepdims=True) + 1e-300
        back /= sizes

        # The reference is the trace that most others resemble, whatever their delay and sign.
        power = np.abs(rfft(back))
        pulse = back[np.argmax(power @ np.median(power, axis=0))]
        for _ in range(2):
            both = Correlation.of(np.array([back, -back]), pulse)
            lags = both.peak()
            flipped = both.coefficient(lags).argmax(axis=0)
            lags = lags[flipped, np.arange(len(back))]
            aligned = shifted(back * (1 - 2 * flipped[:, None]), np.median(lags) - lags)
            pulse = np.median(aligned, axis=0) * (1 if flipped.mean() <= 0.5 else -1)

        period = int(1 / (Spectrum.of(pulse, axis).centre * axis.step)) + 1
        strength = maximum_filter1d(np.abs(pulse), period)
        level = max(_PULSE_LEVEL * strength.max(), 2 * np.quantile(strength[strength > 0], 0.4))
        quiet, top = np.flatnonzero(strength < min(level, 0.3 * strength.max())), strength.argmax()
        first = max(max(quiet[quiet < top], default=0) - int(1.5 * period), 0)
        last = min(quiet[quiet > top], default=size) + 2 * period
        values = np.median(sizes) * pulse[None, first:last]
        return Waveforms(
            TimeAxis(axis.start + first * axis.step, axis.step, values.shape[1]), values
        )

    def direct_waves(self, rough: Instrument) -> tuple[Instrument, Pairs]:
        """Windows about the direct waves of all shots, and `rough` with the shots' large delays."""
        search = self.search
        if search.lines is not None:
            where = np.nonzero(drawn(search.nominal, search.usable))
            shots = np.unique(where[0]).tolist()
            rows = np.concatenate([search.record.rows(s, where[1][where[0] == s]) for s in shots])
            return rough, self._pairs(where, search.lines, rows, 0.0)

        assert isinstance(rough.pulses, Waveforms)
        time, pulses = search.record.time, rough.pulses
        spectrum = Spectrum.of(pulses.values, pulses.time)
        period, (start, end) = 1 / spectrum.centre, extent(pulses.values, pulses.time, 0.1)
        span = np.array([pulses.time.start, pulses.time.end])
        if not rough.estimated:
            span = np.array(extent(pulses.values, pulses.time, _PULSE_LEVEL))
            span += np.array([-2, 2]) * period
        # Wide faces' edges are heard early and late, and sideways a long tail is most of the wave.
        span += np.array([-0.5, 3]) * near_limit(search.nominal) / rough.water_speed
        length = np.ptp(span) + np.ptp(rough.arrivals(self.shot, self.receiver), axis=1).max()
        count = next_fast_len(int((length + 2 * period) / time.step) + 2, real=True)
        frequencies = rfftfreq(count, time.step)
        heard_up_to = Spectrum.of(self.rows, time).edges(0.2)[1]
        band = (frequencies > 0) & (frequencies < min(2 * heard_up_to, 0.999 * time.nyquist))
        band[1:3] = True
        paths = search.nominal.firing.emitters.shape[1]
        chosen = drawn(
            search.nominal, search.usable, min(MOST_PAIRS, _MOST_VALUES / band.sum() / paths)
        )

        delays, parts = np.zeros(len(chosen)), []
        for shot in np.flatnonzero(chosen.any(axis=1)).tolist():
            heard = np.flatnonzero(chosen[shot])
            same, rows = np.full(len(heard), shot), search.record.rows(shot, heard) * self.gate
            best = np.argsort(-search.paths.clearance[shot, heard], kind="stable")
            # The very clearest paths are also the most oblique, where wide elements are deaf.
            best = best[self.audible(same, heard, rows)[best]][: max(len(heard) // 3, 3)]
            if len(best):
                best = best[evenly_spaced_indices(len(best), _TIMED)]
                lags, alike = _lags(rough, time, same[best], heard[best], rows[best])
                lag = np.median(lags)
                least = max(_LARGE_LAG * period, 2 * np.median(np.abs(lags - lag)))
                if abs(lag) > least and np.median(alike) > 0.5:
                    delays[shot] = lag
            arrivals = rough.arrivals(same, heard) + delays[shot]
            first, last = arrivals.min(axis=1, keepdims=True), arrivals.max(axis=1, keepdims=True)
            whole = ((first + start >= time.start) & (last + end <= time.end))[:, 0]
            index = np.floor((first + span[0] - period / 2 - time.start) / time.step).astype(int)
            index = index + np.arange(count)
            times = time.start + time.step * index
            window = falling_edge(first + span[0] - times, -period / 2, period / 2)
            window *= falling_edge(times - last - span[1], -period / 2, period / 2)
            window *= (index >= 0) & (index < time.count)
            cut = window * np.take_along_axis(rows, index.clip(0, time.count - 1), axis=1)
            spectra = time.step * rfft(cut)[:, band] * delaying(times[:, 0], frequencies[band])
            whole &= cut.any(axis=1)
            parts.append(
                (same[whole], heard[whole], spectra[whole], (window**2).sum(axis=1)[whole])
            )
        shot_of, receiver_of, spectra, samples = map(np.concatenate, zip(*parts))
        noise = samples * time.step**2 * np.sum(search.record.noise.at(frequencies[band]) ** 2)
        pairs = self._pairs((shot_of, receiver_of), frequencies[band], spectra, noise)
        return rough.with_terms(shot_delays=delays), pairs

    def _pairs(
        self,
        where: tuple[np.ndarray, ...],
        frequencies: np.ndarray,
        spectra: np.ndarray,
        noise: np.ndarray | float,
    ) -> Pairs:
        search, (shot, receiver) = self.search, where
        clearance = search.paths.clearance[shot, receiver] if search.has_object else None
        return Pairs.of(search.nominal, (shot, receiver), frequencies, spectra, noise, clearance)


def _of_points(instrument: Instrument) -> Instrument:
    """Wide elements are deaf at some frequencies, where dividing by their waves leaves noise."""
    nominal = replace(instrument.nominal, emitter_aperture=None, receiver_aperture=None)
    return replace(instrument, nominal=nominal)


def _moved_back(spectra: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Spectra over their model, damped where several emitters' waves cancel."""
    power = np.abs(model) ** 2
    usual = uniform_filter1d(power, max(power.shape[1] // 20, 1), axis=1)
    return 1.1 * spectra * model.conj() / (power + 0.1 * np.abs(usual) + 1e-37)


def _middle(pulses: Waveforms) -> float:
    return float(np.average(pulses.time.times, weights=(pulses.values**2).sum(axis=0)))


def _lags(
    instrument: Instrument, time: TimeAxis, shot: np.ndarray, receiver: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How much later than the model each trace's envelope is, and how alike the two are."""
    size = next_fast_len(2 * time.count, real=True)
    spectra = rfft(rows, size)
    power = np.abs(spectra / np.abs(spectra).max(axis=1, keepdims=True).clip(1e-300)).mean(axis=0)
    band = np.flatnonzero(power[1:] > 0.05 * power.max()) + 1
    frequencies = rfftfreq(size, time.step)[band]
    model = instrument.responses(shot, receiver, frequencies) * instrument.sent(shot, frequencies)
    model = model.sum(axis=1) * delaying(np.array(-time.start), frequencies)
    cross = np.zeros((len(rows), 2 * size), complex)
    cross[:, band] = spectra[:, band] * model.conj()
    alike = np.abs(ifft(cross)) * 2 * size
    alike /= np.sqrt(energy_of(spectra[:, band]) * energy_of(model))[:, None] + 1e-300
    return np.fft.fftfreq(2 * size, 1 / (size * time.step))[alike.argmax(axis=1)], alike.max(axis=1)


def _pickup_gate(gather: Gather) -> np.ndarray | float:
    """Electrical pick-up comes first, and reaches far receivers as soon as near ones."""
    time, lengths = (
        gather.search.record.time,
        gather.search.paths.shortest[gather.shot, gather.receiver],
    )
    order, third = np.argsort(lengths), max(len(lengths) // 3, 1)
    usual = np.median(np.abs(gather.rows).max(axis=1))
    near, far = (
        np.median(np.abs(gather.rows[part]), axis=0) for part in (order[:third], order[-third:])
    )
    period = int(1 / (Spectrum.of(gather.rows, time).centre * time.step)) + 1
    level = max(0.05 * usual, 6 * float(np.quantile(far, 0.2)))
    loud = maximum_filter1d(far, period) > level
    moveout = (lengths[order[-third]] - lengths[order[third]]) / gather.search.nominal.water
    onset = int(loud.argmax())
    ends = onset + np.flatnonzero(~loud[onset:])
    if (
        not (loud.any() and len(ends))
        or onset - (near > level).argmax() > 0.15 * moveout / time.step
    ):
        return 1.0
    gate = 1 - falling_edge(np.arange(time.count), ends[0], ends[0] + period)
    # Between facing arrays the direct waves too come all at once, but nothing follows them.
    later = np.median(envelope(gather.rows[order[-third:]] * gate).max(axis=1))
    return gate if later > 0.3 * far.max() or (onset < period and later > 2 * level) else 1.0
