"""Where an image has bone, and how its edges are redrawn for a finer grid."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.ultrasound.contrast import solid_cells
from fwi.ultrasound.segmentation import TISSUE_CONTRAST, object_mask

# Tissue is partly bone above the first multiple of water's speed, and wholly so above the second.
_BONE = 1.19, 1.6
# Bone that is one cell thin counts if it has this share of the object, and so many cells.
_THIN_SHARE, _THIN_CELLS = 0.05, 12
# Of water's speed: roughly where bone ends. Its speed is taken well inside, by this power.
_EDGE_SPEED, _INWARD = 1.3, 16
# In cells of the coarser grid: how far the two sides of an edge, its course and absorption are
# averaged.
_SOFT, _HARD, _COURSE, _AVERAGED = 1.5, 4.0, 0.4, 10.0
# In cells of the finer grid: the standard deviation of a step.
_STEP = 0.45


def shows_bone(image: Medium, water: float) -> bool:
    """Say whether an image has more bone than ringing and noise would explain."""
    if image.sound_speed.max() <= _BONE[0] * water:
        return False
    fast = image.sound_speed > _BONE[0] * water
    if solid_cells(fast).any():
        return True
    body = object_mask(image, water, TISSUE_CONTRAST).sum()
    return bool(fast.sum() > max(_THIN_SHARE * body, _THIN_CELLS))


def bone_share(image: Medium, water: float) -> np.ndarray:
    """Return how much of each cell is bone, from zero to one."""
    return np.clip((image.sound_speed / np.float32(water) - _BONE[0]) / np.ptp(_BONE), 0, 1)


def sharpen_bone(image: Medium, spacing: float, water: float, edge_share: float) -> Medium:
    """Move an image to a finer grid, with a step for each edge of bone, which absorption follows.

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
    """Average over each cell's surroundings. Where they have no weight, keep the cell's value."""
    total = gaussian_filter(weights, width) + 1e-12
    return (gaussian_filter(weights * values, width) + 1e-12 * values) / total
