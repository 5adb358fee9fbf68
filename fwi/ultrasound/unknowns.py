"""The vector that the optimiser sees, and the medium that it stands for.

Each property is scaled so that a change of one moves the traces about as much as 1 m/s does.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fwi.acoustics.discretisation import USUAL_FASTEST
from fwi.acoustics.operators.parameters import ChainRule, ParameterMap
from fwi.core.grid import bounding_slices
from fwi.core.medium import POWER, WATER_DENSITY, Medium, water_value
from fwi.core.returned import named_maps
from fwi.solve.geometry import GridCells
from fwi.solve.unknowns import Map
from fwi.ultrasound.settings import Variable

_EXPONENTS = {"sound_speed": 1, "slowness": -1, "squared_slowness": -2}
# The mean slope per cell that a prior expects, in the unknowns' units.
_USUAL_SLOPES = {"sound_speed": 10.0, "absorption": 1.0, "density": 6.0}
_DECIBELS_PER_CM = 20 / np.log(10) / 100  # in one Np/m


def default_bounds(water_speed: float) -> dict[str, tuple[float, float]]:
    """Return the range of each property in soft tissue."""
    return {
        "sound_speed": (0.9 * water_speed, USUAL_FASTEST * water_speed),
        "absorption": (0.0, 5.0),
        "density": (800.0, 1300.0),
        POWER: (0.0, 2.0),
    }


@dataclass(frozen=True, eq=False)
class Unknowns(ParameterMap):
    """The parameters of a level, in single precision and scaled for the optimiser."""

    variable: Variable
    water_speed: float
    frequency: float
    density_slope: float | None = None
    """If density follows the sound speed, it rises by so many kg/m^3 per m/s."""

    @cached_property
    def box(self) -> np.ndarray:
        """The region, cropped, with some of its surroundings. Its sides suit wavelets."""
        cropped = self.region[bounding_slices(self.region)]
        return np.pad(cropped, [(1, 1 + -(n + 2) % 8) for n in cropped.shape])

    @cached_property
    def maps(self) -> dict[str, Map]:
        """The blocks that hold a value per cell, as a prior sees them."""
        cells = GridCells(self.box)
        return {name: Map(block, cells, _USUAL_SLOPES[name]) for name, block in self.images.items()}

    @property
    def differentiated(self) -> tuple[str, ...]:
        """The properties whose gradients are needed."""
        follows = self.density_slope is not None and "sound_speed" in self.parameters
        return (*self.parameters, *["density"] * follows)

    def start(self) -> np.ndarray:
        return self.of(self.background)

    def of(self, image: Medium) -> np.ndarray:
        return self.vector(
            {
                n: image.absorption_power if n == POWER else getattr(image, n)[self.region]
                for n in self.blocks
            }
        )

    def bounds(self, limits: dict[str, tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
        low, high = (self.vector({n: limits[n][end] for n in self.blocks}) for end in (0, 1))
        return low, high

    def image(self, x: np.ndarray) -> Medium:
        medium = super().image(x)
        if self.density_slope is None:
            return medium
        excess = medium.sound_speed - self.water_speed
        return replace(medium, density=WATER_DENSITY + self.density_slope * excess)

    def chain_rule(self, x: np.ndarray) -> ChainRule:
        slopes: dict[str, Any] = {name: self.unit(name) for name in self.blocks}
        if "sound_speed" in self.blocks:
            relative = self._value("sound_speed", x[self.blocks["sound_speed"]]) / self.water_speed
            slopes["sound_speed"] = (relative ** (1 - _EXPONENTS[self.variable])).astype(x.dtype)

        def gradient(by_property: dict[str, np.ndarray]) -> np.ndarray:
            result = np.empty_like(x)
            for name, block in self.blocks.items():
                given = by_property[name]
                if name == "sound_speed" and self.density_slope is not None:
                    given = given + self.density_slope * by_property["density"]
                np.multiply(given, slopes[name], out=result[block])
            return result

        return gradient

    def gradient(self, x: np.ndarray, by_image: Any) -> np.ndarray:
        """Check a user's gradient by the maps at `x`, and turn it into the one by `x`."""
        maps = named_maps(by_image, self.background)
        inside = {name: v if name == POWER else v[self.region] for name, v in maps.items()}
        return self.chain_rule(x)(dict.fromkeys(self.differentiated, np.zeros(1)) | inside)

    def unit(self, name: str) -> float:
        """Return the change of a property, other than speed, that changes its unknown by one."""
        if name == "density":
            return WATER_DENSITY / self.water_speed
        if name == POWER:
            # It acts on every cell at once, but only through their absorption.
            return 2 / np.sqrt(self.region.sum())
        # 1 m/s shifts the phase by omega / c^2 per metre; this damps by as many nepers.
        nepers = 2 * np.pi * self.frequency / self.water_speed**2
        return (
            nepers * _DECIBELS_PER_CM / (self.frequency / 1e6) ** self.background.absorption_power
        )

    def _value(self, name: str, x: np.ndarray) -> np.ndarray:
        x = x.astype(float)
        if name != "sound_speed":
            return self._zero(name) + x * self.unit(name)
        exponent = _EXPONENTS[self.variable]
        return self.water_speed * (1 + exponent * x / self.water_speed) ** (1 / exponent)

    def _zero(self, name: str) -> float:
        return 0.0 if name == POWER else water_value(name, self.water_speed)

    def vector(self, values: Mapping[str, Any]) -> np.ndarray:
        x = np.empty(max(block.stop for block in self.blocks.values()), np.float32)
        exponent = _EXPONENTS[self.variable]
        for name, block in self.blocks.items():
            value = np.asarray(values[name], float)
            if name == "sound_speed":
                x[block] = (
                    self.water_speed * ((value / self.water_speed) ** exponent - 1) / exponent
                )
            else:
                x[block] = (value - self._zero(name)) / self.unit(name)
        return x
