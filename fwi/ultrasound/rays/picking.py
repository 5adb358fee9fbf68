"""How much later than in water each first arrival comes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.fft import irfft, rfft
from scipy.spatial import KDTree

from fwi.acoustics.signal.delays import Correlation
from fwi.acoustics.signal.filters import envelope, extent
from fwi.acoustics.wave.water import water_shot
from fwi.core.scan import Scan
from fwi.core.spectrum import Spectrum, falling_edge
from fwi.core.traces import existing

Picker = Literal["correlation", "aic"]

_ENVELOPE_THRESHOLD = 0.25
# Bounds on the mean speed along a path, relative to water's.
_SLOWEST, _FASTEST = 0.93, 1.08
_LEAST_CONFIDENCE = 0.6
_NEIGHBOURS = 6
_OUTLIER = 6.0
# A pulse is compressed if that makes it this many times shorter.
_LONG_SWEEP = 2.5


@dataclass(frozen=True, eq=False)
class Picks:
    """Both are (emitters, receivers)."""

    delays: np.ndarray
    """In s; NaN where there is none."""
    confidence: np.ndarray
    """From zero to one: how well the first arrival correlates with that in water."""


def aic_onsets(
    traces: np.ndarray, earliest: np.ndarray, latest: np.ndarray, width: int
) -> np.ndarray:
    """The modified AIC picker of appendix A: each trace's onset, in fractional samples.

    Between `earliest` and `latest`, the envelope first passes a quarter of its peak. Among the
    `width` samples before that, the onset is where splitting them best separates two variances.
    """
    samples = np.arange(traces.shape[1])
    large = (samples >= earliest[:, None]) & (samples <= latest[:, None])
    strength = envelope(traces) * large
    end = (strength > _ENVELOPE_THRESHOLD * strength.max(axis=1, keepdims=True)).argmax(axis=1)
    index = end[:, None] + np.arange(1 - width, 2)
    small = np.take_along_axis(traces, np.clip(index, 0, samples[-1]), axis=1)
    small = small / np.maximum(strength.max(axis=1, keepdims=True), 1e-300)

    def variances(values: np.ndarray) -> np.ndarray:
        counts = np.arange(1, width + 2)
        spread = np.cumsum(values**2, axis=1) / counts - (np.cumsum(values, axis=1) / counts) ** 2
        return np.maximum(spread, 0) + 1e-6  # the floor makes silence like 60 dB of noise

    split = np.arange(2, width)
    before, after = variances(small)[:, split - 1], variances(small[:, ::-1])[:, width - split]
    criterion = split * np.log(before) + (width - split) * np.log(after)
    # Akaike weights average over the splits, which gives a time between samples.
    weights = np.exp(-0.5 * (criterion - criterion.min(axis=1, keepdims=True)))
    return index[:, 0] + weights @ split / weights.sum(axis=1)


def pick(scan: Scan, shots: np.ndarray, picker: Picker = "correlation") -> Picks:
    """Against the water shot, or else the pulse's wave in water. Each shot has one emitter, and
    the emitters of other shots get NaN."""
    time, distances, sent, firing = scan.axis, scan.distances, scan.sent, scan.firing
    period = 1 / (Spectrum.of(sent, time).centre * time.step)
    neighbours = _nearest(scan.receivers)
    delays, confidence = np.full(distances.shape, np.nan), np.zeros(distances.shape)
    for index in shots.tolist():
        emitter, (valid, shot) = firing.emitters[index, 0], existing(scan.recorded, index)
        if scan.water_traces is None:
            water = water_shot(scan, index, valid)
        else:
            water = scan.water_traces[index][valid]
        pulse, shot, water = _compressed(sent[emitter % len(sent)], shot, water)
        fired = firing.delays[index, 0] - time.start
        onset, tail = ((t + fired) / time.step for t in extent(pulse, time, 0.2))
        width = int(max(2 * period, tail - onset, 8))
        travel = distances[emitter, valid] / scan.water / time.step
        whole = np.isfinite(water).all(axis=1) & (travel + tail < time.count)
        if not whole.any():
            continue
        valid, shot, water, travel = valid[whole], shot[whole], water[whole], travel[whole]
        window = onset + travel / _FASTEST - period, tail + travel / _SLOWEST
        in_water = aic_onsets(water, *window, width)
        row = delays[emitter]
        row[valid] = aic_onsets(shot, *window, width) - in_water

        # Only the first periods are compared, since later ones hold other paths. The search
        # starts from the neighbours' median, which has no stray picks.
        first, start = _first_periods(water, onset + travel, period, width)
        near = row[valid] if picker == "aic" else _median(row[neighbours])[valid]
        for _ in range(2):
            late, late_start = _first_periods(shot, onset + travel + near, period, width)
            correlation = Correlation.of(late, first)
            lags = correlation.peak(0.0, 0.5 * period + 1)
            near = lags + late_start - start
        confidence[emitter, valid] = np.clip(correlation.coefficient(lags), 0, 1)
        if picker == "correlation":
            row[valid] = near
    return Picks(np.where(confidence >= _LEAST_CONFIDENCE, delays * time.step, np.nan), confidence)


def without_outliers(scan: Scan, picks: Picks) -> Picks:
    """Drops delays that disagree with their neighbours', or with the reverse path's."""
    delays = picks.delays.copy()
    if not np.isfinite(delays).any():
        return picks
    neighbours = _nearest(scan.receivers)
    by_receiver = np.array([_median(row[neighbours]) for row in delays])
    least = 0.05 * np.nanquantile(np.abs(delays), 0.95)
    across = _is_far(delays - by_receiver, least)
    delays[across] = np.nan

    gap, twin = KDTree(scan.receivers).query(scan.emitters)
    both = np.flatnonzero(gap < 1e-4 * scan.size)
    reverse = np.full(delays.shape, np.nan)
    reverse[np.ix_(both, twin[both])] = delays[np.ix_(both, twin[both])].T
    delays[_is_far(delays - reverse, least)] = np.nan
    return Picks(delays, picks.confidence * np.isfinite(delays))


def _compressed(pulse: np.ndarray, *traces: np.ndarray) -> list[np.ndarray]:
    """A long sweep has no onset to pick. Without its phase it is short, and so are its traces."""
    count, energy = len(pulse), np.cumsum(pulse**2) / (pulse @ pulse)
    first, middle, last = np.searchsorted(energy, [0.02, 0.5, 0.98])
    spectrum = rfft(pulse, 2 * count)
    turn = np.exp(-1j * (np.angle(spectrum) + np.pi * middle / count * np.arange(count + 1)))
    short = irfft(spectrum * turn)[:count]
    length = np.ptp(np.searchsorted(np.cumsum(short**2) / (short @ short), [0.02, 0.98]))
    if last - first < _LONG_SWEEP * length:
        return [pulse, *(rows.astype(float) for rows in traces)]
    return [short, *(irfft(rfft(rows, 2 * count) * turn)[:, :count] for rows in traces)]


def _first_periods(
    traces: np.ndarray, onsets: np.ndarray, period: float, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Tapered cuts around the onsets, and the sample at which each starts."""
    length, start = max(period, 0.5 * width), np.floor(onsets - 2 * period).astype(int)
    index = start[:, None] + np.arange(int(2 * period + 1.5 * length) + 2)
    since = index - onsets[:, None]
    taper = falling_edge(-since, period, 2 * period) * falling_edge(
        since, 0.5 * length, 1.5 * length
    )
    return taper * np.take_along_axis(traces, np.clip(index, 0, traces.shape[1] - 1), axis=1), start


def _nearest(positions: np.ndarray) -> np.ndarray:
    """Each element and its nearest neighbours."""
    count = min(_NEIGHBOURS + 1, len(positions))
    return KDTree(positions).query(positions, k=list(range(1, count + 1)))[1]


def _median(values: np.ndarray) -> np.ndarray:
    """Of each row's numbers; NaN, with no warning, if it has none."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True)
    middle = np.hstack([np.maximum(count - 1, 0) // 2, count // 2])
    return np.take_along_axis(ordered, middle, axis=1).mean(axis=1)


def _is_far(differences: np.ndarray, least: float) -> np.ndarray:
    sizes = np.abs(differences)
    known = sizes[np.isfinite(sizes)]
    return sizes > _OUTLIER * max(np.quantile(known, 0.75) if len(known) else 0, least / 2)
