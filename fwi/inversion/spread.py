"""How far to trust each cell: what is left of a random error once the data have worked on it."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from fwi.inversion.background import outline
from fwi.inversion.settings import Level
from fwi.inversion.stage import Stage
from fwi.model.interpolation import resample, triangle
from fwi.model.medium import Medium

# Of the run's work, which leaves some for setting the level up.
_WORK = 0.35
_FEWEST, _MOST = 24, 40
# In wavelengths: the largest detail that is disturbed, and how far what is left is averaged.
_DETAIL, _AVERAGED = 1.5, 1.0
# In m/s. Over such detail, this much shifts no wave by half a period.
_LARGEST = 25.0
# What lies beyond the grid, against what its finest detail holds.
_BEYOND = 0.7


def affordable(levels: list[Level], costs: list[float]) -> Level:
    """The finest level that can take enough evaluations. `costs` are those of one on each."""
    work = _WORK * sum(cost * level.evaluations for cost, level in zip(costs, levels))
    index = max((i for i, cost in enumerate(costs) if work >= _FEWEST * cost), default=0)
    evaluations = int(np.clip(work / costs[index] // 2 * 2, 2, _MOST))
    parameters = tuple(dict.fromkeys(("sound_speed", *levels[index].parameters)))
    return replace(levels[index], evaluations=evaluations, parameters=parameters, guarded=False)


def spread_of(image: Medium, stage: Stage) -> np.ndarray:
    """In m/s, on the image's grid. The stage has just begun from that image."""
    start, unknowns, optimiser = stage.medium, stage.plan.unknowns, stage.optimiser
    cells = stage.plan.wavelength / stage.plan.level.spacing
    error = _random_error(start, unknowns.water_speed, _DETAIL * cells)
    stage.move_to(replace(start, sound_speed=start.sound_speed + error))
    while optimiser.evaluations < stage.plan.level.evaluations:
        optimiser.update()
    left = gaussian_filter((stage.medium.sound_speed - start.sound_speed) ** 2, _AVERAGED * cells)
    finest = image.sound_speed
    for _ in range(2):
        finest = finest - gaussian_filter(finest, 0.8)
    beyond = _BEYOND**2 * gaussian_filter(finest**2, 1.0)
    return np.sqrt(resample(left, start.grid, image.grid, triangle) + beyond).astype(np.float32)


def _random_error(image: Medium, water: float, width: float) -> np.ndarray:
    """Alike in every direction, and as strong as the object's own detail of this width in cells."""
    inside = outline(image, water)
    if inside is None:
        return np.zeros_like(image.sound_speed)
    detail = (image.sound_speed - gaussian_filter(image.sound_speed, width))[inside]
    noise = gaussian_filter(np.random.default_rng(0).standard_normal(inside.shape), width / 5)
    noise -= gaussian_filter(noise, width)
    return min(detail.std(), _LARGEST) / noise.std() * noise * gaussian_filter(1.0 * inside, width)
