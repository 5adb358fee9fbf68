"""A photoacoustic scanner's offsets, bad channels and response, and how they are undone."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.calibration.quality import Quality
from fwi.calibration.record import Record
from fwi.calibration.summary import CalibrationSummary
from fwi.core.grid import TimeAxis
from fwi.core.photoacoustic import Recording, longest_path
from fwi.errors import InputError

# No tissue is further than this from water's speed, on average along a path.
_SPEED_MARGIN = 0.15
_OFFSET_SAMPLES = 100
# Of the signal's root mean square: a drift that matters.
_DRIFT = 0.02
# The peak of Gaussian noise is about five times its median size.
_NOISE_CREST = 6.5
# Of the response's peak: where it is weaker, it is not made up for in full.
_WEAKEST_RESPONSE = 0.05
# In m. Waves that spread in 3D are taken to come from a slice of this thickness.
_SLICE = 1e-3


def audible(recording: Recording) -> tuple[float, float]:
    """The first and the last time at which sound from the box can arrive, within the record."""
    (low, high), receivers, water = recording.box, recording.receivers, recording.as_scan.water
    nearest = np.linalg.norm(receivers - np.clip(receivers, low, high), axis=1).min()
    furthest = longest_path(recording.box, receivers)
    first = max(nearest / water * (1 - _SPEED_MARGIN), recording.time.start)
    last = min(furthest / water * (1 + _SPEED_MARGIN), recording.time.end)
    if not first + 8 * recording.time.step < last:
        raise InputError(
            "no sound from the box reaches a receiver during the record. Check the box, the "
            "positions and their unit, and the sampling rate"
        )
    return float(first), float(last)


@dataclass(frozen=True, eq=False)
class Channels:
    """Which traces can be used, (flashes, receivers), and whether they have an unknown baseline."""

    usable: np.ndarray
    drifts: bool
    calibration: CalibrationSummary

    @classmethod
    def of(cls, recording: Recording) -> "Channels":
        """The laser's pick-up may clip, so only the times at which the box is heard count."""
        (first, last), times = audible(recording), recording.time.times
        during = (times >= first) & (times <= last)
        scan = replace(
            recording, time=TimeAxis.of(times[during]), traces=recording.traces[..., during]
        ).as_scan
        record = Record.of(scan, scan.recorded)
        # The waves of a broad source are slow too, so no more than a straight line is taken away.
        record = (
            replace(record, baseline=min(record.baseline or 0, 1))
            if record.baseline is not None
            else record
        )
        quality = Quality.of(record)
        # Clipped traces are better than none, if most are.
        if quality.clipped.mean() > 0.3:
            quality = replace(quality, clipped=np.zeros_like(quality.clipped))
        usable = quality.usable & np.isfinite(recording.traces).all(axis=-1)
        # A flash that misfired has noise alone, in which no wave stands out as in the others.
        rows = np.nan_to_num(
            recording.traces[:, evenly_spaced_indices(usable.shape[1], 32)][..., during]
        )
        rows = np.abs(rows - np.median(rows, axis=-1, keepdims=True))
        crests = np.median(
            rows.max(axis=-1) / (np.median(rows, axis=-1).astype(float) + 1e-300), axis=1
        )
        usable[(crests < _NOISE_CREST) & (crests < crests.max() / 2)] = False
        before = recording.traces[usable][:, (times < first) & (times > 0.4 * first)][:512]
        drifts = record.baseline is not None
        if before.shape[1] > _OFFSET_SAMPLES / 2:
            early, late = (np.median(half, axis=1) for half in np.array_split(before, 2, axis=1))
            noise = 4 * np.diff(before).std() / np.sqrt(before.shape[1])
            signal = recording.traces[usable][:512, during].std(axis=1).mean()
            drifts = bool(np.abs(late - early).mean() > noise + _DRIFT * signal)
        calibration = CalibrationSummary(
            usable_traces=int(usable.sum()),
            dropped={name: int(fault.sum()) for name, fault in vars(quality).items()},
            dead_receivers=np.flatnonzero(~usable.any(axis=0)).tolist(),
        )
        return cls(usable, drifts, calibration)


@dataclass(frozen=True, eq=False)
class Ideal:
    """A recording's traces as receivers without faults would have had them, in its dimensions."""

    recording: Recording
    usable: np.ndarray
    drifts: bool = False
    sign: float = 1.0

    def part(self, flashes: np.ndarray) -> "Ideal":
        return replace(self, recording=self.recording.part(flashes), usable=self.usable[flashes])

    @cached_property
    def traces(self) -> np.ndarray:
        """Zero while the box cannot be heard, which removes the laser's pick-up, and if unusable.

        What a trace holds before that, if there is enough of it, gives its offset.
        """
        recording, time = self.recording, self.recording.time
        (first, last), times = audible(recording), time.times
        during = (times > first - time.step) & (times < last + time.step)
        traces = self.sign * np.where(self.usable[..., None], recording.traces, 0.0).astype(float)
        if self.drifts:
            line = np.vander((times - first) / (last - first), 2)
            traces -= traces[..., during] @ np.linalg.pinv(line[during]).T @ line.T
        elif (times < first).sum() > _OFFSET_SAMPLES:
            traces -= np.median(traces[..., times < first], axis=-1, keepdims=True)
        traces *= during
        is_slice = (recording.spreading or 0) > recording.receivers.shape[1]
        if recording.impulse_response is None and not is_slice:
            return traces
        size = next_fast_len(3 * time.count, real=True)
        frequencies = rfftfreq(size, time.step)
        response = self._response(frequencies)
        undone = response.conj() / (np.abs(response) ** 2 + _WEAKEST_RESPONSE**2 * self._peak**2)
        if is_slice:
            # Far from its source, a line's wave is a point's times sqrt(2 pi c r / (i w)).
            traces *= recording.as_scan.water * np.sqrt(2 * np.pi * times.clip(0)) / _SLICE
            undone /= np.sqrt(2j * np.pi * frequencies + 1 / (last - first))
        return irfft(rfft(traces, size) * undone, size)[..., : time.count] * during

    def passed(self, frequencies: np.ndarray) -> np.ndarray:
        """The gain that is left when the response has been undone. Predictions need it too."""
        if self.recording.impulse_response is None:
            return np.ones(len(frequencies))
        power = np.abs(self._response(frequencies)) ** 2
        return power / (power + _WEAKEST_RESPONSE**2 * self._peak**2)

    @cached_property
    def _peak(self) -> float:
        taps = self.recording.impulse_response
        return 0.0 if taps is None else float(np.abs(rfft(taps, 4 * len(taps) + 256)).max())

    def _response(self, frequencies: np.ndarray) -> np.ndarray:
        if (taps := self.recording.impulse_response) is None:
            return np.ones(len(frequencies), complex)
        lags = (np.flatnonzero(taps) - self.recording.response_lead) * self.recording.time.step
        return np.exp(-2j * np.pi * np.outer(frequencies, lags)) @ taps[taps != 0]
