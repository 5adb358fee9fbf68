"""Cylindrical harmonics, which carry a wave through water between a circle and elements outside it.

An outgoing wave that is sum_m c_m exp(i m angle) on a circle of radius R is, further out,

    sum_m c_m exp(i m angle) H_m(k r) / H_m(k R).

H is Hankel's function of the second kind, which has no zeros. At high orders it overflows, so only
ratios of it are formed.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import j0, j1, y0, y1

from fwi.backend.device import Device
from fwi.core.aperture import Aperture

TILE = 8


def _hankels(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return j0(x) - 1j * y0(x), j1(x) - 1j * y1(x)


def _rises(x: np.ndarray, orders: int) -> np.ndarray:
    """H_(m+1)(x) / H_m(x), as (orders, x)."""
    rises = np.empty((orders, len(x)), complex)
    rises[0] = np.divide(*_hankels(x)[::-1])
    for m in range(1, orders):
        rises[m] = 2 * m / x - 1 / rises[m - 1]
    return rises


def between_circles(k: np.ndarray, inner: float, outer: float, orders: int) -> np.ndarray:
    """-i/4 H_m(k outer) J_m(k inner), as (k, orders): on one circle, the wave of the other."""
    x, rises = k * inner, _rises(k * inner, orders)
    falls, fall = np.empty((orders, len(k))), np.zeros(len(k))  # J_(m+1) / J_m
    for m in range(int(1.1 * max(orders, x.max())) + 30, -1, -1):
        fall = x / (2 * (m + 1) - x * fall)
        falls[min(m, orders - 1)] = fall
    steps = [_hankels(k * outer)[0] / _hankels(x)[0], *(_rises(k * outer, orders) / rises)[:-1]]
    # The Wronskian gives J_m H_m = 2i / (pi x (rise - fall)).
    return (np.cumprod(steps, axis=0) / (2 * np.pi * x * (rises - falls))).T


def highest_order(k: np.ndarray, radius: float, nearest: float) -> np.ndarray:
    """Beyond it, less than 1 % of a harmonic gets from the circle to the radius `nearest`."""
    x = k * radius
    return np.maximum(x + 3.2 * np.cbrt(x), np.hypot(x, 5 / np.log(nearest / radius))) + 2


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The tables of kernels/harmonics.h. Lengths are in radii of the circle."""

    steps: np.ndarray
    first: np.ndarray
    phases: np.ndarray
    """(rows, TILE): |H_m| / H_m on the circle, and half of that for m = 0."""
    seeds: np.ndarray
    turns: np.ndarray
    inverse_radii: np.ndarray
    weights: np.ndarray
    """Of the points on an element's face."""

    @classmethod
    def of(
        cls,
        k: np.ndarray,
        positions: np.ndarray,
        aperture: Aperture | None,
        radius: float,
        most: int,
    ) -> "Harmonics":
        """`k` rises, in whole tiles. `positions` are from the centre. Orders stay below `most`."""
        offsets, weights = aperture.quadrature(np.pi / k[-1]) if aperture else (0, np.ones(1))
        points = ((positions[:, None] + offsets) @ [1, 1j]).ravel() / radius
        x, radii = k * radius, np.abs(points)
        counts = highest_order(x[TILE - 1 :: TILE], 1, radii.min()).astype(int).clip(max=most)
        top = int(counts.max())
        rises, (zeroth, _) = _rises(x, top + 1), _hankels(x)
        shrinking = 1 / np.abs(rises)
        a = 2 * np.arange(1, top + 1)[:, None] / x * shrinking[1:]
        turned = np.cumprod([zeroth / np.abs(zeroth), *(rises * shrinking)[: top - 1]], axis=0)
        turned[0] *= 2
        kept = np.arange(top) < counts[:, None]

        def rows(table: np.ndarray) -> np.ndarray:
            return table.reshape(top, -1, TILE).swapaxes(0, 1)[kept]

        g0, g1 = (h / np.abs(zeroth) for h in _hankels(np.outer(radii, x)))
        g1 = g1 * shrinking[0]
        seeds = np.stack([g0.real, g0.imag, g1.real, g1.imag], 1).reshape(len(radii), 4, -1, TILE)
        angles = np.outer(np.angle(points), np.arange(top))
        return cls(
            np.stack([rows(a), rows(shrinking[1:] * shrinking[:-1])], 1),
            np.append(0, np.cumsum(counts)),
            rows(1 / turned),
            seeds.transpose(2, 0, 1, 3),
            np.stack([np.cos(angles), np.sin(angles)], -1),
            1 / radii,
            weights,
        )

    def subset(self, elements: np.ndarray) -> "Harmonics":
        points = (len(self.weights) * elements[:, None] + np.arange(len(self.weights))).ravel()
        return replace(
            self,
            seeds=self.seeds[:, points],
            turns=self.turns[points],
            inverse_radii=self.inverse_radii[points],
        )


