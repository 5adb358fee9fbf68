"""Acoustic properties on a grid: what an image file holds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fwi.core.grid import Box, Grid
from fwi.core.interpolation import resample
from fwi.core.shown import Shown, described
from fwi.errors import InputError

WATER_SPEED = 1500.0
WATER_DENSITY = 1000.0
TISSUE_POWER = 1.5
"""The usual absorption exponent of breast tissue."""
DENSITY_PER_SPEED = 1 / 1.12
"""In kg/m^3 per m/s: the regression over soft tissues of Mast (2000)."""

Property = Literal["sound_speed", "absorption", "density"]
PROPERTIES: tuple[Property, ...] = ("sound_speed", "absorption", "density")
POWER = "absorption_power"
UNITS = {"sound_speed": "m/s", "absorption": "dB/(MHz^y cm)", "density": "kg/m^3"}
_PLAUSIBLE = {"sound_speed": (100, 2e4), "absorption": (0, 1e3), "density": (0.5, 3e4)}


def water_value(name: str, water_speed: float) -> float:
    return {"sound_speed": water_speed, "absorption": 0.0, "density": WATER_DENSITY}[name]


@dataclass(frozen=True, eq=False, repr=False)
class Medium(Shown):
    """Outside its grid the medium is water.

    A number stands for a uniform map. Absorption is in dB/(MHz^y cm), with y = `absorption_power`.
    Where there is absorption, `sound_speed` holds at `reference_frequency`; None means zero, as in
    k-Wave.
    """

    grid: Grid
    sound_speed: np.ndarray
    density: np.ndarray | None = None
    absorption: np.ndarray | None = None
    absorption_power: float = TISSUE_POWER
    reference_frequency: float | None = None
    mask: np.ndarray | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.grid, Grid):
            raise InputError("a medium takes a Grid first, and then its maps")
        for name, given in [*self.maps.items(), ("mask", self.mask)]:
            if given is None:
                continue
            values = np.asarray(given) if np.ndim(given) else np.full(self.grid.shape, given, float)
            if values.shape != self.grid.shape:
                raise InputError(f"{name} has shape {values.shape}, not {self.grid.shape}")
            vars(self)[name] = values
        if not 0 <= self.absorption_power <= 2:
            raise InputError(f"absorption_power must be from 0 to 2, not {self.absorption_power}")
        if self.reference_frequency is not None and not 0 < self.reference_frequency < np.inf:
            raise InputError(f"reference_frequency must be positive: {self.reference_frequency}")

    def __repr__(self) -> str:
        return described(self, UNITS)

    @classmethod
    def water(cls, grid: Grid, speed: float = WATER_SPEED) -> "Medium":
        return cls(grid, np.full(grid.shape, speed, np.float32))

    @property
    def maps(self) -> dict[Property, np.ndarray]:
        """The properties that this medium has."""
        return {name: getattr(self, name) for name in PROPERTIES if getattr(self, name) is not None}

    @property
    def rim(self) -> np.ndarray:
        """The speeds on the grid's sides in x and y, where there is usually water."""
        return np.append(self.sound_speed[[0, -1]], self.sound_speed[:, [0, -1]])

    @property
    def bath(self) -> float | None:
        """The speed that most of its edge has, if there is one."""
        speed = self.sound_speed
        edge = np.concatenate([speed.take([0, -1], axis).ravel() for axis in range(speed.ndim)])
        bath = float(np.median(edge))
        return bath if np.mean(np.abs(edge - bath) < 0.1) > 0.7 else None

    def with_maps(self, maps: Mapping[Any, Any], **others: Any) -> "Medium":
        others.update({str(name): values for name, values in maps.items()})
        return replace(self, **others)

    def check_values(self) -> None:
        for name, values in self.maps.items():
            low, high = _PLAUSIBLE[name]
            if not np.isfinite(values).all():
                raise InputError(f"{name} has values that are not finite")
            if values.min() < low or values.max() > high:
                raise InputError(
                    f"{name} runs from {values.min():g} to {values.max():g}, but in "
                    f"{UNITS[name]} it must lie between {low:g} and {high:g}"
                )

    def support(self, water_speed: float) -> Box | None:
        """The box outside which this is water, or None if it is water everywhere."""
        differs = self.differs(water_speed)
        return self.grid.box_of(differs) if differs.any() else None

    def differs(self, water_speed: float) -> np.ndarray:
        """The cells that are not water."""
        differs = np.zeros(self.grid.shape, bool)
        for name, values in self.maps.items():
            differs |= np.abs(values - water_value(name, water_speed)) > 1e-3
        return differs

    def framed(self, grid: Grid, water_speed: float) -> "Medium":
        """On another block of the same lattice: cut off, or filled up with water."""
        if grid == self.grid:
            return self
        first = np.round(self.grid.index_of(np.array(grid.origin))).astype(int)
        after = first + grid.shape - self.grid.shape
        pads = np.maximum([-first, after], 0).T
        part = tuple(slice(i, i + n) for i, n in zip(np.maximum(first, 0), grid.shape))
        maps = {
            name: np.pad(values, pads, constant_values=water_value(name, water_speed))[part].copy()
            for name, values in self.maps.items()
        }
        mask = None if self.mask is None else np.pad(self.mask, pads)[part].copy()
        return self.with_maps(maps, grid=grid, mask=mask)

    def cropped(self, box: Box) -> "Medium":
        """To the box, and two cells more."""
        first, last = (np.round(self.grid.index_of(corner)).astype(int) for corner in box)
        first, stop = np.maximum(first - 2, 0), np.minimum(last + 3, self.grid.shape)
        part = tuple(map(slice, first, stop))
        maps = {name: values[part].copy() for name, values in self.maps.items()}
        mask = None if self.mask is None else self.mask[part].copy()
        grid = self.grid.part(first.tolist(), (stop - first).tolist())
        return self.with_maps(maps, grid=grid, mask=mask)

    def on(self, grid: Grid, water_speed: float) -> "Medium":
        """This medium on another grid, by band-limited interpolation."""
        if grid == self.grid:
            return self
        maps = {}
        for name, values in self.maps.items():
            water = water_value(name, water_speed)
            moved = water + resample(values - water, self.grid, grid)
            # Ringing at a strong edge must not make a property negative, or nearly so.
            maps[name] = np.maximum(moved, 0.8 * min(float(values.min()), water))
        return self.with_maps(maps, grid=grid, mask=None)
