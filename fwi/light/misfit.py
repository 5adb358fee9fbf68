"""How far the light of a tissue is from the data, in logarithms: amplitude and phase.

The unknowns are a value at each point of the mesh for each parameter, end to end. They multiply
the start by their `factor`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fwi.core.optical import OpticalScan
from fwi.errors import InputError
from fwi.light.instrument import Instrument
from fwi.light.propagation.transport import Model, Solution

# In cells. Nearer to its source than this, absolute light is not resolved.
_NEAREST = 1.5
_PER_GAIN = 3
# The rows of the Jacobian that are held, at most, and its entries.
_MOST_ROWS, _MOST_ENTRIES = 2100, 4e7


def factor(x: np.ndarray) -> np.ndarray:
    """Return exp(x) below zero, and 1 + x above it.

    It is linear upwards, since total variation of a logarithm would shrink an object to a hot spot.
    """
    return np.exp(np.minimum(x, 0)) + np.maximum(x, 0)


def factor_slope(x: np.ndarray) -> np.ndarray:
    """Return the derivative of `factor`."""
    return np.exp(np.minimum(x, 0))


def inverse_factor(ratio: np.ndarray) -> np.ndarray:
    """Return the unknowns whose `factor` is this."""
    return np.log(np.minimum(ratio, 1)) + np.maximum(ratio - 1, 0)


@dataclass(frozen=True, eq=False)
class Weighting:
    """The map from logarithms to real rows: the amplitudes, then the phases of modulated light."""

    gains: np.ndarray
    is_phase: np.ndarray
    couplings: np.ndarray
    """An orthonormal basis of what the optodes' gains and phases would add, which is left out."""

    def __call__(self, logarithms: np.ndarray) -> np.ndarray:
        values = self._free((self.gains * logarithms.T).T)
        return np.concatenate([values.real, values.imag[self.is_phase]])

    def transpose(self, rows: np.ndarray) -> np.ndarray:
        """Return the transpose as factors on the logarithms, of whose sum the real part counts."""
        values = rows[: len(self.gains)].astype(complex)
        values[self.is_phase] -= 1j * rows[len(self.gains) :]
        return self.gains * self._free(values)

    def _free(self, values: np.ndarray) -> np.ndarray:
        return values - self.couplings @ (self.couplings.T @ values)

    @property
    def fitted(self) -> float:
        """The number of rows that the couplings take up."""
        return float(np.sum(self.couplings**2 * (1 + self.is_phase[:, None])))


