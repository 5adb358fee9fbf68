"""Water speed, pulse, gains and spreading, from direct waves that crossed only water.

Those are the water shot's, or else the shortest paths of the scan itself, which pass outside
the object.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.optimize import minimize_scalar
from scipy.stats import siegelslopes

from fwi.model.grid import TimeAxis
from fwi.model.scan import Scan
from fwi.model.spectrum import falling_edge
from fwi.model.traces import Traces
from fwi.signal.band import spread
from fwi.signal.filters import envelope
from fwi.signal.gains import Match, Pairs
from fwi.wave.water import green

_SHORTEST_SHARE = 0.2
_MOST_SAMPLES = 4e6
_SPEED_SEARCH = 0.04
# The pulse is what stands this far above zero in the stacked envelope.
_PULSE_LEVEL = 0.015


@dataclass(frozen=True, eq=False)
class DirectWaves:
    """Traces windowed around their direct arrival, on an axis that reaches back to the pulse."""

    pairs: Pairs
    distances: np.ndarray
    time: TimeAxis
    speed: float
    """A first estimate, from the envelopes."""
    span: tuple[float, float]
    """When the pulse starts and ends, at the emitter."""

    @classmethod
    def find(cls, scan: Scan, traces: Traces, candidates: np.ndarray) -> "DirectWaves":
        emitter, receiver = np.nonzero(candidates)
        most = max(int(_MOST_SAMPLES / scan.axis.count), 4 * max(candidates.shape))
        chosen = np.sort(np.random.default_rng(0).permutation(len(emitter))[:most])
        emitter, receiver = emitter[chosen], receiver[chosen]
        shots = [traces[e][receiver[emitter == e]] for e in np.unique(emitter).tolist()]
        signals = np.concatenate(shots, dtype=float)
        distances, own = scan.distances[emitter, receiver], scan.axis

        # Pick-up and offsets arrive everywhere at once, unlike a wave.
        strength = envelope(signals - signals.mean(axis=1, keepdims=True))
        strength = np.maximum(strength - np.quantile(strength, 0.3, axis=0), 0)
        speed, start, end = _moveout(strength, distances, own, scan.water)

        lead = max(0, int(np.ceil((own.start - start + (end - start)) / own.step)))
        count = next_fast_len(int(1.5 * (own.count + lead)), real=True)
        time = TimeAxis(own.start - lead * own.step, own.step, count + count % 2)
        window = _window(own.times - distances[:, None] / speed, (start, end))
        spectra = rfft(np.pad(signals * window, [(0, 0), (lead, 0)]), time.count)
        return cls(Pairs(emitter, receiver, spectra), distances, time, speed, (start, end))

    @property
    def frequencies(self) -> np.ndarray:
        return rfftfreq(self.time.count, self.time.step)

    def best_speed(self, ndim: int) -> float:
        """The speed at which the traces, moved back to the emitter, add up best."""
        sample = spread(len(self.distances), 400)
        spectra = self.pairs.spectra[sample]
        spectra = spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-300)
        power = (np.abs(spectra) ** 2).mean(axis=0)
        strong = power > 1e-2 * power.max()
        strong[0], distances, frequencies = False, self.distances[sample], self.frequencies
        # Near a line source, phase is not quite proportional to distance.
        spectra = spectra[:, strong] * np.exp(
            -1j * np.angle(green(distances, frequencies[strong], self.speed, ndim))
        )
        phase = 2j * np.pi * np.outer(distances, frequencies[strong])

        def incoherence(speed: float) -> float:
            moved = spectra * np.exp(phase * (1 / speed - 1 / self.speed))
            # The first singular value allows each trace its own sign.
            return -float(np.linalg.norm(np.hstack([moved.real, moved.imag]), 2))

        speeds = self.speed * (1 + _SPEED_SEARCH * np.linspace(-1, 1, 21))
        best = int(np.clip(np.argmin([incoherence(speed) for speed in speeds]), 1, len(speeds) - 2))
        bounds = speeds[best - 1], speeds[best + 1]
        return float(minimize_scalar(incoherence, bounds=bounds, options={"xatol": 1e-2}).x)

    def model(self, speed: float, ndim: int, pulses: np.ndarray | None) -> np.ndarray:
        """The spectra in water of these pulses, which are on `time`; or else of an impulse."""
        waves = green(self.distances, self.frequencies, speed, ndim)
        if pulses is None:
            return waves
        spectra = rfft(pulses, self.time.count)
        return waves * (spectra if len(spectra) == 1 else spectra[self.pairs.emitter])

    def pulse(self, match: Match) -> np.ndarray:
        """The pulse on `time`, from a match against the model of an impulse."""
        return irfft(match.filter, self.time.count) * _window(self.time.times, self.span)

    def moved(self, scan: Scan) -> "DirectWaves":
        return replace(self, distances=scan.distances[self.pairs.emitter, self.pairs.receiver])


def shortest_paths(scan: Scan, usable: np.ndarray) -> np.ndarray:
    """Each element's nearest usable partners."""
    distances = np.where(usable, scan.distances, np.inf)
    chosen = np.zeros_like(usable)
    for axis, count in enumerate(usable.shape):
        rank = distances.argsort(axis=axis, kind="stable").argsort(axis=axis)
        chosen |= rank < max(_SHORTEST_SHARE * count, 2)
    return chosen & usable


def _window(times: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    start, end = span
    length = end - start
    rise = 1 - falling_edge(times, start - 0.5 * length, start - 0.15 * length)
    return rise * falling_edge(times, end + 0.3 * length, end + 0.8 * length)


def _moveout(
    strength: np.ndarray, distances: np.ndarray, time: TimeAxis, fallback: float
) -> tuple[float, float, float]:
    """The speed of the envelopes' peaks, and the start and end of their stack at the emitter."""
    sample = spread(len(distances), 400)
    strength, distances = strength[sample], distances[sample]
    peaks = time.times[strength.argmax(axis=1)]
    slope = siegelslopes(peaks, distances).slope if np.ptp(distances) > 0.2 * distances.max() else 0
    speed = 1 / slope if 0.7 < slope * fallback < 1.4 else fallback
    centre = np.median(peaks - distances / speed)
    lags = time.step * np.arange(-time.count // 3, time.count // 3)
    stack = np.median(
        [
            np.interp(centre + lags + distance / speed, time.times, row / (row.max() or 1), 0, 0)
            for distance, row in zip(distances, strength)
        ],
        axis=0,
    )
    top, floor = int(stack.argmax()), float(np.median(stack))
    quiet = np.flatnonzero(stack < max(_PULSE_LEVEL * stack.max(), 2 * floor))
    first, last = max(quiet[quiet < top], default=0), min(quiet[quiet > top], default=len(lags) - 1)
    return float(speed), float(centre + lags[first]), float(centre + lags[last])
