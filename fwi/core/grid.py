"""Regular grids in space and in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from fwi.core.settings.units import in_si
from fwi.errors import InputError

Box = tuple[np.ndarray, np.ndarray]
"""The lowest and the highest corner, in m."""


def enclosing(*boxes: Box) -> Box:
    lows, highs = zip(*boxes)
    return np.min(lows, axis=0), np.max(highs, axis=0)


@dataclass(frozen=True)
class Grid:
    """Axes are (x, y[, z]); `origin` is the position of voxel 0."""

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
        """The smallest grid around the box whose lattice passes through `anchor`."""
        first = np.floor((box[0] - anchor) / spacing + 1e-6)
        last = np.ceil((box[1] - anchor) / spacing - 1e-6)
        origin = np.asarray(anchor) + first * spacing
        shape = tuple(int(n) for n in last - first + 1)
        return cls(shape, (spacing,) * len(shape), tuple(origin.tolist()))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def cells(self) -> int:
        return prod(self.shape)

    @property
    def axes(self) -> list[np.ndarray]:
        return [o + h * np.arange(n) for n, h, o in zip(self.shape, self.spacing, self.origin)]

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The axes, shaped to broadcast against each other."""
        return np.ix_(*self.axes)

    @property
    def points(self) -> np.ndarray:
        """(*shape, ndim)."""
        return np.stack(np.broadcast_arrays(*self.coordinates), axis=-1)

    @property
    def box(self) -> Box:
        return np.array(self.origin), np.array([axis[-1] for axis in self.axes])

    def index_of(self, positions: np.ndarray) -> np.ndarray:
        """Fractional indices of positions (..., ndim)."""
        return (positions - np.array(self.origin)) / np.array(self.spacing)

    def part(self, start: Sequence[int], shape: Sequence[int]) -> "Grid":
        """A block of the same lattice. It may reach outside this grid."""
        origin = tuple(float(o + i * h) for o, i, h in zip(self.origin, start, self.spacing))
        return Grid(tuple(int(n) for n in shape), self.spacing, origin)

    def grown_to(self, shape: Sequence[int]) -> "Grid":
        return self.part([(old - new) // 2 for old, new in zip(self.shape, shape)], shape)

    def box_of(self, mask: np.ndarray) -> Box:
        """The box around the cells of a mask that is not empty."""
        ends = [axis[part][[0, -1]] for axis, part in zip(self.axes, bounding_slices(mask))]
        low, high = np.transpose(ends)
        return low, high


def bounding_slices(mask: np.ndarray) -> tuple[slice, ...]:
    axes = set(range(mask.ndim))
    used = [np.flatnonzero(mask.any(axis=tuple(axes - {axis}))) for axis in range(mask.ndim)]
    return tuple(slice(int(cells[0]), int(cells[-1]) + 1) for cells in used)


@dataclass(frozen=True)
class TimeAxis:
    start: float
    step: float
    count: int

    def __post_init__(self) -> None:
        vars(self).update({n: in_si(getattr(self, n), "time", n) for n in ("start", "step")})
        if not (np.isfinite(self.start) and 0 < self.step < np.inf and self.count >= 2):
            raise InputError("time must be finite and increasing, with at least two samples")

    @classmethod
    def of(cls, times: np.ndarray, name: str = "time") -> "TimeAxis":
        times = np.asarray(times, float)
        if times.ndim != 1 or times.size < 2:
            raise InputError(f"{name} must be a list of two or more values, not {times.shape}")
        axis = cls(float(times[0]), float(times[-1] - times[0]) / (times.size - 1), times.size)
        if not np.abs(times - axis.times).max() <= 0.02 * axis.step:
            raise InputError(f"{name} must be uniformly spaced")
        return axis

    @property
    def times(self) -> np.ndarray:
        return self.start + self.step * np.arange(self.count)

    @property
    def duration(self) -> float:
        return self.step * (self.count - 1)

    @property
    def end(self) -> float:
        return self.start + self.duration

    @property
    def nyquist(self) -> float:
        return 0.5 / self.step
