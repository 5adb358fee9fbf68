"""These are a photoacoustic scan, and the optical image that is made of one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fwi.core.aperture import Aperture
from fwi.core.grid import Box, Grid, TimeAxis
from fwi.core.lighting import Lighting
from fwi.core.medium import UNITS, Medium
from fwi.core.reflection import REFLECTION_UNITS, ReflectionImage
from fwi.core.scan import Scan
from fwi.core.shown import Shown, describe_image
from fwi.errors import InputError

_OPTICAL_UNITS = {"optical_absorption": "1/m", "diffusion": "m", "initial_pressure": "trace units"}
_OPTICAL_UNITS |= {"optical_scattering": "1/m"}
BLOOD_UNITS = {"oxyhaemoglobin": "relative", "deoxyhaemoglobin": "relative", "saturation": "0 to 1"}
_STACKED = ("initial_pressure", *BLOOD_UNITS)
_LIGHT = 1e-7, 2e-5  # m
IMAGE_UNITS: dict[str, str] = UNITS | _OPTICAL_UNITS | BLOOD_UNITS | REFLECTION_UNITS


def cells_of(box: Box, spacing: float) -> Grid:
    """Return a grid of square cells of about this size that fill the box."""
    extent = box[1] - box[0]
    spacing = float(extent.max() / max(round(extent.max() / spacing), 1))
    shape = np.maximum(np.round(extent / spacing), 1).astype(int)
    origin = (box[0] + box[1] - spacing * (shape - 1)) / 2
    return Grid(tuple(shape.tolist()), (spacing,) * len(shape), tuple(origin.tolist()))


def longest_path(box: Box, receivers: np.ndarray) -> float:
    """Return the greatest distance from any point of the box to any receiver, in m."""
    return float(np.linalg.norm(np.maximum(receivers - box[0], box[1] - receivers), axis=1).max())


def groups_of(frames: np.ndarray | None, flashes: int) -> list[np.ndarray]:
    """Return the indices of each frame's flashes. Without frames, all flashes are one group."""
    if frames is None:
        return [np.arange(flashes)]
    return [np.flatnonzero(frames == frame) for frame in dict.fromkeys(frames.tolist())]


def _check_labels(stack: Any, flashes: int) -> None:
    for name, kind in (("wavelengths", float), ("frames", int)):
        if (given := getattr(stack, name)) is not None:
            vars(stack)[name] = values = np.asarray(given, kind).ravel()
            if len(values) != flashes:
                raise InputError(f"{name} has {len(values)} value(s) for {flashes} flash(es)")
    colours = stack.wavelengths
    if colours is not None and not ((colours > _LIGHT[0]) & (colours < _LIGHT[1])).all():
        raise InputError(f"a wavelength of {colours[0]:g} is not one of light, in metres")


@dataclass(frozen=True, eq=False, repr=False)
class Recording(Shown):
    """A photoacoustic scan: the pressure at each receiver after each flash of light.

    Each flash is at time zero. Below, the scan has Q flashes, R receivers, T samples and d = 2 or 3
    dimensions.

    Attributes:
        receivers: The receivers' positions in m, with the shape (R, d).
        time: The samples' times, as a `TimeAxis` or as evenly spaced times in s.
        traces: The pressure in any unit, with the shape (Q, R, T). NaN marks a missing trace.
        box: The lowest and the highest corner of the tissue that is imaged, in m.
        lit: Whether each flash lights the box's low and high face on each axis, with the shape (Q,
            d, 2), or None.
        water_speed: The speed of sound in m/s, or None if it is not known.
        wavelengths: Each flash's wavelength in m, or None.
        frames: The number of each flash's frame, or None if there is one frame.
        aperture: The shape of the receivers' faces, or None for points.
        impulse_response: The receivers' response, as the taps of a filter at the step of `time`, or
            None.
        response_lead: The index of the tap that is at time zero.
        spreading: In how many dimensions the waves spread, 2 or 3, or None if it is not known.
        lighting: The lights of each flash, in place of `lit`, or None.
        doubts: Warnings about the file from which it was read.

    Example:
        time = fwi.TimeAxis(0, "25 ns", traces.shape[2])
        box = [-0.01, -0.01], [0.01, 0.01]
        scan = fwi.Recording(fwi.ring(256, "40 mm"), time, traces, box)
    """

    receivers: np.ndarray
    time: TimeAxis
    traces: np.ndarray
    box: Box
    lit: np.ndarray | None = None
    water_speed: float | None = None
    wavelengths: np.ndarray | None = None
    frames: np.ndarray | None = None
    aperture: Aperture | None = None
    impulse_response: np.ndarray | None = None
    response_lead: int = 0
    spreading: int | None = None
    lighting: Lighting | None = None
    doubts: tuple[str, ...] = ()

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
        if self.lighting and self.lighting.flashes not in (1, shape[0]):
            raise InputError(f"each of the {shape[0]} flash(es) needs an illumination, or all one")
        _check_labels(self, shape[0])
        if (taps := self.impulse_response) is not None:
            vars(self)["impulse_response"] = taps = np.asarray(taps, float)
            if taps.ndim != 1 or not (np.isfinite(taps).all() and taps.any()):
                raise InputError("the impulse response must be one list of numbers, not all zero")

    @property
    def light(self) -> Lighting | None:
        """This is the `lighting`, or else the one that `lit` describes, or else None."""
        return self.lighting or (None if self.lit is None else Lighting.of_faces(self.lit))

    @property
    def groups(self) -> list[np.ndarray]:
        """This list has, for each frame, the indices of its flashes."""
        return groups_of(self.frames, len(self.traces))

    def part(self, flashes: np.ndarray) -> "Recording":
        """Return a scan of some of the flashes, with their wavelengths, frames and lights.

        Args:
            flashes: An array of their indices, in the order wanted.
        """
        labels = {n: getattr(self, n) for n in ("traces", "lit", "wavelengths", "frames")}
        parts: dict[str, Any] = {n: v[flashes] for n, v in labels.items() if v is not None}
        return replace(self, lighting=self.lighting and self.lighting.part(flashes), **parts)

    def __repr__(self) -> str:
        return "<Recording: {} flash(es), {} receivers, {} samples>".format(*self.traces.shape)

    @property
    def as_scan(self) -> Scan:
        """This is the same data as a `Scan`, with an emitter mid-box for each flash."""
        middle = np.tile(np.mean(self.box, axis=0), (len(self.traces), 1))
        return Scan(middle, self.receivers, self.time, None, self.traces, self.water_speed)


