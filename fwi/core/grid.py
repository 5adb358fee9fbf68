"""Regular grids in space and in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from fwi.core.settings.units import in_si
from fwi.errors import InputError

Box = tuple[np.ndarray, np.ndarray]
"""A box is given by its lowest and its highest corner, in m."""


def enclosing(*boxes: Box) -> Box:
    """Return the smallest box that holds all these boxes."""
    lows, highs = zip(*boxes)
    return np.min(lows, axis=0), np.max(highs, axis=0)


@dataclass(frozen=True)
class Grid:
    """A regular grid of cells in two or three dimensions, with the axes (x, y[, z]).

    The centre of cell i along an axis lies at origin + i * spacing. Grids are frozen, and two are
    equal if their attributes are. For `spacing` and `origin`, one value stands for every axis, and
    a text may give its unit.

    Attributes:
        shape: The number of cells along each axis.
        spacing: The distance between neighbouring cells along each axis, in m.
        origin: The position of the first cell's centre, in m.

    Example:
        grid = fwi.Grid((101, 101), spacing="0.5 mm", origin="-25 mm")
        x, y = grid.coordinates
        disc = np.hypot(x, y) < 0.01
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]

    def __post_init__(self) -> None:
        if np.ndim(self.shape) != 1 or np.asarray(self.shape).dtype.kind not in "iu":
            raise InputError(f"a grid's shape is two or three whole numbers, not {self.shape}")
        vars(self)["shape"] = tuple(map(int, self.shape))
        for name in ("spacing", "origin"):  # one value stands for every axis
            given = getattr(self, name)
            each = given if np.ndim(given) else [given] * len(self.shape)
            vars(self)[name] = tuple(float(in_si(value, "length", name)) for value in each)
        if len(self.shape) not in (2, 3) or min(self.shape) < 1:
            raise InputError(f"a grid has two or three axes, none empty, not shape {self.shape}")
        for name, values in (("spacing", self.spacing), ("origin", self.origin)):
            if len(values) != len(self.shape) or not np.isfinite(values).all():
                raise InputError(f"{name} needs {len(self.shape)} finite values, not {values}")
        if min(self.spacing) <= 0:
            raise InputError(f"spacing must be positive, not {self.spacing}")

    @classmethod
    def covering(cls, box: Box, spacing: float, anchor: Sequence[float] | float = 0.0) -> "Grid":
        """Return the smallest grid of square cells whose centres span a box.

        Args:
            box: The lowest and the highest corner, as arrays in m.
            spacing: The cells' size, in m or as a text with its unit.
            anchor: A point through which the lattice of the cells' centres passes, in m.
        """
        spacing, (low, high) = in_si(spacing, "length", "spacing"), map(np.asarray, box)
        first = np.floor((low - anchor) / spacing + 1e-6)
        last = np.ceil((high - anchor) / spacing - 1e-6)
        origin = np.asarray(anchor) + first * spacing
        shape = tuple(int(n) for n in last - first + 1)
        return cls(shape, (spacing,) * len(shape), tuple(origin.tolist()))

    @property
    def ndim(self) -> int:
        """This is the number of axes, 2 or 3."""
        return len(self.shape)

    @property
    def cells(self) -> int:
        """This is the total number of cells."""
        return prod(self.shape)

    @property
    def axes(self) -> list[np.ndarray]:
        """This list has, for each axis, the coordinates of the cells' centres in m."""
        return [o + h * np.arange(n) for n, h, o in zip(self.shape, self.spacing, self.origin)]

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """These are the `axes`, in m, shaped to broadcast against each other."""
        return np.ix_(*self.axes)

    @property
    def points(self) -> np.ndarray:
        """This array of shape (*shape, ndim) holds the position of every cell's centre, in m."""
        return np.stack(np.broadcast_arrays(*self.coordinates), axis=-1)

    @property
    def box(self) -> Box:
        """These are the positions of the first and of the last cell's centre, in m."""
        return np.array(self.origin), np.array([axis[-1] for axis in self.axes])

    def index_of(self, positions: np.ndarray) -> np.ndarray:
        """Return the fractional indices of points, which are (position - origin) / spacing.

        Args:
            positions: Points in m, with the shape (..., ndim). They may lie outside the grid.
        """
        return (positions - np.array(self.origin)) / np.array(self.spacing)

    def part(self, start: Sequence[int], shape: Sequence[int]) -> "Grid":
        """Return a block of the same lattice. It may reach outside this grid.

        Args:
            start: The index, in this grid, of the block's first cell. It may be negative.
            shape: The block's number of cells along each axis.
        """
        origin = tuple(float(o + i * h) for o, i, h in zip(self.origin, start, self.spacing))
        return Grid(tuple(int(n) for n in shape), self.spacing, origin)

    def grown_to(self, shape: Sequence[int]) -> "Grid":
        """Return the block of the same lattice that has this shape and the same middle.

        Args:
            shape: The new number of cells along each axis. Of an odd number of added cells, one
                more goes before the first cell than after the last.
        """
        return self.part([(old - new) // 2 for old, new in zip(self.shape, shape)], shape)

    def box_of(self, mask: np.ndarray) -> Box:
        """Return the lowest and the highest corner of the marked cells' centres, in m.

        Args:
            mask: A Boolean array of the grid's shape, with at least one true value.
        """
        ends = [axis[part][[0, -1]] for axis, part in zip(self.axes, bounding_slices(mask))]
        low, high = np.transpose(ends)
        return low, high


def bounding_slices(mask: np.ndarray) -> tuple[slice, ...]:
    """Return the smallest block that holds all the true values of a mask that has some."""
    axes = set(range(mask.ndim))
    used = [np.flatnonzero(mask.any(axis=tuple(axes - {axis}))) for axis in range(mask.ndim)]
    return tuple(slice(int(cells[0]), int(cells[-1]) + 1) for cells in used)


@dataclass(frozen=True)
class TimeAxis:
    """Evenly spaced times. Sample k is taken at start + k * step.

    A text may give the unit of `start` or `step`.

    Attributes:
        start: The time of the first sample, in s. It may be negative.
        step: The time between samples, in s, which is one over the sampling rate.
        count: The number of samples, at least two.

    Example:
        time = fwi.TimeAxis(start=0, step="0.1 us", count=2000)
    """

    start: float
    step: float
    count: int

    def __post_init__(self) -> None:
        vars(self).update({n: in_si(getattr(self, n), "time", n) for n in ("start", "step")})
        if not (np.isfinite(self.start) and 0 < self.step < np.inf and self.count >= 2):
            raise InputError("time must be finite and increasing, with at least two samples")

    @classmethod
    def of(cls, times: np.ndarray, name: str = "time") -> "TimeAxis":
        """Return the axis that runs from the first of some times to the last.

        Args:
            times: Two or more rising times, in s. Each must be within 2 % of a step of its even
                place.
            name: What an error message calls them.
        """
        times = np.asarray(times, float)
        if times.ndim != 1 or times.size < 2:
            raise InputError(f"{name} must be a list of two or more values, not {times.shape}")
        axis = cls(float(times[0]), float(times[-1] - times[0]) / (times.size - 1), times.size)
        if not np.abs(times - axis.times).max() <= 0.02 * axis.step:
            raise InputError(f"{name} must be uniformly spaced")
        return axis

    @property
    def times(self) -> np.ndarray:
        """This array holds the time of every sample, in s."""
        return self.start + self.step * np.arange(self.count)

    @property
    def duration(self) -> float:
        """This is the time from the first sample to the last, step * (count - 1), in s."""
        return self.step * (self.count - 1)

    @property
    def end(self) -> float:
        """This is the time of the last sample, in s."""
        return self.start + self.duration

    @property
    def nyquist(self) -> float:
        """This is the highest frequency that the samples can hold, 1 / (2 * step), in Hz."""
        return 0.5 / self.step
