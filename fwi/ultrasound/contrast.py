"""Bounds that follow the image."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import binary_erosion

from fwi.core.medium import UNITS, Medium, water_value
from fwi.ultrasound.segmentation import TISSUE_CONTRAST, object_mask
from fwi.ultrasound.unknowns import default_bounds

Limits = dict[str, tuple[float, float]]

# The bounds beyond the default ones, below and above. Those of speed are multiples of water's.
_RUNGS = {
    "sound_speed": ((0.7, 0.5, 0.2), (2.25, 3.0, 4.4)),
    "density": ((500.0, 100.0), (2300.0, 4000.0, 9000.0)),
    "absorption": ((), (15.0, 40.0)),
}
# An image may ring against a lower bound beside a strong edge, so more of it must press there.
_PRESSED_SHARE = 0.03


@dataclass(frozen=True)
class Contrast:
    """What the run has found of the object."""

    bounds: Limits = field(default_factory=dict)
    """The bounds for which the default ones were too narrow."""
    has_bone: bool = False

    def limits(self, water: float, given: Mapping[str, tuple[float, float]]) -> Limits:
        """Return the bounds in force, where `given` are the user's."""
        return default_bounds(water) | self.bounds | dict(given)

    def covering(self, start: Medium, water: float, given: Limits) -> "Contrast":
        """Widen the bounds until they have room for a start."""
        contrast = self
        for name, values in start.maps.items():
            zero = water_value(name, water)
            for side, end in enumerate((values.min(), values.max())):
                for _ in _RUNGS[name][side]:
                    if abs(end - zero) > abs(contrast.limits(water, given)[name][side] - zero):
                        contrast = contrast._widened(name, side, water, given)
        return contrast

    def after(
        self, image: Medium, names: tuple[str, ...], water: float, given: Limits
    ) -> "Contrast":
        """Widen each bound of these properties on which the image presses."""
        contrast = self
        for name in (name for name in _RUNGS if name in names):
            values, zero = getattr(image, name), water_value(name, water)
            for side, bound in enumerate(self.limits(water, given)[name]):
                near = 0.02 * abs(bound - zero)
                if (bound - values.max() if side else values.min() - bound) >= near:
                    continue
                share = 0 if (name, side) == ("sound_speed", 1) else _PRESSED_SHARE
                if (
                    solid_cells(np.abs(values - bound) < near).sum()
                    > share * object_mask(image, water, TISSUE_CONTRAST).sum()
                ):
                    contrast = contrast._widened(name, side, water, given)
        return contrast

    def __str__(self) -> str:
        ranges = (
            f"{name.replace('_', ' ')} from {low:.4g} to {high:.4g} {UNITS[name]}"
            for name, (low, high) in self.bounds.items()
        )
        found = "bone, or something as fast" if self.has_bone else "more contrast than soft tissue"
        return (
            f"The object has {found}" + (": allowing " if self.bounds else "") + ", ".join(ranges)
        )

    def above_soft_tissue(self, water: float, given: Limits) -> "Contrast":
        """Raise each upper bound that is still that of soft tissue."""
        contrast = self
        for name in _RUNGS:
            if self.limits(water, given)[name][1] < 1.05 * default_bounds(water)[name][1]:
                contrast = contrast._widened(name, 1, water, given)
        return contrast

    def _widened(self, name: str, side: int, water: float, given: Limits) -> "Contrast":
        """Widen a bound by one rung. A bound that was given stays."""
        ends, unit = [*self.limits(water, given)[name]], water if name == "sound_speed" else 1
        rungs = (unit * rung for rung in _RUNGS[name][side])
        further = [r for r in rungs if (r > 1.05 * ends[1] if side else r < 0.95 * ends[0])]
        if name in given or not further:
            return self
        ends[side] = further[0]
        return replace(self, bounds=self.bounds | {name: (ends[0], ends[1])})


def solid_cells(cells: np.ndarray) -> np.ndarray:
    """Remove what is one cell thin, as ringing and noise are."""
    return binary_erosion(cells, np.ones((2,) * cells.ndim))
