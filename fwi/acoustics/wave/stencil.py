"""Transducers anywhere on a grid, as the strips of kernels/transducers.h."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from fwi.backend.device import Buffer, Device, Launch
from fwi.core.aperture import Aperture
from fwi.core.grid import Grid
from fwi.core.interpolation import HALF_WIDTH, windowed_sinc

STRIP, BLOCK = 16, 8
_NEGLIGIBLE = 2e-4
# On a GPU, so many threads share an element that has more strips than a point in 2D.
_PARTS, _FEW_STRIPS = 4 * STRIP, 2 * HALF_WIDTH


@dataclass(frozen=True, eq=False)
class Stencil:
    """Strips, sorted by element. Weights that fall outside the grid are left out."""

    grid: Grid
    elements: int
    element: np.ndarray
    row: np.ndarray
    column: np.ndarray
    scale: np.ndarray
    profile: np.ndarray
    profiles: np.ndarray

    @classmethod
    def at(cls, grid: Grid, positions: np.ndarray, aperture: Aperture | None = None) -> "Stencil":
        index = grid.index_of(positions)
        strips = _points(grid, index) if aperture is None else _faces(grid, index, aperture)
        return cls(grid, len(positions), *strips)

    def subset(self, elements: np.ndarray) -> "Stencil":
        """Of these elements, in rising order. It costs what they do."""
        first, stop = (np.searchsorted(self.element, elements, side) for side in ("left", "right"))
        element = np.repeat(np.arange(len(elements)), stop - first)
        strips = np.arange(len(element)) + (stop - np.cumsum(stop - first))[element]
        used, profile = np.unique(self.profile[strips], return_inverse=True)
        places = self.row[strips], self.column[strips], self.scale[strips]
        return Stencil(self.grid, len(elements), element, *places, profile, self.profiles[used])

    def bind_sampling(self, device: Device, signals: Buffer, fields: list[Buffer]) -> list[Launch]:
        """For each field, a launch that writes signals[step]."""
        shots = len(fields[0])
        tables = (
            device.upload(np.searchsorted(self.element, np.arange(self.elements + 1)), np.int32),
            device.upload(self.row * self.grid.shape[-1] + self.column, np.int64),
            device.upload(self.scale),
            device.upload(self.profile, np.int32),
            device.upload(self.profiles),
        )
        sizes = shots, self.elements, self.grid.cells
        count = shots * self.elements
        if not device.is_gpu or len(self.element) <= _FEW_STRIPS * self.elements:
            return [device.kernel("sample", (count,), signals, f, *tables, *sizes) for f in fields]
        sums = device.zeros((count, _PARTS))
        add = device.kernel("add_parts", (count,), signals, sums, count, _PARTS)
        gathers = (
            device.kernel("sample_parts", (sums.size,), sums, f, *tables, *sizes, _PARTS)
            for f in fields
        )
        return [partial(_in_turn, gather, add) for gather in gathers]

    def bind_injection(self, device: Device, signals: Buffer, field: Buffer) -> Launch:
        """A launch that adds signals[step] to the field."""
        padded = np.pad(self.profiles, [(0, 1), (BLOCK, 0)])
        begin = (self.row * self.grid.shape[-1] + self.column)[:, None]
        shifts = BLOCK * np.arange(STRIP // BLOCK + 1) - begin % BLOCK
        starts = self.profile[:, None] * padded.shape[1] + BLOCK + shifts
        weighty = np.append(0, np.cumsum(padded != 0))
        strip, piece = np.nonzero(weighty[starts + BLOCK] > weighty[starts])
        order = np.argsort((begin + shifts)[strip, piece], kind="stable")
        strip, piece = strip[order], piece[order]
        offsets, first = np.unique((begin + shifts)[strip, piece], return_index=True)
        tables = (
            device.upload(np.append(first, len(strip)), np.int32),
            device.upload(offsets, np.int64),
            device.upload(self.element[strip], np.int32),
            device.upload(self.scale[strip]),
            device.upload(starts[strip, piece], np.int32),
            device.upload(padded),
        )
        sizes = len(field), len(offsets), self.elements, self.grid.cells
        return device.kernel(
            "inject", (len(field) * len(offsets),), field, signals, *tables, *sizes
        )


def stencil_bytes(ndim: int) -> int:
    """About what the tables of one point take, for sampling and for injection."""
    return 48 * (2 * HALF_WIDTH) ** (ndim - 1)


def _in_turn(gather: Launch, add: Launch, step: int) -> None:
    gather()
    add(step)


def _first_cell(index: np.ndarray) -> np.ndarray:
    return np.floor(index).astype(np.int64) - HALF_WIDTH + 1


def _points(grid: Grid, index: np.ndarray) -> tuple[np.ndarray, ...]:
    """A point's weights are a product over the axes, so its strips share one profile."""
    count = len(index)
    row, scale = np.zeros((count, 1), np.int64), np.ones((count, 1))
    for axis, size in enumerate(grid.shape[:-1]):
        cells = _first_cell(index[:, axis, None]) + np.arange(2 * HALF_WIDTH)
        weights = windowed_sinc(cells - index[:, axis, None]) * ((cells >= 0) & (cells < size))
        row = (row[:, :, None] * size + cells[:, None]).reshape(count, -1)
        scale = (scale[:, :, None] * weights[:, None]).reshape(count, -1)
    column = np.clip(_first_cell(index[:, -1]), 0, grid.shape[-1] - STRIP)
    profiles = windowed_sinc(column[:, None] + np.arange(STRIP) - index[:, -1:])
    kept = (np.abs(scale) > _NEGLIGIBLE) & profiles.any(axis=1, keepdims=True)
    element = np.nonzero(kept)[0]
    return element, row[kept], column[element], scale[kept], element, profiles


def _faces(grid: Grid, index: np.ndarray, aperture: Aperture) -> tuple[np.ndarray, ...]:
    """A face is a sum of points, merged into one patch so that its cost is that of its area."""
    offsets, weights = aperture.quadrature(grid.spacing[0])
    strips = []
    for element, points in enumerate(index[:, None] + offsets / grid.spacing[0]):
        low = np.maximum(_first_cell(points.min(axis=0)), 0)
        high = np.minimum(_first_cell(points.max(axis=0)) + 2 * HALF_WIDTH, grid.shape)
        cells = [np.arange(a, b) for a, b in zip(low, high)]
        *outer, inner = (windowed_sinc(c - points[:, i, None]) for i, c in enumerate(cells))
        across = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), outer)
        patch = (weights[:, None] * across).T @ inner
        rows = np.ravel_multi_index(np.ix_(*cells[:-1]), grid.shape[:-1]).ravel()
        for start in range(0, patch.shape[1], STRIP):
            part = patch[:, start : start + STRIP]
            kept = np.abs(part).max(axis=1) > _NEGLIGIBLE * np.abs(patch).max(initial=0)
            column = min(low[-1] + start, grid.shape[-1] - STRIP)
            shift = low[-1] + start - column
            profiles = np.pad(part[kept], [(0, 0), (shift, STRIP - shift - part.shape[1])])
            same = np.ones(len(profiles), np.int64)
            strips.append((element * same, rows[kept], column * same, profiles))
    nothing = (*[np.zeros(0, np.int64)] * 3, np.zeros((0, STRIP)))
    elements, rows, columns, profiles = map(np.concatenate, zip(nothing, *strips))
    return elements, rows, columns, np.ones(len(rows)), np.arange(len(rows)), profiles
