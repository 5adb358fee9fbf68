"""Ways around the local minimum that a narrow band meets most often.

Waves that graze a thick skin run along it, and come periods early. Least squares fits them a period
late, by drawing a slow channel inside the skin. A guarded level fills such channels after every
step. It does find the outline, and the times of the waves that cross deeper; so the next one starts
by searching for the even skin, and the layer under it, that fit best while those two are kept.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import (
    binary_fill_holes,
    distance_transform_edt,
    gaussian_filter,
    grey_closing,
    label,
)
from scipy.optimize import minimize
from scipy.special import softmax

from fwi.backend.cpu import CpuDevice
from fwi.core.grid import bounding_slices
from fwi.core.medium import DENSITY_PER_SPEED, WATER_DENSITY, Medium
from fwi.ultrasound.rays.linear import LinearProblem
from fwi.ultrasound.rays.projection import Projection
from fwi.ultrasound.segmentation import object_mask

log = logging.getLogger(__name__)

SEARCH_MISFITS = 80
"""A search measures about this many misfits, of which the even skin takes `_TRIALS`."""
_TRIALS = 30
# In wavelengths: half the widest channel that is filled, and the reach of what makes up for that.
_CHANNEL, _BALANCED = 0.9, 2.5
# In wavelengths: half the widest gap in an outline, and the depths to which searches redraw the
# image in turn. What one of them leaves skipped, another may not.
_BRIDGED, _REDRAWN = 4.0, (4.5, 8.0, 6.0)
# The object's middle lies at least this many times deeper.
_CORE = 1.5
# The skin's thickness is then varied in so many patches, by steps of so many wavelengths.
_PATCHES, _STEP, _MOST_STEPS = 16, 0.4, 5
_CHORDS, _SMOOTHNESS = 2500, 30.0


def without_channels(image: Medium, wavelength: float) -> Medium:
    """Narrow slow channels are filled, and their surroundings slowed to keep the travel times."""
    assert image.mask is not None
    cells, box = wavelength / image.grid.spacing[0], bounding_slices(image.mask)
    reach = int(_CHANNEL * cells)
    offsets = np.indices((2 * reach + 1,) * image.grid.ndim) - reach
    speed = image.sound_speed.copy()
    ball = np.linalg.norm(offsets, axis=0) <= _CHANNEL * cells
    filling = grey_closing(speed[box], footprint=ball) - speed[box]
    speed[box] += filling - gaussian_filter(filling, _BALANCED * cells)
    return replace(image, sound_speed=speed)


def depth_in(image: Medium, water: float, wavelength: float) -> np.ndarray | None:
    """Return each cell's depth in wavelengths, or None if the object is too thin for a core."""
    cells = wavelength / image.grid.spacing[0]
    parts, reach = label(object_mask(image, water))[0], _BRIDGED * cells
    solid = (parts > 0) & (np.bincount(parts.ravel())[parts] > reach**image.grid.ndim / 2)
    if not solid.any():
        return None
    margin = int(reach) + 2
    near = binary_fill_holes(distance_transform_edt(~np.pad(solid, margin)) < reach)
    inside = (distance_transform_edt(near) >= reach)[(slice(margin, -margin),) * near.ndim]
    depth = distance_transform_edt(inside) - distance_transform_edt(~inside) + 0.5 - inside
    depth = gaussian_filter(depth, cells) / cells
    return depth if depth.max() > _CORE * _REDRAWN[0] else None