@dataclass(frozen=True, eq=False, repr=False)
class OpticalImage(Shown):
    """The maps that photoacoustics or optical tomography gives, on a grid.

    Every attribute but the grid may be None. Below, there are Q flashes in N frames.

    Attributes:
        grid: The cells.
        initial_pressure: The pressure just after each flash, in the traces' unit, with the shape
            (Q, *grid.shape).
        optical_absorption: The absorption coefficient in 1/m, with the grid's shape.
        diffusion: The diffusion coefficient in m, with the grid's shape.
        optical_scattering: The reduced scattering coefficient in 1/m, with the grid's shape.
        oxyhaemoglobin: Its relative amount, with the shape (N, *grid.shape).
        deoxyhaemoglobin: Its relative amount, with the same shape.
        saturation: Oxyhaemoglobin's share of the two, from 0 to 1, with the same shape.
        wavelengths: Each flash's wavelength, in m.
        frames: The number of each flash's frame.
        mask: The cells of the tissue. Errors are scored inside it.

    Example:
        grid = fwi.Grid((41, 41), spacing="0.5 mm", origin="-10 mm")
        tissue = fwi.OpticalImage(grid, optical_absorption=np.full(grid.shape, 10.0))
    """

    grid: Grid
    initial_pressure: np.ndarray | None = None
    optical_absorption: np.ndarray | None = None
    diffusion: np.ndarray | None = None
    optical_scattering: np.ndarray | None = None
    oxyhaemoglobin: np.ndarray | None = None
    deoxyhaemoglobin: np.ndarray | None = None
    saturation: np.ndarray | None = None
    wavelengths: np.ndarray | None = None
    frames: np.ndarray | None = None
    mask: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name, values in self.arrays.items():
            is_stack = name in _STACKED
            if values.shape[is_stack:] != self.grid.shape:
                raise InputError(
                    f"{name} has shape {values.shape}, but needs that of "
                    f"{'(flashes, *grid)' if is_stack else 'grid'}, where the grid has "
                    f"{self.grid.shape}"
                )
            if not np.isfinite(values).all() or (not is_stack and values.min() <= 0):
                raise InputError(f"{name} has values that are not finite, or not positive")
        if self.mask is not None and self.mask.shape != self.grid.shape:
            raise InputError(f"mask has shape {self.mask.shape}, not {self.grid.shape}")
        _check_labels(self, 0 if self.initial_pressure is None else len(self.initial_pressure))

    def __repr__(self) -> str:
        return describe_image(self, IMAGE_UNITS)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """This dictionary has each physical quantity that is set, for all flashes and frames."""
        names = *_OPTICAL_UNITS, *BLOOD_UNITS
        return {n: getattr(self, n) for n in names if getattr(self, n) is not None}

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """This dictionary has those of `wavelengths`, `frames` and `mask` that are set."""
        names = "wavelengths", "frames", "mask"
        return {n: getattr(self, n) for n in names if getattr(self, n) is not None}

    @property
    def maps(self) -> dict[str, np.ndarray]:
        """This dictionary has the `arrays` of the first frame, with one value a cell.

        The initial pressure is the mean over that frame's flashes.
        """
        maps = {n: v[0] if n in BLOOD_UNITS else v for n, v in self.arrays.items()}
        if (pressures := self.initial_pressure) is not None:
            maps["initial_pressure"] = pressures[groups_of(self.frames, len(pressures))[0]].mean(0)
        return maps


Image = Medium | OpticalImage | ReflectionImage
"""Every kind of image has a `grid` and `maps`."""


def maps_of(image: Image) -> dict[str, np.ndarray]:
    """Return the maps of any kind of image, by name."""
    return {str(name): values for name, values in image.maps.items()}
