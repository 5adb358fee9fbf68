"""From the numbers that a scanner stored to pressure: baseband, offsets, drift and time gain."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy.fft import fft, ifft, irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.core.firing import Waveforms
from fwi.core.grid import TimeAxis
from fwi.core.scan import Scan
from fwi.core.spectrum import Spectrum, falling_edge
from fwi.core.traces import LazyTraces, SparseTraces, Traces, at_receivers, existing
from fwi.errors import InputError

_SAMPLED_SHOTS, _SAMPLED_RECEIVERS = 8, 64
# A scan with under this share of its pairs is held in memory, if that takes no more bytes than so.
_SPARSE_SHARE, _MOST_HELD = 0.5, 2e9
# A baseline is a polynomial with a degree for every so many periods of the record.
_PERIODS_PER_DEGREE, _HIGHEST_DEGREE = 4, 10
# It is removed if it has this share of a trace's root mean square, and stands out of the noise.
_LEAST_BASELINE = 0.01
_STIFFNESS = 0.05
# Samples that the scanner multiplied by less than this share of its highest gain are lost.
_LEAST_GAIN = 1e-4
_SEGMENTS = 8
_FADING = 8  # samples
# Noise that rises by less than this factor along the record shows no time gain.
_STEADY_NOISE = 1.25
# In nepers: how far the level of a sample of noise strays by chance.
_WIGGLE = 0.06


@dataclass(frozen=True, eq=False)
class Record:
    """Traces or spectra as they were stored, and what turns them into pressure."""

    raw: Traces
    stored: TimeAxis | None
    """The axis of the stored samples. Spectra have none."""
    carrier: float | None = None
    starts: np.ndarray | None = None
    gain: np.ndarray | None = None
    baseline: int | None = None
    """The degree of the polynomial that is taken from each trace."""

    @classmethod
    def of(cls, scan: Scan, raw: Traces) -> "Record":
        record = cls(_compact(raw), scan.time if scan.spectra is None else None)
        if record.stored is None:
            return record
        sample = record._stored_sample
        if np.iscomplexobj(sample) != (scan.carrier is not None):
            raise InputError(
                "scan.carrier applies to complex (baseband) traces, but these are real"
                if scan.carrier
                else "the traces are complex, so they are baseband: give scan.carrier, the "
                "frequency by which they were shifted down"
            )
        return replace(
            record,
            carrier=scan.carrier,
            starts=scan.start_times,
            gain=scan.time_gain,
            baseline=_baseline_degree(sample),
        )

    @property
    def time(self) -> TimeAxis:
        """The axis of the pressure."""
        assert self.stored is not None
        return _finer(self.stored, self.carrier) if self.carrier else self.stored

    @property
    def lowest(self) -> float:
        """Below this frequency, the waves went with the baseline."""
        return 0.0 if self.baseline is None else (self.baseline + 2) / self.time.duration

    def conjugated(self) -> "Record":
        return replace(self, raw=LazyTraces(self.raw.shape, lambda shot: np.conj(self.raw[shot])))

    def rows(self, shot: int, receivers: np.ndarray) -> np.ndarray:
        """The pressure at these receivers, which must have a trace. It may not be a copy."""
        return self.pressure(shot, at_receivers(self.raw, shot, receivers))

    def pressure(self, shot: int, rows: np.ndarray, least: DTypeLike = float) -> np.ndarray:
        """In at least this precision."""
        rows = self.unamplified(rows, least)
        if self.carrier is None or self.stored is None:
            return rows
        start = self.stored.start + (0 if self.starts is None else self.starts[shot])
        return _modulated(rows, replace(self.stored, start=start), self.carrier)

    def unamplified(self, rows: np.ndarray, least: DTypeLike = float) -> np.ndarray:
        """Stored traces without their baseline and time gain."""
        least = least if self.baseline is None else float
        rows = rows.astype(np.result_type(rows.dtype, least), copy=False)
        rows = rows if self.baseline is None else rows - _baseline(rows, self.baseline)
        if self.gain is None:
            return rows
        return rows / np.where(self.gain > _LEAST_GAIN * self.gain.max(), self.gain, np.inf)

    @cached_property
    def _stored_sample(self) -> np.ndarray:
        return np.concatenate([rows for _, rows in _sample(self.raw)])

    @cached_property
    def sample(self) -> np.ndarray:
        """The pressure of some traces from all over the scan."""
        return np.concatenate([self.pressure(shot, rows) for shot, rows in _sample(self.raw)])

    @cached_property
    def noise(self) -> Spectrum:
        """The root mean square spectrum of one sample of noise, from the quietest stretches."""
        length = max(self.time.count // _SEGMENTS, 2)
        parts = self.sample[:, : self.time.count // length * length].reshape(-1, length)
        taper = np.hanning(length + 2)[1:-1]
        power = np.abs(rfft(parts * taper)) ** 2 / np.sum(taper**2)
        total = power.sum(axis=1)
        quiet = total <= 2.5 * np.quantile(total, 0.2)
        return Spectrum(rfftfreq(length, self.time.step), np.sqrt(power[quiet].mean(axis=0)))

    def gain_of_noise(self) -> np.ndarray | None:
        """The time gain that the noise above the band suggests, or None if that is steady."""
        if self.gain is not None or self.stored is None:
            return None
        spectrum, count = Spectrum.of(self.sample, self.time), self.time.count
        edge = min(1.3 * spectrum.edges(0.15)[1], 0.8 * ((self.carrier or 0) + self.stored.nyquist))
        size = next_fast_len(2 * count, real=True)
        above = 1 - falling_edge(rfftfreq(size, self.time.step), edge, 1.2 * edge)
        # A record that ends within a wave would hiss there.
        inside = np.minimum(np.arange(count), np.arange(count)[::-1])
        sample = self.sample * (1 - falling_edge(inside + 0.5, 0, max(count // 30, 2)))
        hiss = irfft(rfft(sample, size) * above, size)[:, :count]
        level = np.median(np.abs(hiss), axis=0)
        if not level.min() > 0:
            return None
        smooth = np.exp(np.interp(self.stored.times, self.time.times, _ramp(np.log(level))))
        # Where there is next to no noise the waves raise it too, but only for a while.
        first, *_, last = (np.median(part) for part in np.array_split(level, _SEGMENTS))
        rises = last > max(_STEADY_NOISE * first, smooth.max() / _STEADY_NOISE**2)
        return smooth / smooth[0] if rises else None


def given_pulses(scan: Scan) -> Waveforms | None:
    """The scan's pulse as pressure. On the axis of baseband traces it is baseband too."""
    if scan.pulse is None or scan.spectra is not None:
        return None
    pulses = scan.waveforms
    if scan.carrier and (np.iscomplexobj(pulses.values) or pulses.time.nyquist < scan.carrier):
        values = _modulated(pulses.values, pulses.time, scan.carrier)
        pulses = Waveforms(_finer(pulses.time, scan.carrier), values)
    if np.iscomplexobj(pulses.values):
        raise InputError("the pulse is complex, but there is no scan.carrier")
    return pulses.trimmed()


