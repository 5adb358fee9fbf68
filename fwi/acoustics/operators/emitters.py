"""The derivatives that pass through what the emitters send: by the pulse, and by the density.

An emitter's signal is divided by the density at its position.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from fwi.acoustics.signal.delays import shifted
from fwi.acoustics.simulation.near_field import NearField
from fwi.core.grid import Grid
from fwi.core.scan import Scan


@dataclass(frozen=True, eq=False)
class Emitters:
    """A scan's emitters on the solver's grid. Signals have the axes (emitter, sample)."""

    scan: Scan
    grid: Grid
    near_field: NearField

    def by_density(self, density: np.ndarray, sent: np.ndarray, by_sent: np.ndarray) -> np.ndarray:
        """Return the emitters' part of a gradient by the density, on the whole grid."""
        by_gain = (sent * by_sent).sum(axis=1) / self._at(density)
        return -(by_gain @ self._interpolation).reshape(self.grid.shape)

    def density_change(
        self, density: np.ndarray, change: np.ndarray, sent: np.ndarray
    ) -> np.ndarray:
        """Return the change of the signals that stands for a change of the density."""
        return -(self._at(change) / self._at(density))[:, None] * sent

    def by_pulses(
        self, count: int, shot: int, by_sent: np.ndarray, by_traces: np.ndarray
    ) -> np.ndarray:
        """Apply the transpose of firing so many pulses, and of the near field's correction."""
        firing, gradient = self.scan.firing, np.zeros((count, by_sent.shape[1]))
        emitters, lags = firing.emitters[shot], firing.delays[shot] / self.scan.axis.step
        signals = np.array(
            [by_sent[e] + self.near_field.transposed(e, by_traces) for e in emitters]
        )
        signals = shifted(signals, -lags) if lags.any() else signals
        np.add.at(gradient, emitters % count, firing.weights[shot, :, None] * signals)
        return gradient

    def _at(self, values: np.ndarray) -> np.ndarray:
        return self._interpolation @ values.ravel()

    @cached_property
    def _interpolation(self) -> csr_array:
        """The matrix of linear interpolation, with the axes (emitter, cell)."""
        grid = self.grid
        index = grid.index_of(self.scan.emitters)
        corners = np.floor(index).astype(int)[:, None] + list(product((0, 1), repeat=grid.ndim))
        weights = np.prod(1 - np.abs(corners - index[:, None]), axis=2)
        cells = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), grid.shape)
        rows = np.repeat(np.arange(len(index)), cells.shape[1])
        return csr_array((weights.ravel(), (rows, cells.ravel())), (len(index), grid.cells))
