"""Bounds that follow the image, and what bone needs beyond soft tissue."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import binary_erosion, gaussian_filter, maximum_filter, minimum_filter

from fwi.inversion.unknowns import default_bounds
from fwi.model.grid import Grid
from fwi.model.medium import UNITS, Medium, water_value

Limits = dict[str, tuple[float, float]]

# The bounds beyond the default ones, below and above. Those of speed are multiples of water's.
_RUNGS = {
    "sound_speed": ((0.7, 0.5, 0.2), (2.25, 3.0, 4.4)),
    "density": ((500.0, 100.0), (2300.0, 4000.0, 9000.0)),
    "absorption": ((), (15.0, 40.0)),
}
# Of water's speed: where tissue is partly bone, and where it is wholly so.
_BONE = 1.19, 1.6
# An image may ring against a lower bound beside bone, so more of it must press there.
_PRESSED_SHARE = 0.03
# In cells of the coarser grid: the blur of an edge, and how far absorption is averaged.
_EDGE_WIDTH, _AVERAGED = 1.2, 8.0


@dataclass(frozen=True)
class Contrast:
    """What the run has found of the object."""

    bounds: Limits = field(default_factory=dict)
    """Where the default ones were too narrow."""
    has_bone: bool = False

    def limits(self, water: float, given: Mapping[str, tuple[float, float]]) -> Limits:
        return default_bounds(water) | self.bounds | dict(given)

    def covering(self, start: Medium, water: float, given: Limits) -> "Contrast":
        """With room for a start."""
        contrast = replace(self, has_bone=self.has_bone or _shows_bone(start, water))
        for name, values in start.maps.items():
            zero = water_value(name, water)
            for side, end in enumerate((values.min(), values.max())):
                for _ in _RUNGS[name][side]:
                    if abs(end - zero) > abs(contrast.limits(water, given)[name][side] - zero):
                        contrast = contrast._widened(name, side, water, given)
        return contrast._for_bone(water, given)

    def after(
        self, image: Medium, names: tuple[str, ...], water: float, given: Limits
    ) -> "Contrast":
        """Wider wherever the image presses on a bound of these properties."""
        contrast = replace(self, has_bone=self.has_bone or _shows_bone(image, water))
        if contrast != self:
            return contrast._for_bone(water, given)
        body = np.abs(image.sound_speed - water) > 0.02 * water
        for name in (name for name in _RUNGS if name in names):
            values, zero = getattr(image, name), water_value(name, water)
            for side, bound in enumerate(self.limits(water, given)[name]):
                pressed = _solid(np.abs(values - bound) < 0.02 * abs(bound - zero))
                least = 0 if (name, side) == ("sound_speed", 1) else _PRESSED_SHARE * body.sum()
                if pressed.sum() > least:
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

    def _for_bone(self, water: float, given: Limits) -> "Contrast":
        contrast = self
        for name in _RUNGS if self.has_bone else ():
            if self.limits(water, given)[name][1] < 1.05 * default_bounds(water)[name][1]:
                contrast = contrast._widened(name, 1, water, given)
        return contrast

    def _widened(self, name: str, side: int, water: float, given: Limits) -> "Contrast":
        """By one rung. A bound that was given stays."""
        ends, unit = [*self.limits(water, given)[name]], water if name == "sound_speed" else 1
        rungs = (unit * rung for rung in _RUNGS[name][side])
        further = [r for r in rungs if (r > 1.05 * ends[1] if side else r < 0.95 * ends[0])]
        if name in given or not further:
            return self
        ends[side] = further[0]
        return replace(self, bounds=self.bounds | {name: (ends[0], ends[1])})


def _solid(cells: np.ndarray) -> np.ndarray:
    """Without what is one cell thin, as ringing and noise are."""
    return binary_erosion(cells, np.ones((2,) * cells.ndim))


def _shows_bone(image: Medium, water: float) -> bool:
    return bool(_solid(image.sound_speed > _BONE[0] * water).any())


def bone_share(image: Medium, water: float) -> np.ndarray:
    return np.clip((image.sound_speed / np.float32(water) - _BONE[0]) / np.ptp(_BONE), 0, 1)


def sharpened(image: Medium, spacing: float, water: float) -> Medium:
    """On a finer grid, with a step for each edge of bone, and absorption that follows the steps.

    The data hardly tell a step from a ramp of the same slowness, and nor does total variation.
    """
    box, width = image.support(water), _EDGE_WIDTH * image.grid.spacing[0] / spacing
    if box is None:
        return image
    margin = 3 * image.grid.spacing[0]
    fine = image.on(Grid.covering((box[0] - margin, box[1] + margin), spacing), water)
    slowness, size = 1 / fine.sound_speed, 2 * round(width) + 1
    fast, slow = minimum_filter(slowness, size), maximum_filter(slowness, size)
    slow = np.minimum(slow, 1 / water)
    share = (slow - slowness) / np.maximum(slow - fast, 1e-12)
    step = np.clip(0.5 + (share - 0.5) * 2 * width, 0, 1)
    is_edge = (fast < slow / 1.25) & (share > 0.12)
    moved = np.where(is_edge, slow + step * (fast - slow), slowness)
    maps = {"sound_speed": 1 / moved}
    if fine.density is not None:
        light, dense = minimum_filter(fine.density, size), maximum_filter(fine.density, size)
        maps["density"] = fine.density + is_edge * (step - share) * (dense - light)
    fine = fine.with_maps({name: np.float32(values) for name, values in maps.items()})
    if fine.absorption is None:
        return fine
    bone, reach = bone_share(fine, water), _AVERAGED * width
    clear = gaussian_filter(bone, 2 * width) < 0.02
    soft = gaussian_filter(clear * fine.absorption, reach) / (
        gaussian_filter(1.0 * clear, reach) + 1e-9
    )
    soft = np.where(clear, fine.absorption, np.minimum(soft, fine.absorption))
    excess = gaussian_filter(fine.absorption - soft, reach) / (gaussian_filter(bone, reach) + 1e-6)
    return replace(fine, absorption=(soft + bone * excess).astype(np.float32))
