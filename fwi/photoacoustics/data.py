"""A recording as a reconstruction sees it: in the grid's band, and while the tissue is heard."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d

from fwi.acoustics.wave.domain import Boundary
from fwi.calibration.flashes import Ideal, audible
from fwi.core.grid import Grid, TimeAxis
from fwi.core.interpolation import along_axes
from fwi.core.medium import Medium
from fwi.core.photoacoustic import Recording
from fwi.core.spectrum import falling_edge
from fwi.errors import InputError
from fwi.parallel.workers import Workers
from fwi.photoacoustics.acoustics import Acoustics, Waves
from fwi.photoacoustics.shells import Shells
from fwi.photoacoustics.timing import Passband

# For this many periods of the highest frequency, filtered traces feel the ends of their record.
_RINGING = 3.0
_BOUNDARY = {2: Boundary(16, 2), 3: Boundary(8, 0)}
# Whitening takes no frequency to have less than this share of the residual's mean power.
_DEEPEST_TROUGH = 0.1


def waves_to_reconstruct(
    recording: Recording, medium: Medium | None, grid: Grid, workers: Workers
) -> Waves | Shells:
    """Return the job that carries pressures to the receivers, in closed form without a medium."""
    water, receivers, face = recording.as_scan.water, recording.receivers, recording.aperture
    if min(grid.shape) < 4:
        raise InputError(f"a spacing of {grid.spacing[0]:g} m leaves {grid.shape} cells in the box")
    if medium is None:
        return Shells(grid, water, receivers, face)
    last, boundary = audible(recording)[1], _BOUNDARY[grid.ndim]
    return Waves.of(grid, medium, water, receivers, last, boundary, workers, face)


def _coarsening(fine: Grid | None, coarse: Grid) -> list[np.ndarray]:
    """Return an ideal low-pass for each axis. The coarse grid has a margin for its ringing."""
    if fine is None or fine == coarse:
        return []
    ratio, spacing = fine.spacing[0] / coarse.spacing[0], coarse.spacing[0]
    return [
        ratio * np.sinc((to[:, None] - own) / spacing) for to, own in zip(coarse.axes, fine.axes)
    ]


def _along(matrices: list[np.ndarray], fields: np.ndarray) -> np.ndarray:
    return np.array([along_axes(matrices, field) for field in fields]) if matrices else fields


@dataclass(frozen=True, eq=False)
class Data:
    """Traces as they are fitted. `apply` and `transpose` are the acoustics, weighted alike."""

    acoustics: Acoustics
    time: TimeAxis
    weights: np.ndarray
    traces: np.ndarray
    baselines: np.ndarray
    """Orthonormal rows of samples. What a trace holds of them does not count."""
    coarsening: list[np.ndarray]
    """A matrix for each axis, if the image has finer cells than the waves."""
    gains = 1.0
    _last: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        ideal: Ideal,
        waves: Waves | Shells,
        band: tuple[float, float],
        workers: Workers,
        fine: Grid | None = None,
    ) -> "Data":
        recording = ideal.recording
        highest = min(waves.highest, band[1], recording.time.nyquist)
        (first, last), step = audible(recording), 1 / (2.2 * highest)
        if band[0] >= highest or last - first < 8 * step:
            raise InputError(f"the grid carries {highest / 1e6:.3g} MHz, which is too little")
        time = TimeAxis(first, step, int((last - first) / step) + 1)
        usable = np.asarray(ideal.traces.any(axis=-1, keepdims=True))
        if not usable.any():
            raise InputError("every trace is missing or zero")
        ringing = min(_RINGING / highest, (last - first) / 4)
        window = falling_edge(time.times, last - 2 * ringing, last - ringing / 2)
        if first > recording.time.step:
            window *= 1 - falling_edge(time.times, first, first + ringing)
        weights = usable * window
        longest = getattr(waves, "radii", [0])[-1] / waves.water_speed
        passed = Passband(time, band[0], highest, ideal.passed, longest)
        acoustics = Acoustics(waves, passed, time, len(usable), workers)
        traces = weights * (
            ideal.traces @ Passband(time, band[0], highest).of_samples(recording.time)
        )
        slow = window * np.linspace(-1, 1, time.count) ** np.arange(3 * ideal.drifts)[:, None]
        slow = np.linalg.qr(slow.T)[0].T
        return cls(
            acoustics,
            time,
            weights,
            traces - traces @ slow.T @ slow,
            slow,
            _coarsening(fine, waves.grid),
        )

    @property
    def cost(self) -> float:
        """The work of `apply`, in updates of a cell."""
        return self.acoustics.cost * len(self.traces)

    def apply(self, pressures: np.ndarray) -> np.ndarray:
        if not (self._last and np.array_equal(self._last[0], pressures)):
            traces = self._without_baselines(
                self.weights * self.acoustics.apply(_along(self.coarsening, pressures))
            )
            self._last[:] = pressures.copy(), traces
        return self._last[1]

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        fields = self.acoustics.transpose(self.weights * self._without_baselines(traces))
        return _along([matrix.T for matrix in self.coarsening], fields)

    def time_reversal(self) -> np.ndarray:
        """Return the pressures that the receivers make by sending these traces back."""
        return self.acoustics.time_reversal(self.traces)

    def _without_baselines(self, traces: np.ndarray) -> np.ndarray:
        return traces - traces @ self.baselines.T @ self.baselines

    def whitened(self, pressures: np.ndarray) -> "Whitened":
        """Return the data with each frequency weighted so that this image's residual is white.

        Errors in the medium scatter high frequencies above all, so those then count for less.
        """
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
