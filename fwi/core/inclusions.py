"""A seeded block of tissue with round inclusions, for photoacoustics.

The values are those of Javaherian and Holman (2019). Edges are sharp, and the inclusions of
absorption, of diffusion and of the acoustic maps are placed independently.
"""

import numpy as np

from fwi.core.grid import Grid
from fwi.core.medium import WATER_DENSITY, WATER_SPEED, Medium
from fwi.core.photoacoustic import OpticalImage

# Each pair gives the background and the inclusions, in 1/m and in m.
_ABSORPTIONS = 75.0, np.delete(np.linspace(25, 325, 20), 3)
_DIFFUSIONS = 3e-4, np.array([2.0, 2.4, 3.4, 3.7, 4.0]) * 1e-4
# For each number of dimensions, these are the ranges of sound speed and of density.
_ACOUSTIC = {2: ((1276, 1725), (750, 1250)), 3: ((1390, 1897), (956, 1252))}
# Radii are shares of the block's side. Balls must be wider than discs to fill as much of it.
_SMALL_RADII = {2: (0.07, 0.115), 3: (0.08, 0.13)}
_LARGE_RADII = {2: (0.11, 0.16), 3: (0.16, 0.22)}


def _labels(
    grid: Grid, count: int, radii: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """Return each cell's ball, or zero. Each ball goes where it is furthest from earlier ones."""
    x = [(i + 0.5) / i.size for i in np.ix_(*map(np.arange, grid.shape))]
    labels = np.zeros(grid.shape, int)
    balls: list[tuple[np.ndarray, float]] = []
    for label, radius in zip(rng.permutation(count) + 1, np.linspace(*radii, count)[::-1]):
        places = rng.uniform(radius + 0.04, 0.96 - radius, (200, grid.ndim))
        gaps = [np.linalg.norm(places - centre, axis=1) - other for centre, other in balls]
        centre = places[np.min(gaps, axis=0).argmax() if balls else 0]
        labels[sum((axis - c) ** 2 for axis, c in zip(x, centre)) < radius**2] = label
        balls.append((centre, radius))
    return labels


def optical_inclusions(grid: Grid, seed: int = 0) -> OpticalImage:
    """Return a tissue with inclusions of optical absorption and of diffusion."""
    rng = np.random.default_rng([seed, 0])
    absorption, diffusion = (
        np.append(background, values)[_labels(grid, len(values), radii[grid.ndim], rng)]
        for (background, values), radii in (
            (_ABSORPTIONS, _SMALL_RADII),
            (_DIFFUSIONS, _LARGE_RADII),
        )
    )
    return OpticalImage(grid, None, absorption, diffusion)


def acoustic_inclusions(grid: Grid, seed: int = 0) -> Medium:
    """Return a medium with four inclusions of sound speed and density."""
    labels = _labels(grid, 4, _LARGE_RADII[grid.ndim], np.random.default_rng([seed, 1]))
    speed, density = (
        np.append(water, np.linspace(*ends, 4)).astype(np.float32)[labels]
        for water, ends in zip((WATER_SPEED, WATER_DENSITY), _ACOUSTIC[grid.ndim])
    )
    return Medium(grid, speed, density, np.full(grid.shape, 0.75, np.float32))