class Misfit:
    """The measurements that are in use, beside the model of light that predicts them.

    Args:
        scan: The scan, with its measurements.
        instrument: Its optodes on the mesh.
        model: The model of light.
        start: The first absorption and scattering in each cell, of shape (2, cells).
        unknowns: The rows of `start` that may change.
        fits_coupling: Whether each optode has an unknown gain and phase. With None it has, if
            those are far fewer than the measurements.
    """

    def __init__(
        self,
        scan: OpticalScan,
        instrument: Instrument,
        model: Model,
        start: np.ndarray,
        unknowns: list[int],
        fits_coupling: bool | None,
    ) -> None:
        assert scan.measurements is not None
        self.scan, self.model, self.start, self.unknowns = scan, model, start, unknowns
        self.instrument, self.mesh = instrument, instrument.mesh
        is_absolute = scan.reference is None or scan.detectors is None
        nearest = _NEAREST * self.mesh.spacing if is_absolute else 0.0
        self.used = np.broadcast_to(
            (instrument.distances >= nearest)[..., None], scan.measurements.shape
        ).copy()
        for values in (scan.measurements, scan.reference):
            if values is not None:
                self.used &= np.isfinite(values) & (
                    np.where(scan.frequencies > 0, np.abs(values), values.real) > 0
                )
        if self.used.sum() < 2:
            raise InputError("no measurement is finite, above zero, and apart from its source")
        gains = self.used.any(axis=1).sum()
        if scan.detectors is not None:
            gains += self.used.any(axis=0).sum()
        self.fits_coupling = (
            self.used.sum() >= _PER_GAIN * gains if fits_coupling is None else fits_coupling
        )
        self.weighting = self.weighting_of(np.ones(self.used.sum()))

    def leave_out(self, number: int) -> tuple[int, ...]:
        """Stop using one of the measurements, and return its source, detector and frequency."""
        place = tuple(map(int, np.argwhere(self.used)[number]))
        self.used[place], self.of_start = False, np.delete(self.of_start, number)
        self.weighting = self.weighting_of(np.ones(self.used.sum()))
        del self.data
        return place

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        """Return the absorption and the scattering in each cell."""
        values = self.start.copy()
        values[self.unknowns] *= factor(self.in_cells(x))
        return values

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Return the derivatives of the coefficients that may change, by their cells' unknowns."""
        return self.start[self.unknowns] * factor_slope(self.in_cells(x))

    def in_cells(self, x: np.ndarray) -> np.ndarray:
        """Return each cell's mean of the unknowns, of shape (parameters, cells)."""
        return x.reshape(len(self.unknowns), -1) @ self.mesh.means.T

    def solved(self, x: np.ndarray) -> list[Solution]:
        """Return the light at each frequency."""
        return [self.model(self.coefficients(x), f) for f in self.scan.frequencies]

    def readings(self, solutions: list[Solution]) -> np.ndarray:
        """Return what that light gives for the measurements in use."""
        return np.stack([solution.readings for solution in solutions], axis=-1)[self.used]

    @property
    def zero(self) -> np.ndarray:
        """The unknowns of the start."""
        return np.zeros(len(self.unknowns) * len(self.mesh.points))

    @cached_property
    def of_start(self) -> np.ndarray:
        """The readings of the start."""
        return self.readings(self.solved(self.zero))

    @cached_property
    def data(self) -> np.ndarray:
        """What the model should read. A reference takes out its errors, and the instrument's."""
        data = np.asarray(self.scan.measurements)[self.used]
        if self.scan.reference is not None:
            data = data / self.scan.reference[self.used] * self.of_start
        return self.uncoupled(data) if self.fits_coupling else data

    @property
    def observed(self) -> np.ndarray:
        """The weighted logarithms of the data over the start's light."""
        return self.weighting(np.log(self.data / self.of_start))

    def uncoupled(self, values: np.ndarray) -> np.ndarray:
        """Take most of the optodes' own gains and phases out of values, so that no phase wraps."""
        ratio, (source, detector, line) = values / self.of_start, np.nonzero(self.used)
        for owner in [source] if self.scan.detectors is None else [source, detector] * 4:
            key = owner * len(self.scan.frequencies) + line
            turns = ratio / np.abs(ratio)
            size = np.bincount(key, np.log(np.abs(ratio))) / np.maximum(np.bincount(key), 1)
            turn = np.angle(np.bincount(key, turns.real) + 1j * np.bincount(key, turns.imag))
            ratio = ratio / np.exp(size + 1j * turn)[key]
        return ratio * self.of_start

    def weighting_of(self, gains: np.ndarray, kept: np.ndarray | slice = slice(None)) -> Weighting:
        """Return the weighting of the measurements that are kept. Cameras' pixels share a gain."""
        source, detector, line = (index[kept] for index in np.nonzero(self.used))
        is_phase, gains = self.scan.frequencies[line] > 0, gains[kept]
        if not self.fits_coupling:
            return Weighting(gains, is_phase, np.zeros((len(gains), 0)))
        owners = [source] if self.scan.detectors is None else [source, detector]
        keys = [owner * len(self.scan.frequencies) + line for owner in owners]
        columns = np.hstack([key[:, None] == np.unique(key) for key in keys]) * gains[:, None]
        basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        return Weighting(gains, is_phase, basis[:, sizes > 1e-9 * sizes[0]])

    def __call__(self, x: np.ndarray) -> "Linearised":
        self.data  # noqa: B018  (the start is solved first, so that it is the same in every run)
        return Linearised(self, x, self.slopes(x), self.solved(x))

    def rough_jacobian(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the logarithms' Jacobian by diffusion theory, and the measurements of its rows.

        A large scan has rows for only some of its measurements.
        """
        most = int(
            min(_MOST_ROWS, _MOST_ENTRIES / self.zero.size) / (1 + self.weighting.is_phase.mean())
        )
        kept = np.sort(np.random.default_rng(0).permutation(self.used.sum())[: max(most, 200)])
        source, detector, line = (index[kept] for index in np.nonzero(self.used))
        rows = np.empty((len(kept), self.zero.size), complex)
        diffusion, tissue = self.instrument.diffusion(), self.coefficients(x)
        chain = self.slopes(x)[..., None]
        for number, frequency in enumerate(self.scan.frequencies):
            light = diffusion(tissue, frequency)
            for own in np.unique(source[line == number]):
                part = (source == own) & (line == number)
                slopes = light.jacobian(own, detector[part])[self.unknowns] * chain
                at_points = np.concatenate([self.mesh.means.T @ slope for slope in slopes])
                rows[part] = (at_points / light.readings[own, detector[part]]).T
        # A coarse mesh can make diffusion's light nearly zero, and its logarithm wild.
        sizes = np.abs(np.nan_to_num(rows, copy=False)).sum(axis=1, keepdims=True)
        return rows / np.maximum(sizes / (4 * np.quantile(sizes, 0.8)), 1), kept


@dataclass(frozen=True, eq=False)
class Linearised:
    """The light at one point, with its weighted residual and that residual's Jacobian."""

    misfit: Misfit
    x: np.ndarray
    slope: np.ndarray
    solutions: list[Solution]

    @cached_property
    def readings(self) -> np.ndarray:
        return self.misfit.readings(self.solutions)

    @cached_property
    def logarithms(self) -> np.ndarray:
        return np.log(self.readings / self.misfit.data)

    @property
    def residual(self) -> np.ndarray:
        return self.misfit.weighting(self.logarithms)

    def change_of(self, step: np.ndarray) -> np.ndarray:
        """Return the change of the cells' coefficients that a small step makes."""
        change = np.zeros_like(self.misfit.start)
        change[self.misfit.unknowns] = self.slope * self.misfit.in_cells(step)
        return change

    def rows_of(self, changes: list[np.ndarray]) -> np.ndarray:
        """Return the change of the residual, from that of the readings at each frequency."""
        return self.misfit.weighting(np.stack(changes, axis=-1)[self.misfit.used] / self.readings)

    def weights_of(self, rows: np.ndarray) -> np.ndarray:
        """Apply the transpose of `rows_of`. The result is (frequencies, sources, readings)."""
        weights = np.zeros(self.misfit.used.shape, complex)
        weights[self.misfit.used] = self.misfit.weighting.transpose(rows) / self.readings
        return np.moveaxis(weights, -1, 0)

    def at_points(self, gradients: list[np.ndarray]) -> np.ndarray:
        """Apply the transpose of `change_of` to the sum of each frequency's gradient."""
        by_cells = np.sum(gradients, axis=0).real[self.misfit.unknowns]
        return (self.slope * by_cells @ self.misfit.mesh.means).ravel()

    def apply(self, step: np.ndarray) -> np.ndarray:
        return self.rows_of([solution.apply(self.change_of(step)) for solution in self.solutions])

    def transpose(self, rows: np.ndarray) -> np.ndarray:
        return self.at_points(
            [s.transpose(w) for s, w in zip(self.solutions, self.weights_of(rows))]
        )
