"""The values of an operator's parameters, in the forms that a user may hold them in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwi.acoustics.operators.parameters import PULSE
from fwi.core.medium import POWER, PROPERTIES, Medium, water_value
from fwi.core.returned import finite_array
from fwi.core.scan import Scan
from fwi.errors import InputError

Point = Medium | Mapping[str, Any] | np.ndarray | None
"""A point is a medium, some parameters by name, all in one array, or None for the first values."""
Values = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Space:
    """An operator's parameters on the user's grid."""

    medium: Medium
    """The operator's own medium, with every map that is a parameter."""
    region: np.ndarray
    """The cells that may change."""
    first: Values
    """Each parameter's first value, in their order."""

    @classmethod
    def of(cls, scan: Scan, medium: Medium, region: np.ndarray, names: Sequence[str]) -> "Space":
        """Take the first values from a medium and a scan. A map that is lacking is water's."""
        needed = {"absorption" if name == POWER else name for name in names} | {*medium.maps}
        maps = {n: medium.maps.get(n, water_value(n, 0)) for n in PROPERTIES if n in needed}
        medium = medium.with_maps({n: np.full(region.shape, v, float) for n, v in maps.items()})
        first = {name: getattr(medium, name, None) for name in names}
        if PULSE in names:
            sent = scan.to_simulate().reaching_back().sent
            first[PULSE] = sent if len(sent) > 1 else sent[0]
        return cls(medium, region, {name: np.array(v, float) for name, v in first.items()})

    def image(self, values: Values) -> Medium:
        """Return the medium that the values stand for."""
        own = self.medium
        maps = {n: np.where(self.region, values[n], v) for n, v in own.maps.items() if n in values}
        return own.with_maps(maps, absorption_power=float(values.get(POWER, own.absorption_power)))

    def values(self, point: Point, is_change: bool = False) -> Values:
        """Return a point's values. What it leaves out is as at first, or zero in a change."""
        first = self.first
        if isinstance(point, Medium):
            if is_change:
                raise InputError("a change is an array or a dictionary of arrays, not a medium")
            point = self._of_medium(point)
        elif not isinstance(point, Mapping | None):
            point = self._split(point)
        given = dict(point or {})
        for name in given.keys() - first.keys():
            raise InputError(f"{name} is not among the operator's parameters: {', '.join(first)}")
        return {
            name: finite_array(given[name], usual.shape, name)
            if name in given
            else usual * (not is_change)
            for name, usual in first.items()
        }

    def like(self, point: Point, values: Values) -> Any:
        """Return values as one array of the point's shape if that is an array, or else by name."""
        if isinstance(point, Medium | Mapping | None):
            return values
        return vector(values).reshape(np.shape(point))

    def _split(self, point: Any) -> Values:
        if len(self.first) == 1:
            return dict.fromkeys(self.first, point)
        ends = np.cumsum([values.size for values in self.first.values()])
        flat = finite_array(
            np.ravel(point), (int(ends[-1]),), f"the vector of {', '.join(self.first)}"
        )
        return dict(zip(self.first, np.split(flat, ends[:-1])))

    def _of_medium(self, other: Medium) -> Values:
        own = self.medium
        if other.grid != own.grid:
            raise InputError(f"the medium is on {other.grid}, but the operator on {own.grid}")
        ours, theirs = (
            {n: m.maps.get(n, np.full(m.grid.shape, water_value(n, 0))) for n in PROPERTIES}
            for m in (own, other)
        )
        values = {str(n): v for n, v in theirs.items() if n in self.first or (v != ours[n]).any()}
        if other.absorption is not None and other.absorption.any():
            if other.reference_frequency != own.reference_frequency:
                raise InputError("the medium has another reference_frequency than the operator's")
            if other.absorption_power != own.absorption_power:
                values[POWER] = np.array(other.absorption_power)
        return values


def vector(values: Values) -> np.ndarray:
    return np.concatenate([np.ravel(part) for part in values.values()])
