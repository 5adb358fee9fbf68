"""A scan's echoes, as if each emitter alone had sent a short pulse at time zero.

The traces lose their direct waves and the instrument's gains and delays. They are compressed by the
pulse's phase, flattened over their band, and made analytic. Shots of several emitters are taken
apart by the adjoint of their firing (Bottenus 2018).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import ifft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import label

from fwi.acoustics.signal.band import Band
from fwi.acoustics.signal.filters import extent
from fwi.calibration.instrument import Instrument, Lines, delaying
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.quality import Quality
from fwi.calibration.record import Record, given_pulses
from fwi.core.firing import Firing, Waveforms
from fwi.core.grid import TimeAxis
from fwi.core.scan import Scan
from fwi.core.spectrum import falling_edge
from fwi.core.traces import SparseTraces
from fwi.errors import InputError

# Shares of the spectrum's peak: where the band ends, and down to where it is flattened.
_END, _FLATTENED = 0.05, 0.25
# Of the largest lobe's area.
_LEAST_LOBE = 0.3
_SAMPLES_PER_PERIOD = 6
# In periods: a pulse that is not known; one that is too long to mute before it is compressed; a
# compressed one; and the time in which a trace fades in.
_UNKNOWN, _LONG, _COMPRESSED, _FADE = 4.0, 12.0, 1.0, 1.5
# A direct wave may be this much later than through water, and ends at this share of its peak.
_SLOW, _TAIL = 1.02, 0.02


def check_has_echoes(scan: Scan) -> None:
    if scan.traces is None:
        raise InputError("a reflection image needs traces in time, and not spectra or delays")


@dataclass(frozen=True, eq=False)
class Echoes:
    record: Record
    instrument: Instrument
    quality: Quality
    band: Band
    ends: tuple[float, float]
    """The lowest and the highest frequency that are used, in Hz."""
    water: Record | None
    is_calibrated: bool

    @classmethod
    def of(cls, scan: Scan | CalibratedScan, band: tuple[float, float] | None) -> "Echoes":
        """A scan that is not prepared is taken as its file states it."""
        if isinstance(scan, CalibratedScan):
            source = scan.source
            parts = source.record, scan.instrument, scan.quality, scan.band
            water = source.water
        else:
            record, water = Record.of(scan, scan.recorded), None
            quality, pulses = Quality.of(record), given_pulses(scan) or Lines(np.ones((1, 1)))
            heard = ~(quality.missing | quality.dead)
            shape = *heard.shape, record.time.count
            traces = SparseTraces(shape, heard, lambda s: record.rows(s, np.flatnonzero(heard[s])))
            plain = replace(scan.bare, time=record.time, pulse=None, traces=traces)
            parts = record, Instrument.ideal(scan.bare, pulses, 3), quality, Band.of(plain)
        own = _edges(parts[3])
        low, high = max(own[0], parts[0].lowest), min(own[1], parts[0].time.nyquist)
        if band and not max(band[0], low) < min(band[1], high):
            raise InputError(
                f"reflection.band holds nothing of the data's, {low / 1e3:.0f} to "
                f"{high / 1e3:.0f} kHz"
            )
        ends = (max(band[0], low), min(band[1], high)) if band else (low, high)
        return cls(
            *parts, ends, water, isinstance(scan, CalibratedScan) and scan.survey.is_calibrated
        )

    @cached_property
    def usable(self) -> np.ndarray:
        """Whether each shot's traces are used. Clipped ones are, since only direct waves clip."""
        quality = self.quality
        return (quality.usable | quality.clipped) & self.instrument.is_live

    @property
    def heard(self) -> np.ndarray:
        """For each emitter and receiver, whether their echoes are known."""
        fired = self.instrument.firing.tables(len(self._array.emitters))[0] != 0
        return fired.T.astype(np.float32) @ self.usable.astype(np.float32) > 0

    @property
    def has_pulse(self) -> bool:
        return isinstance(self.instrument.pulses, Waveforms)

    @property
    def period(self) -> float:
        frequencies = np.linspace(*self.ends)
        return 1 / float(np.average(frequencies, weights=self.band.spectrum.at(frequencies) ** 2))

    @cached_property
    def time(self) -> TimeAxis:
        """The echoes' time axis, which counts how long the wave has travelled."""
        own, delays, middle = self.record.time, self.instrument.firing.delays, np.mean(self._pulse)
        step = self._size * own.step / self._fine_size
        start = max(own.start - delays.max() - middle, 0)
        count = int((own.end - delays.min() - middle - start) / step)
        if count < 2:
            raise InputError("the record ends before the pulse is sent: check scan.start")
        return TimeAxis(float(start), step, count)

    def of_emitter(self, emitter: int, receivers: np.ndarray) -> np.ndarray:
        """Return one emitter's complex echoes, with the axes (receiver, sample)."""
        firing, frequencies, response = self._firing, self._frequencies, self._responses
        spectra = np.zeros((len(receivers), len(frequencies)), np.complex64)
        energy = np.zeros((len(receivers), 1), np.float32)
        for shot, place in np.argwhere((firing.emitters == emitter) & (firing.weights != 0)):
            has = self.usable[shot, receivers]
            if not has.any():
                continue
            heard, weight = receivers[has], firing.weights[shot, place]
            late = firing.delays[shot, place] + self.instrument.terms["receiver_delays"][heard]
            turns = delaying(self.record.time.start - late - self.time.start, frequencies)
            turns *= (weight / self.instrument.gains(shot, heard))[:, None]
            rows = rfft(self._muted(int(shot), heard), self._size)
            spectra[has] += rows[:, : len(frequencies)] * turns
            energy[has] += weight**2
        spectra *= response[emitter % len(response)] / np.where(energy, energy, 1)
        rows = ifft(spectra, self._fine_size, norm="forward")[:, : self.time.count]
        array = self._array
        direct = np.linalg.norm(array.receivers[receivers] - array.emitters[emitter], axis=1)
        return rows * self._after(self.time, direct / array.water + _COMPRESSED * self.period)

    def _muted(self, shot: int, heard: np.ndarray) -> np.ndarray:
        """Read a shot without its direct waves, so that those do not ring through the filter."""
        rows, array, firing = self.record.rows(shot, heard), self._array, self._firing
        if self.water:
            rows = rows - self.water.rows(shot, heard)
        sources = array.emitters[firing.emitters[shot]]
        lengths = np.linalg.norm(array.receivers[heard, None] - sources, axis=2)
        arrivals = firing.delays[shot] + _SLOW * lengths / array.water
        # In an array that hears no direct waves, nothing comes from the emitters further off.
        ends = self._pulse[1] + (arrivals.max(1) if self.is_calibrated else arrivals.min(1))
        if np.ptp(self._pulse) > _LONG * self.period:
            ends[~self.quality.clipped[shot, heard]] = -1.0
        return (rows * self._after(self.record.time, ends)).astype(np.float32)

    def _after(self, time: TimeAxis, starts: np.ndarray) -> np.ndarray:
        lags = (time.times.astype(np.float32) - starts[:, None].astype(np.float32)) / self.period
        rising = np.clip(lags / _FADE, 0, 1)
        return rising**2 * (3 - 2 * rising)

    @cached_property
    def _array(self) -> Scan:
        return self.instrument.array

    @cached_property
    def _firing(self) -> Firing:
        return self.instrument.firing

    @cached_property
    def _pulse(self) -> tuple[float, float]:
        """The pulse's start and end. One that is not known counts as centred on time zero."""
        pulses = self.instrument.pulses
        if isinstance(pulses, Waveforms):
            return extent(pulses.values, pulses.time, _TAIL)
        return -_UNKNOWN * self.period, _UNKNOWN * self.period

    @cached_property
    def _size(self) -> int:
        own = self.record.time
        spare = np.ptp(self._pulse) + np.ptp(self._firing.delays) + 8 * self.period
        return next_fast_len(own.count + int(spare / own.step), real=True)

    @cached_property
    def _fine_size(self) -> int:
        return next_fast_len(
            int(_SAMPLES_PER_PERIOD * self.ends[1] * self._size * self.record.time.step)
        )

    @cached_property
    def _frequencies(self) -> np.ndarray:
        frequencies = rfftfreq(self._size, self.record.time.step)
        return frequencies[frequencies <= self.ends[1]]

    @cached_property
    def _responses(self) -> np.ndarray:
        """The filter by frequency, in one row for all emitters or in a row for each."""
        frequencies, (low, high) = self._frequencies, self.ends
        amplitude, floor = self.band.spectrum.at(frequencies), max(_FLATTENED, 3 * self.band.noise)
        gain = amplitude / (amplitude**2 + floor**2) / self._size
        edge = 0.15 * (high - low)
        gain *= falling_edge(frequencies, high - edge, high) - falling_edge(
            frequencies, low, low + edge
        )
        pulses = self.instrument.pulses.spectra(frequencies)
        sizes = np.abs(pulses)
        turns = pulses.conj() / np.hypot(sizes, 0.02 * sizes.max(axis=1, keepdims=True) + 1e-300)
        return (gain * turns).astype(np.complex64)


def _edges(band: Band) -> tuple[float, float]:
    """Return the edges of the spectrum's broad lobes. A digitiser's spurs are high, but narrow."""
    spectrum = band.spectrum
    lobes, _ = label(spectrum.amplitude >= max(_END, 2 * band.noise))
    areas = np.bincount(lobes, spectrum.amplitude * (lobes > 0))
    kept = spectrum.frequencies[areas[lobes] >= _LEAST_LOBE * areas.max()]
    return float(kept[0]), float(kept[-1])
