"""A medium holds acoustic properties on a grid. An inversion's image is a medium too."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fwi.core.grid import Box, Grid
from fwi.core.interpolation import resample
from fwi.core.shown import Shown, describe_image
from fwi.errors import InputError

WATER_SPEED = 1500.0
WATER_DENSITY = 1000.0
TISSUE_POWER = 1.5
"""This is the usual absorption exponent of breast tissue."""
DENSITY_PER_SPEED = 1 / 1.12
"""Density rises by so many kg/m^3 per m/s in the regression over soft tissues of Mast (2000)."""

Property = Literal["sound_speed", "absorption", "density"]
PROPERTIES: tuple[Property, ...] = ("sound_speed", "absorption", "density")
POWER = "absorption_power"
UNITS = {"sound_speed": "m/s", "absorption": "dB/(MHz^y cm)", "density": "kg/m^3"}
_PLAUSIBLE = {"sound_speed": (100, 2e4), "absorption": (0, 1e3), "density": (0.5, 3e4)}


def water_value(name: str, water_speed: float) -> float:
    """Return the value that one of a medium's maps has in water of this speed."""
    return {"sound_speed": water_speed, "absorption": 0.0, "density": WATER_DENSITY}[name]


@dataclass(frozen=True, eq=False, repr=False)
class Medium(Shown):
    """The acoustic properties of an object, as maps on a grid. Outside the grid there is water.

    Each map has the grid's shape, and a number stands for a uniform map. Media are frozen, so use
    `with_maps` or `dataclasses.replace` to change one.

    Absorption follows a power law, as in k-Wave. A plane wave of frequency f loses

        absorption * (f / 1 MHz) ** absorption_power

    decibels in each centimetre. Its speed then depends on f too, as causality demands.

    Attributes:
        grid: The cells.
        sound_speed: The speed of sound, in m/s.
        density: The density in kg/m^3, or None for that of water, 1000 kg/m^3.
        absorption: The coefficient of absorption in dB/(MHz^y cm), or None for no loss.
        absorption_power: The exponent y, from 0 to 2.
        reference_frequency: The frequency at which `sound_speed` holds where there is absorption,
            in Hz. None means zero, as in k-Wave.
        mask: The cells of the object, or None. Errors are scored inside it.

    Example:
        grid = fwi.Grid((101, 101), spacing="0.5 mm", origin="-25 mm")
        x, y = grid.coordinates
        disc = fwi.Medium(grid, np.where(np.hypot(x, y) < 0.01, 1540.0, 1500.0))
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
        return describe_image(self, UNITS)

    @classmethod
    def water(cls, grid: Grid, speed: float = WATER_SPEED) -> "Medium":
        """Return uniform water with no loss.

        Args:
            grid: The cells.
            speed: The speed of sound, in m/s.
        """
        return cls(grid, np.full(grid.shape, speed, np.float32))

    @property
    def maps(self) -> dict[Property, np.ndarray]:
        """This dictionary has `sound_speed`, and `absorption` and `density` if they are set."""
        return {name: getattr(self, name) for name in PROPERTIES if getattr(self, name) is not None}

    @property
    def rim(self) -> np.ndarray:
        """These are the speeds on the grid's sides in x and y, where water usually is, in m/s."""
        return np.append(self.sound_speed[[0, -1]], self.sound_speed[:, [0, -1]])

    @property
    def bath(self) -> float | None:
        """This is the speed of the water around the object in m/s, or None if it is unclear.

        It is the median speed on the grid's faces, if over 70 % of their cells are within 0.1 m/s
        of that.
        """
        speed = self.sound_speed
        edge = np.concatenate([speed.take([0, -1], axis).ravel() for axis in range(speed.ndim)])
        bath = float(np.median(edge))
        return bath if np.mean(np.abs(edge - bath) < 0.1) > 0.7 else None

    def with_maps(self, maps: Mapping[Any, Any], **others: Any) -> "Medium":
        """Return a copy in which some maps are replaced.

        Args:
            maps: The new maps by name, in the units of the attributes.
            **others: New values for any other attributes, such as `grid`.
        """
        others.update({str(name): values for name, values in maps.items()})
        return replace(self, **others)

    def check_values(self) -> None:
        """Raise InputError if a map is not finite, or cannot be in its proper unit.

        Sound speed may run from 100 to 20,000 m/s, density from 0.5 to 30,000 kg/m^3, and
        absorption from 0 to 1000 dB/(MHz^y cm).
        """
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
        """Return the box outside which there is only water, or None if all of it is water.

        Args:
            water_speed: The water's speed of sound, in m/s.

        Returns:
            The lowest and the highest corner of the centres of the cells that `differs` marks, in
            m.
        """
        differs = self.differs(water_speed)
        return self.grid.box_of(differs) if differs.any() else None

    def differs(self, water_speed: float) -> np.ndarray:
        """Return a mask of the cells where some map differs from water by over 0.001.

        Args:
            water_speed: The water's speed of sound, in m/s.
        """
        differs = np.zeros(self.grid.shape, bool)
        for name, values in self.maps.items():
            differs |= np.abs(values - water_value(name, water_speed)) > 1e-3
        return differs

    def framed(self, grid: Grid, water_speed: float) -> "Medium":
        """Return the medium on another block of its own lattice, with no interpolation.

        Args:
            grid: A block that overlaps the medium's own. What lies outside it is cut off.
            water_speed: The speed of the water that fills any new cells, in m/s.
        """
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
        """Return the part within a box, with up to two more cells on each side.

        Args:
            box: The lowest and the highest corner, as arrays in m.
        """
        first, last = (np.round(self.grid.index_of(corner)).astype(int) for corner in box)
        first, stop = np.maximum(first - 2, 0), np.minimum(last + 3, self.grid.shape)
        part = tuple(map(slice, first, stop))
        maps = {name: values[part].copy() for name, values in self.maps.items()}
        mask = None if self.mask is None else self.mask[part].copy()
        grid = self.grid.part(first.tolist(), (stop - first).tolist())
        return self.with_maps(maps, grid=grid, mask=mask)

    def on(self, grid: Grid, water_speed: float) -> "Medium":
        """Return the medium on another grid, by band-limited interpolation.

        Each map's difference from water is interpolated with a Kaiser-windowed sinc, which also
        low-passes it if the new grid is coarser. The ringing at edges is cut off at 0.8 times the
        lowest value of the map and of water. The mask is dropped, unless the grids are equal.

        Args:
            grid: The new cells.
            water_speed: The speed of the water outside the medium's own grid, in m/s.
        """
        if grid == self.grid:
            return self
        maps = {}
        for name, values in self.maps.items():
            water = water_value(name, water_speed)
            moved = water + resample(values - water, self.grid, grid)
            # Ringing at a strong edge must not make a property negative, or nearly so.
            maps[name] = np.maximum(moved, 0.8 * min(float(values.min()), water))
        return self.with_maps(maps, grid=grid, mask=None)
