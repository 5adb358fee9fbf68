"""A recording as a reconstruction sees it: in the grid's band, and while the tissue is heard."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d

from fwi.errors import InputError
from fwi.model.grid import TimeAxis
from fwi.model.medium import Medium
from fwi.model.photoacoustic import Recording, cells_of, longest_path
from fwi.model.spectrum import falling_edge
from fwi.parallel.workers import Workers
from fwi.photoacoustics.acoustics import Acoustics, Waves
from fwi.photoacoustics.timing import Passband
from fwi.signal.band import Band
from fwi.wave.domain import Boundary

# No tissue is further than this from water's speed, on average along a path.
_SPEED_MARGIN = 0.15
_LAST_AMPLITUDE = 0.15
_CELLS_PER_WAVELENGTH = 2.5
_FEWEST_CELLS = {2: 64, 3: 24}
# For this many periods of the highest frequency, filtered traces feel the ends of their record.
_RINGING = 3.0
_BOUNDARY = {2: Boundary(16, 2), 3: Boundary(8, 0)}
_OFFSET_SAMPLES = 100
# Whitening takes no frequency to have less than this share of the residual's mean power.
_DEEPEST_TROUGH = 0.1


def default_spacing(recording: Recording, highest: float) -> float:
    scan = recording.as_scan
    frequency = min(
        Band.of(replace(scan, traces=_heard(recording))).edges(_LAST_AMPLITUDE)[1], highest
    )
    coarsest = np.ptp(recording.box, axis=0).max() / _FEWEST_CELLS[scan.ndim]
    return float(min(scan.water / (_CELLS_PER_WAVELENGTH * frequency), coarsest))


def audible(recording: Recording) -> tuple[float, float]:
    """The first and the last time at which sound from the box can arrive, within the record."""
    (low, high), receivers, water = recording.box, recording.receivers, recording.as_scan.water
    nearest = np.linalg.norm(receivers - np.clip(receivers, low, high), axis=1).min()
    furthest = longest_path(recording.box, receivers)
    first = max(nearest / water * (1 - _SPEED_MARGIN), recording.time.start)
    last = min(furthest / water * (1 + _SPEED_MARGIN), recording.time.end)
    if not first < last:
        raise InputError(
            "no sound from the box reaches a receiver during the record. Check the box, the "
            "positions and their unit, and the sampling rate"
        )
    return float(first), float(last)


def _heard(recording: Recording) -> np.ndarray:
    """Zero while the box cannot be heard, which removes the laser's pick-up, and where missing.

    What a trace holds before that, if there is enough of it, gives its offset.
    """
    (first, last), times, step = audible(recording), recording.time.times, recording.time.step
    traces = np.where(np.isfinite(recording.traces).all(-1, keepdims=True), recording.traces, 0.0)
    if (times < first).sum() > _OFFSET_SAMPLES:
        traces -= np.median(traces[..., times < first], axis=-1, keepdims=True)
    return traces * ((times > first - step) & (times < last + step))


def waves_to_reconstruct(
    recording: Recording, medium: Medium, spacing: float, workers: Workers
) -> Waves:
    grid, water = cells_of(recording.box, spacing), recording.as_scan.water
    if min(grid.shape) < 4:
        raise InputError(f"a spacing of {spacing:g} m leaves {grid.shape} cells in the box")
    last, boundary = audible(recording)[1], _BOUNDARY[grid.ndim]
    return Waves.of(grid, medium, water, recording.receivers, last, boundary, workers)


@dataclass(frozen=True, eq=False)
class Data:
    """`apply` and `transpose` are the acoustics, with the weights that `traces` already have."""

    acoustics: Acoustics
    time: TimeAxis
    weights: np.ndarray
    traces: np.ndarray

    @classmethod
    def of(
        cls, recording: Recording, waves: Waves, band: tuple[float, float], workers: Workers
    ) -> "Data":
        highest = min(waves.highest, band[1], recording.time.nyquist)
        (first, last), step = audible(recording), 1 / (2.2 * highest)
        if band[0] >= highest or last - first < 8 * step:
            raise InputError(f"the grid carries {highest / 1e6:.3g} MHz, which is too little")
        time = TimeAxis(first, step, int((last - first) / step) + 1)
        passband, traces = Passband(time, band[0], highest), _heard(recording)
        usable = np.asarray(traces.any(axis=-1, keepdims=True))
        if not usable.any():
            raise InputError("every trace is missing or zero")
        ringing = min(_RINGING / highest, (last - first) / 4)
        window = falling_edge(time.times, last - 2 * ringing, last - ringing / 2)
        if first > recording.time.step:
            window *= 1 - falling_edge(time.times, first, first + ringing)
        weights = usable * window
        acoustics = Acoustics(waves, passband, time, len(traces), workers)
        return cls(
            acoustics, time, weights, weights * (traces @ passband.of_samples(recording.time))
        )

    def apply(self, pressures: np.ndarray) -> np.ndarray:
        return self.weights * self.acoustics.apply(pressures)

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        return self.acoustics.transpose(self.weights * traces)

    def whitened(self, pressures: np.ndarray) -> "Whitened":
        """Errors in the medium scatter high frequencies above all, so those count for less."""
        residual = dct(self.apply(pressures) - self.traces, norm="ortho")
        power = gaussian_filter1d(np.mean(residual**2, axis=1), self.time.count / 40)
        mean = np.mean(power)
        gains = ((power + _DEEPEST_TROUGH * mean) / mean + 1e-300) ** -0.5
        return Whitened(self, gains[:, None])


@dataclass(frozen=True, eq=False)
class Whitened:
    """The data's cosine transforms, times `gains` (flashes, 1, frequencies)."""

    data: Data
    gains: np.ndarray

    @cached_property
    def traces(self) -> np.ndarray:
        return self.gains * dct(self.data.traces, norm="ortho")

    def apply(self, pressures: np.ndarray) -> np.ndarray:
        return self.gains * dct(self.data.apply(pressures), norm="ortho")

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        return self.data.transpose(idct(self.gains * traces, norm="ortho"))

    def whitened(self, pressures: np.ndarray) -> "Whitened":
        return self.data.whitened(pressures)
