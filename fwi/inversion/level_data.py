"""A scan as one level sees it: band-limited, resampled, and scaled to order one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fwi.inversion.preparation import Prepared
from fwi.inversion.settings import Settings
from fwi.model.grid import TimeAxis
from fwi.model.spectrum import falling_edge
from fwi.model.traces import Additions, LazyTraces, Traces, with_additions
from fwi.signal.filters import Resampler, extent

_OVERSAMPLING = 1.25
_ROLL_OFF = 0.3
# Whitening treats anything under this share of the spectrum's peak as if it had that much.
_WHITENING_FLOOR = 0.15
# After this many crossings of the array, only weak multiple scattering is left.
_CROSSINGS = 1.35


@dataclass(frozen=True, eq=False)
class LevelData:
    time: TimeAxis
    highest: float
    """The frequency at which the band ends."""
    pulses: np.ndarray
    traces: Traces
    """Zero where they are not usable."""
    usable: np.ndarray
    """(emitters, receivers)."""
    window: np.ndarray
    """Weights on the samples, for predicted and observed traces alike."""
    closing: np.ndarray | None = None
    """For a gate: the time at which each pair's weight has fallen to a half."""

    @classmethod
    def of(cls, prepared: Prepared, highest: float, settings: Settings) -> "LevelData":
        scan, band = prepared.scan, prepared.band
        lowest = settings.processing.band[0] if settings.processing.band else 0.0

        def response(frequencies: np.ndarray) -> np.ndarray:
            amplitude = band.spectrum.at(frequencies)
            floor = max(_WHITENING_FLOOR * amplitude[frequencies < highest].max(), 4 * band.noise)
            gain = np.hypot(amplitude, floor) ** -settings.whitening / band.amplitude
            gain *= falling_edge(frequencies, (1 - _ROLL_OFF) * highest, highest)
            return gain * (1 - falling_edge(frequencies, lowest / 2, lowest)) if lowest else gain

        # The filter has zero phase, so it rings before the pulse and after the last arrival.
        ringing = 1.5 / min(_ROLL_OFF * highest, lowest or np.inf)
        onset, tail = extent(scan.sent, scan.axis, 0.02)
        end = min(scan.axis.end, tail + _CROSSINGS * scan.distances.max() / scan.water)
        longest_step = 1 / (2 * _OVERSAMPLING * highest)
        span = onset - ringing, end + 0.2 * ringing
        resampler = Resampler.between(scan.axis, *span, longest_step, response)
        time, usable, gate = resampler.target, prepared.usable, settings.processing.gate
        shape = (*usable.shape, time.count)
        return cls(
            time,
            highest,
            np.broadcast_to(resampler(scan.sent), (len(usable), time.count)),
            LazyTraces(shape, partial(_filtered, scan.recorded, usable, resampler)),
            usable,
            falling_edge(time.times, end - 0.3 * ringing, time.end + time.step),
            None if gate is None else onset + scan.distances / scan.water + gate,
        )

    @property
    def passband(self) -> tuple[float, float]:
        """What the solver must keep, and from where it may drop everything."""
        return self.highest, 0.96 * _OVERSAMPLING * self.highest

    def weights(self, emitters: np.ndarray, samples: int) -> np.ndarray:
        """(receivers, samples), for a shot of these emitters, which delays may have lengthened.

        A receiver counts only if it has a trace from every one of them.
        """
        window = np.pad(self.window, (samples - len(self.window), 0), constant_values=1)
        weights = np.outer(self.usable[emitters].all(axis=0), window)
        if self.closing is not None:
            (emitter,) = emitters
            late = (self.time.times - self.closing[emitter, :, None]) * self.highest
            weights *= falling_edge(late, -1, 1)
        return weights

    def plus(self, additions: Additions) -> "LevelData":
        shot = partial(_added, self.traces, additions)
        return replace(self, traces=LazyTraces(self.traces.shape, shot))

    def divided_by(self, gains: np.ndarray) -> "LevelData":
        """`gains` is (emitters, receivers)."""
        return replace(
            self, traces=LazyTraces(self.traces.shape, partial(_divided, self.traces, gains))
        )


def _filtered(traces: Traces, usable: np.ndarray, resampler: Resampler, emitter: int) -> np.ndarray:
    return resampler(np.where(usable[emitter, :, None], traces[emitter], 0)).astype(np.float32)


def _added(traces: Traces, additions: Additions, emitter: int) -> np.ndarray:
    return with_additions(traces[emitter], additions, emitter)


def _divided(traces: Traces, gains: np.ndarray, emitter: int) -> np.ndarray:
    return (traces[emitter] / gains[emitter, :, None]).astype(np.float32)
