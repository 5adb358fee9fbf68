"""How far to trust each cell: what is left of a random error once the data have worked on it."""

import logging
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from fwi.core.interpolation import resample, triangle
from fwi.core.medium import Medium
from fwi.ultrasound.background import around_object
from fwi.ultrasound.history import History
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.segmentation import object_mask
from fwi.ultrasound.settings import Level
from fwi.ultrasound.stage import Stage
from fwi.ultrasound.strategies.base import Strategy

log = logging.getLogger(__name__)

# Of the run's work, which leaves some for setting the level up.
_WORK = 0.35
_FEWEST, _MOST = 24, 40
# In wavelengths: the largest detail that is disturbed, and how far what is left is averaged.
_DETAIL, _AVERAGED = 1.5, 1.0
# In m/s. Over such detail, this much shifts no wave by half a period.
_LARGEST = 25.0
# What lies beyond the grid, against what its finest detail holds.
_BEYOND = 0.7


def uncertainty_plan(history: History, strategy: Strategy) -> Plan:
    """Plan the finest level of speed alone that can take enough evaluations within the budget."""
    image, region, scan = history.image, history.intake.region, history.scan
    if history.settings.region is None:
        region = around_object(region, image, scan.water, scan.size)

    def cost(level: Level) -> float:
        return strategy.plan(history, level, image, region).cost

    work = _WORK * sum(cost(level) * level.evaluations for level in history.levels)
    levels = [replace(x, parameters=("sound_speed",), guarded=False) for x in history.levels]
    level = next((x for x in levels[::-1] if work >= _FEWEST * cost(x)), levels[0])
    level = replace(level, evaluations=int(np.clip(work / cost(level) // 2 * 2, 2, _MOST)))
    plan = strategy.plan(history, level, image, region)
    log.info("Measuring the spread, in %d evaluations: %s.", level.evaluations, plan)
    return plan


def uncertainty_of(image: Medium, stage: Stage) -> np.ndarray:
    """Return each cell's likely error in m/s, from a stage that has just begun from the image."""
    start, optimiser = stage.optimiser.image, stage.optimiser
    cells = stage.plan.wavelength / stage.plan.level.spacing
    error = _random_error(start, stage.plan.unknowns.water_speed, _DETAIL * cells)
    optimiser.move_to(replace(start, sound_speed=start.sound_speed + error))
    while optimiser.evaluations < stage.plan.level.evaluations:
        optimiser.update()
    left = gaussian_filter(
        (optimiser.image.sound_speed - start.sound_speed) ** 2, _AVERAGED * cells
    )
    finest = image.sound_speed
    for _ in range(2):
        finest = finest - gaussian_filter(finest, 0.8)
    beyond = _BEYOND**2 * gaussian_filter(finest**2, 1.0)
    return np.sqrt(resample(left, start.grid, image.grid, triangle) + beyond).astype(np.float32)


def _random_error(image: Medium, water: float, width: float) -> np.ndarray:
    """Draw an isotropic error as strong as the object's own detail of this width in cells."""
    inside = object_mask(image, water)
    if not inside.any():
        return np.zeros_like(image.sound_speed)
    detail = (image.sound_speed - gaussian_filter(image.sound_speed, width))[inside]
    noise = gaussian_filter(np.random.default_rng(0).standard_normal(inside.shape), width / 5)
    noise -= gaussian_filter(noise, width)
    return min(detail.std(), _LARGEST) / noise.std() * noise * gaussian_filter(1.0 * inside, width)
