"""Fourier multipliers by the cache-blocked transform in kernels/cpu/blocked_fft.h."""

import ctypes
import weakref
from collections.abc import Sequence
from math import prod

import numpy as np

from fwi.backend.device import Buffer, Device, Launch, Term, in_order
from fwi.backend.multipliers import Multipliers, wavenumbers
from fwi.backend.programs import Call

_WIDEST_VECTOR = 16


def _is_smooth(n: int) -> bool:
    for prime in (2, 3, 5, 7):
        while n % prime == 0:
            n //= prime
    return n == 1


def supports(shape: tuple[int, ...]) -> bool:
    return (
        all(n > 1 and _is_smooth(n) for n in shape)
        and shape[-2] % 2 == 0
        and shape[-1] >= _WIDEST_VECTOR
    )


def fast_shape(least: Sequence[int]) -> tuple[int, ...]:
    """The cheapest shape that is at least `least`. It suits FFTW and cuFFT too.

    The choice does not depend on the machine, so that results do not.
    """

    def whole_vectors(n: int) -> int:
        return -(-n // _WIDEST_VECTOR) * _WIDEST_VECTOR

    def cheapest(n: int, multiple: int, padded: bool) -> int:
        sizes = [m for m in range(n, 2 * n + 2) if m % multiple == 0 and _is_smooth(m)]
        # The real axis has m / 2 + 1 bins, padded to whole vectors in about half of the work.
        return min(sizes, key=lambda m: m + padded * 2 * whole_vectors(m // 2 + 1))

    *outer, rows, columns = (max(int(n), _WIDEST_VECTOR) for n in least)
    return (
        *(cheapest(n, 1, False) for n in outer),
        cheapest(rows, 2, True),
        cheapest(columns, 8, False),
    )


def _address(array: np.ndarray | None) -> int:
    return 0 if array is None else array.ctypes.data


def _pointer(array: np.ndarray) -> ctypes.c_void_p:
    """A pointer that keeps its array alive."""
    return array.ctypes.data_as(ctypes.c_void_p)


class BlockedTransforms:
    def __init__(
        self, device: Device, library: ctypes.CDLL, shape: tuple[int, ...], threads: int
    ) -> None:
        self._device, self._library, self._threads = device, library, threads
        nx, ny, nz = (1, *shape)[-3:]
        library.fwi_fft_create.restype = ctypes.c_void_p
        library.fwi_fft_spectrum_size.restype = ctypes.c_int64
        self._handle = ctypes.c_void_p(library.fwi_fft_create(nx, ny, nz))
        weakref.finalize(self, library.fwi_fft_destroy, self._handle)
        self._spectrum_size = library.fwi_fft_spectrum_size(self._handle)
        self._spectra = device.zeros((0,))

        order_x, order_z = np.empty(nx, np.int32), np.empty(nz, np.int32)
        library.fwi_fft_order(self._handle, _pointer(order_x), _pointer(order_z))
        lanes = library.fwi_fft_lanes()
        order_y = np.minimum(np.arange((ny // 2 // lanes + 1) * lanes), ny // 2)
        k = [
            wavenumbers(order_x, nx).reshape(1, 1, -1, 1),
            wavenumbers(order_y, ny).reshape(-1, 1, 1, lanes),
            wavenumbers(order_z, nz).reshape(1, -1, 1, 1),
        ]
        self._multipliers = Multipliers(device, k[-len(shape) :], 1 / (2 * prod(shape)))

    def plan(
        self, inputs: Sequence[Buffer], terms: Sequence[Term], outputs: Sequence[Buffer]
    ) -> Launch:
        size = max(len(inputs), len(outputs)) * self._spectrum_size
        if self._spectra.size < size:
            self._spectra = self._device.zeros((size,))
        table = np.array(
            [(t.input, t.output, *map(_address, self._multipliers.table(t.symbol))) for t in terms]
        )

        def shot_of(fields: Sequence[Buffer], shot: int) -> tuple[np.ndarray, int]:
            return np.array([_address(field[shot]) for field in fields]), len(fields)

        launches = []
        for shot in range(len(inputs[0])):
            fields = *shot_of(inputs, shot), *shot_of(outputs, shot)
            arguments = self._threads, self._handle.value, *fields, table, len(terms), self._spectra
            launches.append(Call(self._library, "fft_apply", arguments, (self, inputs, outputs)))
        return in_order(launches)

    def refresh(self) -> None:
        self._multipliers.refresh()
