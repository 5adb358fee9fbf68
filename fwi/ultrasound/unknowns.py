"""The vector that the optimiser sees, and the medium that it stands for.

Each property is scaled so that a change of one moves the traces about as much as 1 m/s does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fwi.backend.threads import blockwise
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
    return {
        "sound_speed": (0.9 * water_speed, 1.2 * water_speed),
        "absorption": (0.0, 5.0),
        "density": (800.0, 1300.0),
        POWER: (0.0, 2.0),
    }


@dataclass(frozen=True, eq=False)
class Unknowns:
    """`background` gives every value that is not inverted, on the level's grid."""

    background: Medium
    region: np.ndarray
    parameters: Sequence[str]
    variable: Variable
    water_speed: float
    frequency: float
    density_slope: float | None = None
    """If density follows the sound speed: kg/m^3 per m/s."""

    @cached_property
    def blocks(self) -> dict[str, slice]:
        sizes = [
            1 if name == POWER else int(np.count_nonzero(self.region)) for name in self.parameters
        ]
        ends = np.cumsum(sizes).tolist()
        return {name: slice(end - n, end) for name, n, end in zip(self.parameters, sizes, ends)}

    @cached_property
    def box(self) -> np.ndarray:
        """The region, cropped, with some of its surroundings. Its sides suit wavelets."""
        cropped = self.region[bounding_slices(self.region)]
        return np.pad(cropped, [(1, 1 + -(n + 2) % 8) for n in cropped.shape])

    @property
    def images(self) -> dict[str, slice]:
        """The blocks that hold a value per cell."""
        return {name: block for name, block in self.blocks.items() if name != POWER}

    @cached_property
    def maps(self) -> dict[str, Map]:
        """The same blocks, as a prior sees them."""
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
        return self._stack(
            {
                n: image.absorption_power if n == POWER else getattr(image, n)[self.region]
                for n in self.blocks
            }
        )

    def bounds(self, limits: dict[str, tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
        low, high = (self._stack({n: limits[n][end] for n in self.blocks}) for end in (0, 1))
        return low, high

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Each inverted property, on the region's cells."""
        return {
            name: blockwise(
                partial(self._value, name), x[block], getattr(self.background, name).dtype
            )
            for name, block in self.images.items()
        }

    def image(self, x: np.ndarray) -> Medium:
        medium = self.background
        maps: dict[Any, np.ndarray] = medium.maps
        for name, values in self.values(x).items():
            whole = maps[name]
            maps[name] = blockwise(np.asarray, whole.ravel(), whole.dtype).reshape(whole.shape)
            maps[name][self.region] = values
        if self.density_slope is not None:
            excess = maps["sound_speed"] - self.water_speed
            maps["density"] = WATER_DENSITY + self.density_slope * excess
        if POWER in self.blocks:
            medium = replace(
                medium, absorption_power=float(self._value(POWER, x[self.blocks[POWER]])[0])
            )
        return medium.with_maps(maps)

    def chain_rule(self, x: np.ndarray) -> Callable[[dict[str, np.ndarray]], np.ndarray]:
        """What gives the gradient by `x`, from those by the properties."""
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

    def _stack(self, values: dict[str, np.ndarray | float]) -> np.ndarray:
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
