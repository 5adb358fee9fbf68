"""Bounds that follow the image, and what bone needs beyond soft tissue."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import binary_erosion, distance_transform_edt, gaussian_filter, maximum_filter
from scipy.special import ndtr

from fwi.core.grid import Grid
from fwi.core.medium import UNITS, Medium, water_value
from fwi.ultrasound.settings import Settings
from fwi.ultrasound.unknowns import default_bounds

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
# Bone that is one cell thin counts if it has this share of the object, and so many cells.
_THIN_SHARE, _THIN_CELLS = 0.05, 12
# In the shortest wavelengths in water: the thinnest bone whose speed is found.
_RESOLVED = 1.4
# Of water's speed: roughly where bone ends. Its speed is taken well inside, by this power.
_EDGE_SPEED, _INWARD = 1.3, 16
# In cells of the coarser grid: how far the two sides of an edge, its course and absorption are
# averaged.
_SOFT, _HARD, _COURSE, _AVERAGED = 1.5, 4.0, 0.4, 10.0
# In cells of the finer grid: the standard deviation of a step.
_STEP = 0.45
EDGE_SHARES = 0.44, 0.45, 0.47
"""For each of the last levels: how far up the ramp of slowness an edge lies. Compressibilities
add, so a wide cell that is half bone is slower than halfway."""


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
        for name in (name for name in _RUNGS if name in names):
            values, zero = getattr(image, name), water_value(name, water)
            for side, bound in enumerate(self.limits(water, given)[name]):
                near = 0.02 * abs(bound - zero)
                if (bound - values.max() if side else values.min() - bound) >= near:
                    continue
                share = 0 if (name, side) == ("sound_speed", 1) else _PRESSED_SHARE
                if _solid(np.abs(values - bound) < near).sum() > share * _body(image, water).sum():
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
    if image.sound_speed.max() <= _BONE[0] * water:
        return False
    fast = image.sound_speed > _BONE[0] * water
    least = max(_THIN_SHARE * _body(image, water).sum(), _THIN_CELLS)
    return bool(_solid(fast).any() or fast.sum() > least)


def _body(image: Medium, water: float) -> np.ndarray:
    return np.abs(image.sound_speed - water) > 0.02 * water


def gives_bone(settings: Settings, water: float) -> bool:
    """Whether the start has bone, as from CT. That is then trusted more than coarse levels are."""
    speeds = settings.start, settings.known.get("sound_speed")
    return any(isinstance(speed, Medium) and _shows_bone(speed, water) for speed in speeds)


def bone_share(image: Medium, water: float) -> np.ndarray:
    return np.clip((image.sound_speed / np.float32(water) - _BONE[0]) / np.ptp(_BONE), 0, 1)


def thin_bone(image: Medium, water: float, frequency: float) -> Iterator[str]:
    """A warning, since the data fit a thick, slow wall as well as a thin, fast one.

    `frequency` is where the last level's band ends.
    """
    if not _shows_bone(image, water):
        return
    depths = distance_transform_edt(image.sound_speed > _BONE[0] * water, image.grid.spacing)
    middles = depths[(depths > 0) & (depths == maximum_filter(depths, 3))]
    thickness = 2 * np.median(middles) - image.grid.spacing[0]
    least = _RESOLVED * water / frequency
    if thickness < least:
        yield (
            f"The bone, or what is as fast, is about {1e3 * thickness:.1f} mm thick, and it takes "
            f"{1e3 * least:.1f} mm to be resolved. Its speed may be hundreds of m/s too low, and "
            "what it encloses tens of m/s off. Use a higher invert.quality, or a higher frequency."
        )


def sharpened(image: Medium, spacing: float, water: float, edge_share: float) -> Medium:
    """On a finer grid, with a step for each edge of bone, and absorption that follows the steps.

    The data hardly tell a step from a ramp of the same slowness, and nor does total variation.
    """
    box, coarse = image.support(water), image.grid.spacing[0]
    if box is None:
        return image
    fine = image.on(Grid.covering((box[0] - 3 * coarse, box[1] + 3 * coarse), spacing), water)
    cell, slowness = coarse / spacing, 1 / fine.sound_speed
    nearby = gaussian_filter(1.0 * (fine.sound_speed > _EDGE_SPEED * water), cell)
    inner, outer = nearby**_INWARD, np.clip(1 - 4 * nearby, 0, 1) ** 2

    def sides(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _mean(values, outer, _SOFT * cell), _mean(values, inner, _HARD * cell)

    slow, fast = sides(slowness)
    share = gaussian_filter(
        (slow - slowness) / np.maximum(slow - fast, 0.1 / water), _COURSE * cell
    )
    depth = (share - edge_share) / (np.linalg.norm(np.gradient(share), axis=0) + 1e-6)
    step, redrawn = ndtr(depth / _STEP), 1 - outer - np.clip(10 * nearby - 9, 0, 1)

    def stepped(values: np.ndarray) -> np.ndarray:
        soft, hard = sides(values)
        return (values + redrawn * (soft + step * (hard - soft) - values)).astype(np.float32)

    density = None if fine.density is None else stepped(fine.density)
    fine = replace(fine, sound_speed=1 / stepped(slowness), density=density)
    if fine.absorption is None:
        return fine
    bone, reach = bone_share(fine, water), _AVERAGED * cell
    clear = gaussian_filter(bone, 2.4 * cell) < 0.02
    soft = _mean(fine.absorption, 1.0 * clear, reach)
    soft = np.where(clear, fine.absorption, np.minimum(soft, fine.absorption))
    excess = gaussian_filter(fine.absorption - soft, reach) / (gaussian_filter(bone, reach) + 1e-6)
    return replace(fine, absorption=(soft + bone * excess).astype(np.float32))


def _mean(values: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    """Over the surroundings of each cell. Where they have no weight, it is the cell's own value."""
    total = gaussian_filter(weights, width) + 1e-12
    return (gaussian_filter(weights * values, width) + 1e-12 * values) / total
