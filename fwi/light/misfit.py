"""How far the light of a tissue is from the data, in logarithms: amplitude and phase.

The unknowns are (parameters, points of the mesh), and multiply the start by their `factor`.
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
    """Linear upwards, since total variation of a logarithm would shrink an object to a hot spot."""
    return np.exp(np.minimum(x, 0)) + np.maximum(x, 0)


@dataclass(frozen=True, eq=False)
class Weighting:
    """From logarithms to real rows: the amplitudes, and then the phases of modulated light."""

    gains: np.ndarray
    is_phase: np.ndarray
    couplings: np.ndarray
    """An orthonormal basis of what the optodes' gains and phases would add, which is left out."""

    def __call__(self, logarithms: np.ndarray) -> np.ndarray:
        values = self._free((self.gains * logarithms.T).T)
        return np.concatenate([values.real, values.imag[self.is_phase]])

    def transpose(self, rows: np.ndarray) -> np.ndarray:
        """As factors of the logarithms, of whose sum the real part counts."""
        values = rows[: len(self.gains)].astype(complex)
        values[self.is_phase] -= 1j * rows[len(self.gains) :]
        return self.gains * self._free(values)

    def _free(self, values: np.ndarray) -> np.ndarray:
        return values - self.couplings @ (self.couplings.T @ values)

    @property
    def fitted(self) -> float:
        """How many of the rows the couplings take up."""
        return float(np.sum(self.couplings**2 * (1 + self.is_phase[:, None])))


class Misfit:
    def __init__(
        self,
        scan: OpticalScan,
        instrument: Instrument,
        model: Model,
        start: np.ndarray,
        unknowns: list[int],
        fits_coupling: bool | None,
    ) -> None:
        """`unknowns` are the rows of `start` that may change.

        Unless `fits_coupling` says, gains are fitted if they are far fewer than the measurements.
        """
        assert scan.measurements is not None
        self.scan, self.model, self.start, self.unknowns = scan, model, start, unknowns
        self.instrument, self.mesh = instrument, instrument.mesh
        nearest = _NEAREST * self.mesh.spacing * (scan.reference is None or scan.detectors is None)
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
        gains = (
            self.used.any(axis=1).sum() + (scan.detectors is not None) * self.used.any(axis=0).sum()
        )
        self.fits_coupling = (
            self.used.sum() >= _PER_GAIN * gains if fits_coupling is None else fits_coupling
        )
        self.weighting = self.weighting_of(np.ones(self.used.sum()))

    def leave_out(self, number: int) -> tuple[int, ...]:
        """One of the measurements in use, whose source, detector and frequency are returned."""
        place = tuple(map(int, np.argwhere(self.used)[number]))
        self.used[place], self.of_start = False, np.delete(self.of_start, number)
        self.weighting = self.weighting_of(np.ones(self.used.sum()))
        del self.data
        return place

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        values = self.start.copy()
        values[self.unknowns] *= factor(x @ self.mesh.means.T)
        return values

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Of the coefficients that may change."""
        return self.start[self.unknowns] * np.exp(np.minimum(x @ self.mesh.means.T, 0))

    def solved(self, x: np.ndarray, model: Model | None = None) -> list[Solution]:
        return [(model or self.model)(self.coefficients(x), f) for f in self.scan.frequencies]

    def readings(self, solutions: list[Solution]) -> np.ndarray:
        return np.stack([solution.readings for solution in solutions], axis=-1)[self.used]

    @property
    def zero(self) -> np.ndarray:
        return np.zeros((len(self.unknowns), len(self.mesh.points)))

    @cached_property
    def of_start(self) -> np.ndarray:
        return self.readings(self.solved(self.zero))

    @cached_property
    def data(self) -> np.ndarray:
        """What the model should read. A reference takes out its errors, and the instrument's."""
        data = np.asarray(self.scan.measurements)[self.used]
        if self.scan.reference is not None:
            data = data / self.scan.reference[self.used] * self.of_start
        return self.uncoupled(data) if self.fits_coupling else data

    def uncoupled(self, values: np.ndarray) -> np.ndarray:
        """Without the optodes' own gains and phases, about, so that no phase wraps."""
        ratio, (source, detector, line) = values / self.of_start, np.nonzero(self.used)
        for owner in [source] if self.scan.detectors is None else [source, detector] * 4:
            key = owner * len(self.scan.frequencies) + line
            turns = ratio / np.abs(ratio)
            size = np.bincount(key, np.log(np.abs(ratio))) / np.maximum(np.bincount(key), 1)
            turn = np.angle(np.bincount(key, turns.real) + 1j * np.bincount(key, turns.imag))
            ratio = ratio / np.exp(size + 1j * turn)[key]
        return ratio * self.of_start

    def weighting_of(self, gains: np.ndarray, kept: np.ndarray | slice = slice(None)) -> Weighting:
        """Of some of the measurements. The pixels of cameras share one gain."""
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
        return Linearised(self, self.slopes(x), self.solved(x))

    def rough_jacobian(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the logarithms, by diffusion theory: (measurements, unknowns).

        A large scan has it for some of its measurements, whose numbers come with it.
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
    misfit: Misfit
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
        """Of the cells' coefficients."""
        change = np.zeros_like(self.misfit.start)
        change[self.misfit.unknowns] = self.slope * (step @ self.misfit.mesh.means.T)
        return change

    def rows_of(self, changes: list[np.ndarray]) -> np.ndarray:
        """From those of the readings at each frequency."""
        return self.misfit.weighting(np.stack(changes, axis=-1)[self.misfit.used] / self.readings)

    def weights_of(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of `rows_of`: (frequencies, sources, readings)."""
        weights = np.zeros(self.misfit.used.shape, complex)
        weights[self.misfit.used] = self.misfit.weighting.transpose(rows) / self.readings
        return np.moveaxis(weights, -1, 0)

    def at_points(self, gradients: list[np.ndarray]) -> np.ndarray:
        """The transpose of `change_of`, from the gradient at each frequency."""
        return (
            self.slope
            * np.sum(gradients, axis=0).real[self.misfit.unknowns]
            @ self.misfit.mesh.means
        )

    def apply(self, step: np.ndarray) -> np.ndarray:
        return self.rows_of([solution.apply(self.change_of(step)) for solution in self.solutions])

    def transpose(self, rows: np.ndarray) -> np.ndarray:
        return self.at_points(
            [s.transpose(w) for s, w in zip(self.solutions, self.weights_of(rows))]
        )
