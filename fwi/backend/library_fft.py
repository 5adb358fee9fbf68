"""Fourier multipliers through a library's real transforms: FFTW or cuFFT."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import prod

import numpy as np

from fwi.backend.device import Buffer, Device, Launch, Term, in_order
from fwi.backend.multipliers import Multipliers, wavenumbers


class LibraryTransforms(ABC):
    def __init__(self, device: Device, shots: int, shape: tuple[int, ...]) -> None:
        self._device = device
        self._bins = (shots, *shape[:-1], shape[-1] // 2 + 1)
        k = [wavenumbers(np.arange(count), n) for count, n in zip(self._bins[1:], shape)]
        self._multipliers = Multipliers(device, np.ix_(*k), 1 / prod(shape))
        self._spectra: list[Buffer] = []

    @abstractmethod
    def _forward(self, field: Buffer, spectrum: Buffer) -> Launch: ...

    @abstractmethod
    def _inverse(self, spectrum: Buffer, field: Buffer) -> Launch:
        """Not normalised, and it destroys the spectrum."""

    def plan(
        self, inputs: Sequence[Buffer], terms: Sequence[Term], outputs: Sequence[Buffer]
    ) -> Launch:
        launches = [self._forward(field, self._spectrum(i)) for i, field in enumerate(inputs)]
        total = self._spectrum(len(inputs) if len(terms) > 1 else 0)
        for j, field in enumerate(outputs):
            for count, term in enumerate(term for term in terms if term.output == j):
                launches.append(self._multiply(total, term, accumulate=count > 0))
            launches.append(self._inverse(total, field))
        return in_order(launches)

    def refresh(self) -> None:
        self._multipliers.refresh()

    def _spectrum(self, index: int) -> Buffer:
        while len(self._spectra) <= index:
            dtype = np.result_type(self._device.real, np.complex64)
            self._spectra.append(self._device.zeros(self._bins, dtype))
        return self._spectra[index]

    def _multiply(self, total: Buffer, term: Term, accumulate: bool) -> Launch:
        shots, rows, columns = self._bins[0], prod(self._bins[1:-1]), self._bins[-1]
        real = self._device.real
        spectra = total.view(real), self._spectra[term.input].view(real)
        table = self._multipliers.table(term.symbol)
        extent = shots * rows, columns
        return self._device.kernel(
            "multiply_spectrum", extent, *spectra, *table, accumulate, shots, rows, columns
        )