class Transfer:
    """Coefficients are (k, count), with orders as an FFT has them. Spectra are (elements, k)."""

    def __init__(self, device: Device, harmonics: Harmonics, count: int) -> None:
        self._device, self._count, first = device, count, harmonics.first
        self._complex = np.result_type(device.real, np.complex64)
        self._weights = harmonics.weights.astype(device.real)
        self._phases = harmonics.phases.astype(self._complex)
        self._tile = np.repeat(np.arange(len(first) - 1), np.diff(first))
        self._order = np.arange(first[-1]) - first[self._tile]
        tiles, points = harmonics.seeds.shape[:2]
        self._field = device.zeros((tiles, points, 2, TILE))
        self._modes = device.zeros((first[-1], 4, TILE))
        tables = harmonics.seeds, harmonics.turns, harmonics.inverse_radii
        arguments = (
            *(self._field, self._modes, device.upload(harmonics.steps)),
            *(device.upload(first, np.int64), *map(device.upload, tables)),
            *(tiles, points, harmonics.turns.shape[1]),
        )
        self._radiate = device.kernel("radiate", (tiles * points,), *arguments)
        self._gather = device.kernel("gather_modes", (tiles,), *arguments)

    def outward(self, coefficients: np.ndarray) -> np.ndarray:
        """From an outgoing wave on the circle to the elements."""
        tiled = coefficients.reshape(-1, TILE, self._count)
        plus, minus = (tiled[self._tile, :, sign * self._order] for sign in (1, -1))
        even, odd = self._phases * (plus + minus), 1j * self._phases * (plus - minus)
        self._device.write(self._modes, np.stack([even.real, even.imag, odd.real, odd.imag], 1))
        self._radiate()
        field = self._device.read(self._field).reshape(len(tiled), -1, len(self._weights), 2 * TILE)
        field = (self._weights @ field).swapaxes(0, 1)
        return (field[..., :TILE] + 1j * field[..., TILE:]).reshape(len(field), -1)

    def inward(self, spectra: np.ndarray) -> np.ndarray:
        """The transpose. By reciprocity it gives the sources on the circle that send the same."""
        tiled = spectra.reshape(len(spectra), -1, TILE).swapaxes(0, 1)
        field = np.stack([tiled.real, tiled.imag], 2)[:, :, None] * self._weights[:, None, None]
        self._device.write(self._field, field.reshape(self._field.shape))
        self._device.clear(self._modes)
        self._gather()
        modes = self._device.read(self._modes)
        even, odd = modes[:, 0] + 1j * modes[:, 1], 1j * modes[:, 2] - modes[:, 3]
        coefficients = np.zeros((len(tiled), TILE, self._count), self._complex)
        coefficients[self._tile, :, self._order] = self._phases * (even + odd)
        coefficients[self._tile, :, -self._order] += self._phases * (even - odd)
        return coefficients.reshape(-1, self._count)
