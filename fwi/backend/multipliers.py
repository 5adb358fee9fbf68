"""Fourier multipliers tabulated on a device, in whichever order an FFT keeps its bins."""

from collections.abc import Sequence

import numpy as np

from fwi.backend.device import Buffer, Device, Symbol


def wavenumbers(bins: np.ndarray, size: int) -> np.ndarray:
    """Radians per cell of DFT bins."""
    return 2 * np.pi * np.where(2 * bins > size, bins - size, bins) / size


class Multipliers:
    def __init__(self, device: Device, k: Sequence[np.ndarray], normalisation: float) -> None:
        self._device, self._k, self._normalisation = device, k, normalisation
        self._tables: dict[Symbol, tuple[Buffer, Buffer | None]] = {}

    def table(self, symbol: Symbol) -> tuple[Buffer, Buffer | None]:
        """The real part, and the imaginary part if there is one."""
        if symbol not in self._tables:
            values = self._evaluate(symbol)
            imaginary = self._device.upload(values.imag) if np.iscomplexobj(values) else None
            self._tables[symbol] = self._device.upload(values.real), imaginary
        return self._tables[symbol]

    def refresh(self) -> None:
        for symbol, (real, imaginary) in self._tables.items():
            values = self._evaluate(symbol)
            self._device.write(real, values.real)
            if imaginary is not None:
                self._device.write(imaginary, values.imag)

    def _evaluate(self, symbol: Symbol) -> np.ndarray:
        shape = np.broadcast_shapes(*(k.shape for k in self._k))
        return np.broadcast_to(symbol(self._k) * self._normalisation, shape)
