"""What brings a back-projection into focus: the sound speed, the waves' spreading, their sign.

The traces are back-projected as analytic signals, to a complex image z. Views from opposite sides
give conjugate waves, so mean(z^2) / mean(|z|^2) is how well they agree, and its angle is twice the
phase that all traces have in common. Where no views oppose, the image's sparsity has to do.
Measures that reward peaks would not: they shrink every round absorber to a point.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import ifft, next_fast_len, rfft, rfftfreq

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.backend.device import Device
from fwi.calibration.flashes import Ideal, audible
from fwi.core.photoacoustic import cells_of
from fwi.core.spectrum import falling_edge
from fwi.photoacoustics.resolution import highest_frequency, spectrum_of
from fwi.photoacoustics.shells import Shells

# In m/s: from fat and heavy water to skin. A speed that is given widens this.
_SPEEDS = 1380.0, 1650.0
_CELLS, _MOST_RECEIVERS = {2: 220, 3: 44}, {2: 256, 3: 400}
_UPSAMPLING = 4
_OPPOSED_SHARE, _LEAST_AGREEMENT = 0.45, 0.1
# By how much agreement, or else sparsity, must fall on both sides of a peak; and what gain in
# them shows that another speed is wrong.
_LEAST_FALL, _CLEAR_GAIN = {True: 1.5, False: 1.01}, {True: 1.5, False: 1.03}
_LEAST_SKEW = 0.3
# In degrees. Waves from a slice lead those of 2D by 45.
_SLICE_PHASES, _REVERSED = (27.0, 75.0), 125.0


@dataclass(frozen=True, eq=False)
class Focus:
    speeds: np.ndarray
    sharpness: np.ndarray
    is_opposed: bool
    phase: float | None
    """In degrees, of the traces beyond that of positive sources; None if it does not show."""

    @classmethod
    def of(cls, ideal: Ideal, device: Device) -> "Focus":
        lens, water = _Lens(ideal, device), ideal.recording.as_scan.water
        speeds = np.arange(min(_SPEEDS[0], 0.94 * water), max(_SPEEDS[1], 1.06 * water), lens.step)

        def measured(index: int, lowest: float) -> np.ndarray:
            signals = lens.signals(0.5, lowest)
            return np.abs([_measures(lens.image(signals, speed))[index] for speed in speeds])

        is_opposed = _has_opposite_views(ideal)
        # A lower speed shrinks the whole image, which makes it no sharper.
        sharpness = measured(0, 0.15) if is_opposed else speeds * measured(1, 0.6)
        focus = cls(speeds, sharpness, is_opposed, None)
        twice, _, skew = _measures(lens.image(lens.signals(flatness=0, lowest=0.1), focus.best))
        if not focus.is_clear or abs(skew) < _LEAST_SKEW:
            return focus
        half = np.sqrt(twice) * np.sign((np.sqrt(twice) * np.conj(skew)).real)
        phase = np.angle(half if is_opposed else skew, deg=True)
        return cls(speeds, focus.sharpness, is_opposed, float(phase))

    @property
    def best(self) -> float:
        """The top of a parabola."""
        at = int(np.clip(self.sharpness.argmax(), 1, len(self.speeds) - 2))
        before, top, after = self.sharpness[at - 1 : at + 2]
        shift = 0.5 * (before - after) / min(before - 2 * top + after, -1e-12)
        return float(self.speeds[at] + np.clip(shift, -1, 1) * (self.speeds[1] - self.speeds[0]))

    @property
    def is_clear(self) -> bool:
        at, values = int(self.sharpness.argmax()), self.sharpness
        shoulder = max(values[: at + 1].min(), values[at:].min())
        is_high = values[at] > _LEAST_AGREEMENT or not self.is_opposed
        return bool(is_high and values[at] > _LEAST_FALL[self.is_opposed] * shoulder)

    def refutes(self, speed: float) -> bool:
        there = np.interp(speed, self.speeds, self.sharpness)
        return self.is_clear and self.sharpness.max() > _CLEAR_GAIN[self.is_opposed] * there

    @property
    def is_reversed(self) -> bool:
        return self.phase is not None and abs((self.phase - 20 + 180) % 360 - 180) > _REVERSED

    @property
    def is_slice(self) -> bool:
        phase = (self.phase or 0) + 180 * self.is_reversed
        return _SLICE_PHASES[0] < phase % 360 < _SLICE_PHASES[1]


def _has_opposite_views(ideal: Ideal) -> bool:
    """As seen from the middle of the box."""
    ways = ideal.recording.receivers[ideal.usable[0]] - np.mean(ideal.recording.box, axis=0)
    ways = ways[evenly_spaced_indices(len(ways), 512)]
    ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-30)
    return bool(np.mean((ways @ ways.T).min(axis=1) < -0.985) > _OPPOSED_SHARE)


def _measures(z: np.ndarray) -> tuple[complex, float, complex]:
    """The agreement of opposite views, the sparsity, and the skew."""
    size = np.abs(z).astype(float)
    z = z / (np.sqrt(np.mean(size**2)) + 1e-300)
    return np.mean(z * z), 1 / (np.abs(z).mean() + 1e-300), np.mean(z * np.abs(z) ** 2)


class _Lens:
    """Back-projections of the first flash."""

    def __init__(self, ideal: Ideal, device: Device) -> None:
        recording, ndim = ideal.recording, ideal.recording.receivers.shape[1]
        self._ideal, water = ideal, recording.as_scan.water
        spacing = np.ptp(recording.box, axis=0).prod() ** (1 / ndim) / _CELLS[ndim]
        self._highest = min(highest_frequency(ideal), 0.45 * water / spacing)
        grid = cells_of(recording.box, max(spacing, 0.3 * water / self._highest))
        heard = np.flatnonzero(ideal.usable[0])
        self._heard = heard[evenly_spaced_indices(len(heard), _MOST_RECEIVERS[ndim])]
        shells = Shells(grid, water, recording.receivers[self._heard])
        self._radii, self._run = shells.radii, shells.start(device, 2)
        self.step = float(np.clip(0.4 * water**2 / self._highest / self._radii.mean(), 2, 10))
        """In m/s: it moves the middle of the box by under half a wavelength."""

    def signals(self, flatness: float, lowest: float) -> np.ndarray:
        """Analytic, with the spectrum flattened, and turned as time reversal would turn them."""
        ideal, time, highest = self._ideal, self._ideal.recording.time, self._highest
        size, (first, last) = next_fast_len(2 * time.count), audible(ideal.recording)
        frequencies, (spectrum, floor) = rfftfreq(size, time.step), spectrum_of(ideal)
        usual = spectrum.at(frequencies) + 2 * floor + 1e-3 * spectrum.amplitude.max()
        gain = falling_edge(frequencies, 0.7 * highest, highest) / usual**flatness
        gain *= 1 - falling_edge(frequencies, 0, lowest * highest)
        turn = np.exp(-0.25j * np.pi * (ideal.recording.receivers.shape[1] - 1))
        edge = min(2 / highest, (last - first) / 4)
        window = falling_edge(time.times, last - edge, last)
        window *= 1 - falling_edge(time.times, first, first + edge)
        spectra = rfft(ideal.traces[0, self._heard] * window, size) * gain * turn
        return ifft(spectra, _UPSAMPLING * size)[:, : _UPSAMPLING * time.count]

    def image(self, signals: np.ndarray, speed: float) -> np.ndarray:
        time = self._ideal.recording.time
        at, share = np.divmod((self._radii / speed - time.start) / time.step * _UPSAMPLING, 1)
        before, after = (signals.take(at.astype(int) + i, axis=1, mode="clip") for i in (0, 1))
        sums = (before + share * (after - before)) * ((at >= 0) & (at < signals.shape[1] - 1))
        real, imaginary = self._run("adjoint", [sums.real, sums.imag])
        return real + 1j * imaginary.astype(complex)