@dataclass(frozen=True, eq=False)
class Skins:
    """Images that differ in their outer layers. Contrasts are of slowness, relative to water's."""

    image: Medium
    water: float
    depth: np.ndarray
    cell: float
    """In wavelengths, as depths are."""
    redrawn: float
    chords: Projection
    """Straight paths that cross the core."""

    @classmethod
    def of(cls, image: Medium, water: float, wavelength: float, turn: int) -> "Skins | None":
        depth, grid = depth_in(image, water, wavelength), image.grid
        if depth is None:
            return None
        redrawn = min(_REDRAWN[turn % len(_REDRAWN)], depth.max() / _CORE)
        rng, core = np.random.default_rng(0), np.argwhere(depth > redrawn)
        middles = core[rng.integers(len(core), size=_CHORDS)]
        along = rng.normal(size=middles.shape)
        along *= np.linalg.norm(grid.shape) / np.linalg.norm(along, axis=1, keepdims=True)
        ends = np.stack([middles - along, middles + along], axis=1) * grid.spacing + grid.origin
        chords = Projection(CpuDevice(1), grid, ends)
        return cls(image, water, depth, grid.spacing[0] / wavelength, redrawn, chords)

    def best(self, misfit: Callable[[Medium], float]) -> Medium:
        """Fit an even skin by the simplex method, and then its thickness patch by patch."""
        depths = np.arange(0, self.redrawn, self.cell)
        speed = self.image.sound_speed
        profile = np.array([speed[np.abs(self.depth - d) < self.cell].mean() for d in depths])
        top = int(profile[: len(depths) // 2].argmax())
        skin, under = profile[top], profile[top:].min()
        thickness = depths[top + np.argmax(profile[top:] <= 0.6 * under + 0.4 * skin)]
        first = np.array([0.0, thickness + 0.25, skin, under])
        simplex = [first, *(first + np.diag([0.2, 0.5, -25.0, -25.0]))]
        found = minimize(
            lambda layers: misfit(self.with_layers(*layers)),
            first,
            method="Nelder-Mead",
            options={"maxfev": _TRIALS, "initial_simplex": simplex},
        ).x
        millimetres = 1e3 * (found[1] - found[0]) * self.image.grid.spacing[0] / self.cell
        log.info(
            "Trying an outer layer of %.1f mm at %.0f m/s, on %.0f m/s.", millimetres, *found[2:]
        )
        outer, inner, skin, under = found
        least = misfit(best := self.with_layers(*found))
        for patch in self._patches():
            for sign in (1, -1):
                before = least
                for _ in range(_MOST_STEPS):
                    trial = np.maximum(inner + sign * _STEP * patch, outer)
                    medium = self.with_layers(outer, trial, skin, under)
                    if (value := misfit(medium)) >= least:
                        break
                    least, best, inner = value, medium, trial
                if least < before:
                    break
        return best

    def _patches(self) -> np.ndarray:
        """Return smooth weights that add up to one, about points spread over the outline."""
        surface = np.argwhere(np.abs(self.depth) < self.cell)
        anchors, gaps = list[np.ndarray](), np.full(len(surface), np.inf)
        while len(anchors) < _PATCHES:
            anchors.append(surface[gaps.argmax()])
            gaps = np.minimum(gaps, np.linalg.norm(surface - anchors[-1], axis=1))
        cells = np.ix_(*(np.arange(n, dtype=np.float32) for n in self.depth.shape))
        squares = np.array([sum((i - int(a)) ** 2 for i, a in zip(cells, at)) for at in anchors])
        return softmax(squares / -float(gaps.max() ** 2), axis=0)

    def with_layers(
        self, outer: float, inner: float | np.ndarray, skin: float, under: float
    ) -> Medium:
        """Draw a skin between two depths. The core changes smoothly, to keep its times."""
        inside, below = (np.clip((self.depth - d) / self.cell + 0.5, 0, 1) for d in (outer, inner))
        core = np.clip(self.depth - self.redrawn + 0.5, 0, 1)
        old, of_skin, of_under = (self.water / c - 1 for c in (self.image.sound_speed, skin, under))
        new = (inside - below) * of_skin + below * (core * old + (1 - core) * of_under)
        missing = LinearProblem(self.chords, core > 0.5, self.chords(old - new), np.ones(_CHORDS))
        speed = self.water / (1 + new + missing.smooth(_SMOOTHNESS))

        # The other maps made up for the wrong skin, so they start again from what is usual.
        maps = {"sound_speed": speed}
        if self.image.density is not None:
            maps["density"] = WATER_DENSITY + DENSITY_PER_SPEED * (speed - self.water)
        if (absorption := self.image.absorption) is not None:
            maps["absorption"] = inside * absorption[core > 0.5].mean()
        return self.image.with_maps({n: values.astype(np.float32) for n, values in maps.items()})
