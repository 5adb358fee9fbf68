"""The linear maps from a solver's traces to a scan's data, which are samples or spectra.

Misfits and transposes take real values. So a spectrum is held as its real parts, followed by its
imaginary parts.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


class Readout(Protocol):
    """Each method acts on the last axis."""

    def __call__(self, traces: np.ndarray) -> np.ndarray:
        """Return the real values that traces give."""

    def transposed(self, values: np.ndarray, samples: int) -> np.ndarray:
        """Apply the transpose, for traces of so many samples."""

    def real(self, data: np.ndarray) -> np.ndarray:
        """Return the real values of data that are in the scan's own form."""

    def as_recorded(self, values: np.ndarray) -> np.ndarray:
        """Return real values in the scan's own form."""


@dataclass(frozen=True)
class Samples:
    """The data are the traces themselves, from the sample `first` on."""

    first: int = 0

    def __call__(self, traces: np.ndarray) -> np.ndarray:
        return traces[..., self.first :]

    def transposed(self, values: np.ndarray, samples: int) -> np.ndarray:
        if not self.first:
            return values
        return np.pad(values, [*[(0, 0)] * (values.ndim - 1), (self.first, 0)])

    def real(self, data: np.ndarray) -> np.ndarray:
        return data

    def as_recorded(self, values: np.ndarray) -> np.ndarray:
        return values


@dataclass(frozen=True, eq=False)
class Lines:
    """The data are the traces' spectra at some frequencies."""

    matrix: np.ndarray
    """This real matrix has a row for each sample. Traces may end before it does."""

    @classmethod
    def of(cls, transform: np.ndarray) -> "Lines":
        """Return the readout of a complex matrix with the axes (sample, frequency)."""
        return cls(np.hstack([transform.real, transform.imag]))

    def __call__(self, traces: np.ndarray) -> np.ndarray:
        return traces @ self.matrix[: traces.shape[-1]]

    def transposed(self, values: np.ndarray, samples: int) -> np.ndarray:
        return values @ self.matrix[:samples].T

    def real(self, data: np.ndarray) -> np.ndarray:
        return np.concatenate([data.real, data.imag], axis=-1)

    def as_recorded(self, values: np.ndarray) -> np.ndarray:
        real, imaginary = np.split(values, 2, axis=-1)
        return real + 1j * imaginary
