"""What a photoacoustic scan holds, and what is made of it."""

from dataclasses import dataclass

import numpy as np

from fwi.errors import InputError
from fwi.model.grid import Box, Grid, TimeAxis
from fwi.model.medium import UNITS, Medium
from fwi.model.reflection import REFLECTION_UNITS, ReflectionImage
from fwi.model.scan import Scan
from fwi.model.shown import Shown, described

_OPTICAL_UNITS = {"optical_absorption": "1/m", "diffusion": "m", "initial_pressure": "trace units"}
IMAGE_UNITS: dict[str, str] = UNITS | _OPTICAL_UNITS | REFLECTION_UNITS


def cells_of(box: Box, spacing: float) -> Grid:
    """Square cells of about this size that fill the box."""
    extent = box[1] - box[0]
    spacing = float(extent.max() / max(round(extent.max() / spacing), 1))
    shape = np.maximum(np.round(extent / spacing), 1).astype(int)
    origin = (box[0] + box[1] - spacing * (shape - 1)) / 2
    return Grid(tuple(shape.tolist()), (spacing,) * len(shape), tuple(origin.tolist()))


def longest_path(box: Box, receivers: np.ndarray) -> float:
    """From any point of the box to any receiver."""
    return float(np.linalg.norm(np.maximum(receivers - box[0], box[1] - receivers), axis=1).max())


@dataclass(frozen=True, eq=False, repr=False)
class Recording(Shown):
    """Traces (flashes, receivers, samples) of the tissue in `box`. Each flash is at time zero.

    `lit` is (flashes, axes, 2): whether the box's low and high face on each axis are lit.
    """

    receivers: np.ndarray
    time: TimeAxis
    traces: np.ndarray
    box: Box
    lit: np.ndarray | None = None
    water_speed: float | None = None

    def __post_init__(self) -> None:
        vars(self).update(receivers=np.asarray(self.receivers), traces=np.asarray(self.traces))
        vars(self)["box"] = tuple(np.asarray(corner, float) for corner in self.box)
        vars(self)["time"] = (
            self.time if isinstance(self.time, TimeAxis) else TimeAxis.of(self.time)
        )
        ndim = self.receivers.shape[-1]
        if np.shape(self.box) != (2, ndim) or not 0 < np.subtract(*self.box[::-1]).min() < np.inf:
            raise InputError(f"the box must run from a low corner to a high one, in {ndim}D")
        if self.traces.ndim != 3 or self.as_scan.axis.end <= 0:
            raise InputError("traces must be (flashes, receivers, samples), and outlast time zero")
        shape = len(self.traces), ndim, 2
        if self.lit is not None and (self.lit.shape != shape or not self.lit.any((1, 2)).all()):
            raise InputError(f"each of the {shape[0]} flash(es) needs an illumination")

    def __repr__(self) -> str:
        return "<Recording: {} flash(es), {} receivers, {} samples>".format(*self.traces.shape)

    @property
    def as_scan(self) -> Scan:
        """With an emitter in the middle of the box for each flash."""
        middle = np.tile(np.mean(self.box, axis=0), (len(self.traces), 1))
        return Scan(middle, self.receivers, self.time, None, self.traces, self.water_speed)


@dataclass(frozen=True, eq=False, repr=False)
class OpticalImage(Shown):
    """`initial_pressure` is (flashes, *grid)."""

    grid: Grid
    initial_pressure: np.ndarray | None = None
    optical_absorption: np.ndarray | None = None
    diffusion: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name, values in self.arrays.items():
            if values.shape[name == "initial_pressure" :] != self.grid.shape:
                wanted = "(flashes, *grid)" if name == "initial_pressure" else "grid"
                raise InputError(
                    f"{name} has shape {values.shape}, but needs that of {wanted}, where the "
                    f"grid has {self.grid.shape}"
                )
            if not np.isfinite(values).all() or (name != "initial_pressure" and values.min() <= 0):
                raise InputError(f"{name} has values that are not finite, or not positive")

    def __repr__(self) -> str:
        return described(self, IMAGE_UNITS)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {n: getattr(self, n) for n in _OPTICAL_UNITS if getattr(self, n) is not None}

    @property
    def maps(self) -> dict[str, np.ndarray]:
        """One value a cell: the pressure is the mean over the flashes."""
        return {n: v.mean(axis=0) if v.ndim > self.grid.ndim else v for n, v in self.arrays.items()}


Image = Medium | OpticalImage | ReflectionImage
"""Each has a `grid` and its `maps`."""


def maps_of(image: Image) -> dict[str, np.ndarray]:
    return {str(name): values for name, values in image.maps.items()}
