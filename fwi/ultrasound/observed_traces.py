"""A scan's traces as one level sees them: filtered, whitened, resampled and windowed."""

from dataclasses import dataclass

import numpy as np

from fwi.acoustics.signal.filters import Resampler, extent, quadrature
from fwi.acoustics.signal.shots import Sources
from fwi.calibration.preparation import CalibratedScan
from fwi.core.grid import TimeAxis
from fwi.core.readout import Samples
from fwi.core.spectrum import falling_edge
from fwi.solve.encodings import Shot
from fwi.ultrasound.delays import Delays
from fwi.ultrasound.observations import (
    CROSSINGS,
    OVERSAMPLING,
    ROLL_OFF,
    Observations,
    mapped_data,
)
from fwi.ultrasound.settings import Level, Settings

# Whitening treats anything under this share of the spectrum's peak as if it had that much.
_WHITENING_FLOOR = 0.15


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservedTraces(Observations):
    """The values are samples on the level's time axis."""

    window: np.ndarray
    """The weights on the samples, for predicted and observed traces alike."""
    closing: np.ndarray | None = None
    """With a gate, this is the time at which each pair's weight has fallen to a half."""

    @classmethod
    def of(
        cls, calibrated: CalibratedScan, level: Level, settings: Settings, longest: float = np.inf
    ) -> "ObservedTraces":
        """Bring the traces to a level's band. No path that is longer than `longest` counts."""
        highest = level.frequency
        scan, band, source = calibrated.scan, calibrated.band, calibrated.source
        lowest = settings.processing.band[0] if settings.processing.band else 0.0

        def response(frequencies: np.ndarray) -> np.ndarray:
            amplitude = band.spectrum.at(frequencies)
            floor = max(_WHITENING_FLOOR * amplitude[frequencies < highest].max(), 4 * band.noise)
            gain = np.hypot(amplitude, floor) ** -settings.whitening / band.amplitude
            gain *= falling_edge(frequencies, (1 - ROLL_OFF) * highest, highest)
            cut = max(lowest, min(calibrated.cut_off, highest / 2))
            return gain * (1 - falling_edge(frequencies, cut / 2, cut)) if cut else gain

        # The filter has zero phase, so it rings before the pulse and after the last arrival.
        ringing = 1.5 / min(ROLL_OFF * highest, lowest or np.inf)
        onset, tail = extent(scan.sent, scan.axis, 0.02)
        tail += scan.firing.delays.max()
        record, cuts = source.record.time, source.cuts(calibrated.instrument)
        longest = min(longest, CROSSINGS * source.paths.longest.max())
        end = min(record.end, tail + longest / scan.water)
        is_cut, delays = bool(cuts[0].any() or cuts[1].any()), Delays()
        if settings.encoding == "delayed" and settings.can_encode(level.misfit) and not is_cut:
            crossing = source.paths.longest.max() / scan.water
            delays = Delays.within(settings.delay, end - tail, record.end - tail, crossing)
        end += delays.record
        longest_step = 1 / (2 * OVERSAMPLING * highest)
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
        variance /= calibrated.instrument.terms["scale"][0] ** 2
        if calibrated.instrument.spreading != scan.ndim:
            usual = np.median(source.paths.longest[calibrated.usable])
            variance *= usual * scan.water / min(band.spectrum.centre, highest)
        arrival = onset + scan.firing.delays.max(axis=1, keepdims=True)
        return cls(
            time,
            highest,
            Sources(resampler(scan.sent), time.step, scan.firing),
            scan.bare,
            mapped_data(calibrated, time.count, resampler),
            Samples(),
            float(variance * np.sum(window[time.times > onset] ** 2)),
            delays,
            window=window,
            closing=None if gate is None else arrival + source.paths.longest / scan.water + gate,
        )

    def weights(self, shot: Shot, samples: int) -> np.ndarray:
        window = np.pad(self.window, (samples, 0), constant_values=1)[-samples:]
        if self.closing is None:
            return window
        (member,) = shot.members
        late = (self.time.times - self.closing[member, self.shared(shot), None]) * self.highest
        return window * falling_edge(late, -1, 1)

    def width(self, samples: int) -> int:
        return samples

    def silenced(self, rows: np.ndarray, samples: int) -> np.ndarray:
        return np.where(np.arange(rows.shape[1]) < samples, 0, rows)

    def for_calibration(self, values: np.ndarray) -> tuple[np.ndarray, TimeAxis]:
        return values, self.time

    def analytic(self, data: np.ndarray) -> np.ndarray:
        return data + 1j * quadrature(data)

    @property
    def is_gated(self) -> bool:
        return self.closing is not None