def _ramp(values: np.ndarray) -> np.ndarray:
    """Two straight lines, if those fit about as well as a smooth curve. The ends do not count."""
    count, ends = len(values), max(len(values) // 20, 3)
    inner, along = slice(ends, -ends), np.linspace(0, 1, count)
    smooth = gaussian_filter1d(np.pad(values[inner], ends, "edge"), count / 40, mode="nearest")
    fits = []
    for knot in np.linspace(0.15, 0.9, 31):
        basis = np.column_stack([np.ones(count), along, np.maximum(along, knot)])
        fits.append(basis @ np.linalg.lstsq(basis[inner], values[inner])[0])
    best = min(fits, key=lambda fit: np.std((fit - values)[inner]))
    return best if np.std((best - smooth)[inner]) < _WIGGLE else smooth


def _finer(time: TimeAxis, carrier: float) -> TimeAxis:
    factor = int(np.ceil(1.05 * (carrier + time.nyquist) / time.nyquist))
    return TimeAxis(time.start, time.step / factor, (time.count - 1) * factor + 1)


def _modulated(rows: np.ndarray, time: TimeAxis, carrier: float) -> np.ndarray:
    """Re(rows exp(2 pi i carrier t)), on an axis that is fine enough for it."""
    fine, size = _finer(time, carrier), 2 * next_fast_len(time.count)
    # A record that starts or ends within a wave would ring throughout, so both ends fade out.
    fading = falling_edge(np.arange(1, 1 + (size - time.count) // 2), 0, _FADING)
    padded = np.pad(rows.astype(complex), [(0, 0), (0, size - time.count)])
    padded[:, time.count : time.count + len(fading)] = rows[:, -1:] * fading
    padded[:, size - len(fading) :] = rows[:, :1] * fading[::-1]
    factor, spectra = round(time.step / fine.step), fft(padded)
    wide = np.zeros((len(rows), factor * size), complex)
    wide[:, : size // 2], wide[:, -size // 2 :] = np.split(spectra, 2, axis=1)
    return (factor * ifft(wide)[:, : fine.count] * np.exp(2j * np.pi * carrier * fine.times)).real


def _sample(traces: Traces) -> list[tuple[int, np.ndarray]]:
    found = []
    for shot in np.random.default_rng(0).permutation(traces.shape[0]).tolist():
        rows = existing(traces, shot)[1]
        rows = rows[(rows != rows[:, :1]).any(axis=1) | (rows.shape[1] == 1)]
        found += (
            [(shot, rows[evenly_spaced_indices(len(rows), _SAMPLED_RECEIVERS)])]
            if len(rows)
            else []
        )
        if len(found) == _SAMPLED_SHOTS:
            break
    if not found:
        raise InputError("every trace is missing or zero")
    return found


def _compact(traces: Traces) -> Traces:
    """Where few traces exist, those alone, so that the gaps are read only once."""
    if isinstance(traces, SparseTraces):
        return traces
    shots, receivers, samples = traces.shape
    share = (
        np.mean([len(existing(traces, shot)[0]) for shot in evenly_spaced_indices(shots, 4)])
        / receivers
    )
    if share > _SPARSE_SHARE or 4 * share * shots * receivers * samples > _MOST_HELD:
        return traces
    present, held = np.zeros((shots, receivers), bool), []
    for shot in range(shots):
        heard, rows = existing(traces, shot)
        present[shot, heard] = True
        held.append(rows)
    return SparseTraces(traces.shape, present, held.__getitem__)


def _baseline(rows: np.ndarray, degree: int) -> np.ndarray:
    """A polynomial through each trace's quiet samples. Baseband has waves at zero frequency, so
    its baseline is a constant."""
    if np.iscomplexobj(rows):
        return (np.median(rows.real, axis=1) + 1j * np.median(rows.imag, axis=1))[:, None]
    count = rows.shape[1]
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), degree)
    products = (basis[:, :, None] * basis[:, None]).reshape(count, -1)
    width = max(count // (2 * _PERIODS_PER_DEGREE * max(degree, 1)), 3)
    power = uniform_filter1d(np.gradient(rows, axis=1) ** 2, width)
    power = np.maximum(power, 0) / np.maximum(power.max(axis=1, keepdims=True), 1e-300)
    weights = 1 / (power + np.median(power, axis=1, keepdims=True) + 1e-3)
    normal = (weights @ products).reshape(-1, degree + 1, degree + 1)
    # Where a wave covers an end of the record, the high orders would follow it.
    stiffness = _STIFFNESS * (np.arange(degree + 1) / _HIGHEST_DEGREE) ** 4
    normal += weights.sum(axis=1)[:, None, None] * np.diag(stiffness)
    return np.linalg.solve(normal, ((weights * rows) @ basis)[..., None])[..., 0] @ basis.T


def _baseline_degree(rows: np.ndarray) -> int | None:
    """None if the traces have no baseline. One shows before their waves, unlike a wave's tail."""
    rows, count = rows.astype(np.result_type(rows.dtype, float)), rows.shape[1]
    slopes = np.gradient(rows, axis=1)
    power = (np.abs(fft(slopes * np.hanning(count)))[:, : count // 2] ** 2).sum(axis=0)
    periods = int(np.argmax(gaussian_filter1d(power, 1 + count / 100)))
    degree = min(periods // _PERIODS_PER_DEGREE, _HIGHEST_DEGREE)
    baseline = _baseline(rows, degree)
    waves, length = rows - baseline, max(count // 16, 2)

    loud = np.abs(waves) > 0.2 * np.abs(waves).max(axis=1, keepdims=True)
    onsets = loud.argmax(axis=1) - 2 * count // max(periods, 1)
    if np.mean(onsets >= length) > 0.1:
        chosen = np.flatnonzero(onsets >= length)
        parts = rows[chosen[:, None], onsets[chosen, None] - 1 - np.arange(length)]
        size = np.abs(parts.mean(axis=1)) - 3 * parts.std(axis=1) / np.sqrt(length)
        # A trace that has missed its direct wave is all tail, which is no baseline.
        strength = waves.std(axis=1)
        least = _LEAST_BASELINE * np.maximum(strength[chosen], np.quantile(strength, 0.75))
        stands_out = size > least
        # A constant takes less of the waves, and will do if the traces start as they go on.
        firsts = rows[chosen, :length]
        rise = np.abs(parts.mean(axis=1) - firsts.mean(axis=1))
        drifts = rise - 4 * np.diff(firsts).std(axis=1) / np.sqrt(length) > least
        apart = onsets[chosen] >= min(2 * length, np.median(onsets[chosen]))
        degree *= bool(drifts[apart].mean() > 0.3 or onsets.max() < 2 * length)
    else:
        stands_out = np.abs(baseline).mean(axis=1) > 5 * _LEAST_BASELINE * waves.std(axis=1)
    # One channel's offset is enough to harm an image, if it is large.
    is_large = np.abs(np.median(rows.real, axis=1)) > waves.std(axis=1)
    return degree if stands_out.mean() > 0.3 or is_large.any() else None
