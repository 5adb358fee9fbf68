"""The vector that workers are sent, and the medium on the solver's grid that it stands for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from fwi.backend.threads import blockwise
from fwi.core.medium import POWER, PROPERTIES, Medium

PULSE = "pulse"
ChainRule = Callable[[dict[str, np.ndarray]], np.ndarray]


@dataclass(frozen=True, eq=False)
class ParameterMap:
    """A vector holds the parameters end to end, and each map's values on the region's cells.

    Here it holds them in their own units. A subclass may scale them for an optimiser.
    """

    background: Medium
    """This gives every value that is not a parameter."""
    region: np.ndarray
    parameters: Sequence[str]
    pulse_size: int = field(default=0, kw_only=True)
    """The number of values in the pulses, if they are a parameter."""

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """Each parameter's part of the vector."""
        cells, others = int(np.count_nonzero(self.region)), {POWER: 1, PULSE: self.pulse_size}
        sizes = [others.get(name, cells) for name in self.parameters]
        ends = np.cumsum(sizes).tolist()
        return {name: slice(end - n, end) for name, n, end in zip(self.parameters, sizes, ends)}

    @property
    def images(self) -> dict[str, slice]:
        """The blocks that hold a value per cell."""
        return {name: block for name, block in self.blocks.items() if name in PROPERTIES}

    @property
    def differentiated(self) -> tuple[str, ...]:
        """The properties of the medium whose gradients are needed."""
        return tuple(name for name in self.parameters if name != PULSE)

    def vector(self, values: Mapping[str, Any]) -> np.ndarray:
        """Return the vector of these values, of which the maps are on the region's cells."""
        return np.concatenate([np.ravel(values[name]) for name in self.blocks], dtype=float)

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return each map that is a parameter, on the region's cells."""
        return {
            name: blockwise(partial(self._value, name), x[block], self._map(name).dtype)
            for name, block in self.images.items()
        }

    def image(self, x: np.ndarray) -> Medium:
        """Return the medium that a vector stands for."""
        maps: dict[str, Any] = {}
        for name, values in self.values(x).items():
            whole = self._map(name)
            maps[name] = blockwise(np.asarray, whole.ravel(), whole.dtype).reshape(whole.shape)
            maps[name][self.region] = values
        if POWER in self.blocks:
            maps[POWER] = float(self._value(POWER, x[self.blocks[POWER]])[0])
        return self.background.with_maps(maps)

    def chain_rule(self, x: np.ndarray) -> ChainRule:
        """Return the function that gives the gradient by `x` from those by the parameters."""
        return self.vector

    def _value(self, name: str, x: np.ndarray) -> np.ndarray:
        return x

    def _map(self, name: str) -> np.ndarray:
        return getattr(self.background, name)
