"""Seeded procedural breasts and limbs, in 2D and 3D.

The anatomy is a function of position and seed alone, so every grid samples the same one. The
breast's sound speeds are those of Lucka et al. (2021), with a tumour added.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fwi.core.grid import Grid
from fwi.core.medium import WATER_DENSITY, WATER_SPEED, Medium
from fwi.core.settings.units import in_si


class Tissue(NamedTuple):
    """The sound speed in m/s, density in kg/m^3 and absorption in dB/(MHz^y cm) of a tissue."""

    sound_speed: float
    density: float
    absorption: float


FAT = Tissue(1470, 930, 0.6)
GLAND = Tissue(1515, 1040, 0.9)
VESSEL = Tissue(1584, 1050, 0.2)
SKIN = Tissue(1650, 1100, 1.4)
TUMOUR = Tissue(1560, 1070, 1.2)
MUSCLE = Tissue(1585, 1060, 0.8)
BONE = Tissue(2900, 1850, 7.0)

_SKIN_THICKNESS = 0.035  # like every length below, in breast radii
_VESSELS = 5

Position = Sequence[np.ndarray]


def _texture(x: Position, wavelength: float, rng: np.random.Generator) -> np.ndarray:
    """Return a smooth random field of unit variance, which is a sum of plane waves."""
    waves = 40
    k = rng.normal(size=(waves, len(x))) * 2 * np.pi / wavelength / np.sqrt(len(x))
    factors = [np.exp(1j * np.outer(axis.ravel(), k[:, i])) for i, axis in enumerate(x)]
    leading = np.exp(2j * np.pi * rng.random(waves))
    for factor in factors[:-1]:
        leading = leading[..., None, :] * factor
    field = leading.real @ factors[-1].real.T - leading.imag @ factors[-1].imag.T
    return (field * np.sqrt(2 / waves)).astype(np.float32)


def _distance(x: Position, centre: np.ndarray, stretch: np.ndarray | float = 1.0) -> np.ndarray:
    scales = np.broadcast_to(stretch, len(x))
    squares = (((axis - c) / s).astype(np.float32) ** 2 for axis, c, s in zip(x, centre, scales))
    return np.sqrt(sum(squares))


def _vessel_distance(x: Position, rng: np.random.Generator) -> np.ndarray:
    """Return the distance from a vessel that winds down from the chest.

    A 2D slice cuts across the vessel.
    """
    depth = x[2] if len(x) == 3 else np.zeros(())
    angle = 2 * np.pi * rng.random() + 0.4 * np.sin(5 * depth + 2 * np.pi * rng.random())
    radius = rng.uniform(0.5, 0.75) * np.sqrt(np.clip(1 - depth**2, 0, 1))
    across = x[0] - radius * np.cos(angle), x[1] - radius * np.sin(angle)
    return np.hypot(*(part.astype(np.float32) for part in across))


def breast(
    ndim: int,
    radius: float,
    spacing: float,
    seed: int = 0,
    water_speed: float = WATER_SPEED,
    lossy: bool = False,
) -> Medium:
    """Return a numerical breast in water. In 3D it hangs from the plane z = 0.

    It is made of fat (1470 m/s), gland (1515), five vessels (1584) and skin (1650), with the speeds
    of Lucka et al. (2021), and a tumour (1560) is added. A cell on a boundary holds a mixture.

    Args:
        ndim: The number of dimensions, 2 or 3.
        radius: The distance from the origin within which it lies, in m or as a text with its unit.
        spacing: The size of the grid's cells, in m or as a text with its unit.
        seed: The seed of the random anatomy. Every spacing samples the same anatomy.
        water_speed: The speed of sound in the water around it, in m/s.
        lossy: Whether it has maps of density and absorption too. The absorption's exponent is 1.5.

    Returns:
        A `Medium` whose mask marks the tissue.

    Example:
        truth = fwi.breast(ndim=2, radius="50 mm", spacing="0.5 mm", seed=3)
    """
    grid, x, cell = _space(ndim, radius, spacing)
    rng = np.random.default_rng(seed)

    outline = _distance(x, np.zeros(ndim), rng.uniform(0.85, 0.94, ndim))
    depth = 0.9 * (1 - outline + 0.05 * np.tanh(0.5 * _texture(x, 2.0, rng)))
    lobes = _texture(x, 0.45, rng) + 0.5 * _texture(x, 0.18, rng)
    gland = np.minimum(0.05 * (lobes + 4 * (depth - 0.35)), depth - 0.12)
    tumour_centre = rng.uniform(-0.3, 0.3, ndim) - 0.35 * (np.arange(ndim) == 2)
    tumour = 0.11 - _distance(x, tumour_centre) + 0.01 * _texture(x, 0.25, rng)
    vessel = np.full(grid.shape, -1, np.float32)
    for _ in range(_VESSELS):
        np.maximum(vessel, rng.uniform(0.018, 0.03) - _vessel_distance(x, rng), out=vessel)
    below_chest = -x[2] if ndim == 3 else np.ones(())

    water = Tissue(water_speed, WATER_DENSITY, 0.0)
    layers = [
        (GLAND, gland),
        (VESSEL, vessel),
        (TUMOUR, tumour),
        (SKIN, _SKIN_THICKNESS - depth),
        (water, -depth),
        (water, -below_chest),
    ]
    return _paint_layers(grid, layers, cell, lossy, (depth > 0) & (below_chest >= 0))


def limb(
    ndim: int,
    radius: float,
    spacing: float,
    seed: int = 0,
    water_speed: float = WATER_SPEED,
    lossy: bool = False,
) -> Medium:
    """Return a numerical forearm in water. In 3D it is a stump that hangs from z = 0.

    It is made of fat (1470 m/s), muscle (1585), vessels (1584), skin (1650) and two bones (2900),
    which are filled with fat. The bones are fluids, and carry no shear waves. A cell on a boundary
    holds a mixture.

    Args:
        ndim: The number of dimensions, 2 or 3.
        radius: The distance from the origin within which it lies, in m or as a text with its unit.
        spacing: The size of the grid's cells, in m or as a text with its unit.
        seed: The seed of the random anatomy. Every spacing samples the same anatomy.
        water_speed: The speed of sound in the water around it, in m/s.
        lossy: Whether it has maps of density and absorption too. The absorption's exponent is 1.5.

    Returns:
        A `Medium` whose mask marks the tissue.

    Example:
        truth = fwi.limb(ndim=2, radius="35 mm", spacing="0.4 mm", lossy=True)
    """
    grid, x, cell = _space(ndim, radius, spacing)
    rng = np.random.default_rng(seed)
    outline = _distance(x, np.zeros(ndim), rng.uniform(0.78, 0.95, ndim))
    depth = 0.9 * (1 - outline + 0.04 * np.tanh(0.5 * _texture(x, 2.0, rng)))
    muscle = np.minimum(
        depth - rng.uniform(0.12, 0.2) + 0.02 * _texture(x, 0.8, rng),
        0.1 * np.abs(_texture(x, 1.2, rng)) - 0.012,
    )
    vessel = np.maximum.reduce([0.04 - _vessel_distance(x, rng) for _ in range(3)])
    water, turn = Tissue(water_speed, WATER_DENSITY, 0.0), 2 * np.pi * rng.random()
    layers = [(MUSCLE, muscle), (VESSEL, vessel)]
    for angle in (turn, turn + rng.uniform(2.5, 3.1)):
        centre = rng.uniform(0.3, 0.38) * np.array([np.cos(angle), np.sin(angle)])
        inside = rng.uniform(0.15, 0.21) - _distance(x[:2], centre, rng.uniform(0.85, 1.15, 2))
        inside = np.minimum(inside + 0.008 * _texture(x, 0.6, rng), depth - 0.15)
        layers += [(BONE, inside), (FAT, inside - rng.uniform(0.07, 0.1))]
    below = -x[2] if ndim == 3 else np.ones(())
    layers += [(SKIN, _SKIN_THICKNESS - depth), (water, -depth), (water, -below)]
    return _paint_layers(grid, layers, cell, lossy, (depth > 0) & (below >= 0))


def _space(ndim: int, radius: float, spacing: float) -> tuple[Grid, Position, float]:
    """Return the grid, and its coordinates and spacing in units of the radius."""
    radius, spacing = in_si(radius, "length", "radius"), in_si(spacing, "length", "spacing")
    reach = np.full(ndim, radius + 2 * spacing)
    grid = Grid.covering((-reach, np.where(np.arange(ndim) == 2, 2 * spacing, reach)), spacing)
    return grid, [axis / radius for axis in grid.coordinates], spacing / radius


def _paint_layers(
    grid: Grid, layers: list[tuple[Tissue, np.ndarray]], cell: float, lossy: bool, mask: np.ndarray
) -> Medium:
    """Return a medium of fat, painted over with each tissue where its depth is positive."""
    maps = []
    for index in range(3 if lossy else 1):
        values = np.full(grid.shape, FAT[index], np.float32)
        for tissue, inside in layers:
            # A voxel on a boundary holds a mixture, which avoids staircases.
            share = np.clip(0.5 + inside / cell, 0, 1).astype(np.float32)
            values = (1 - share) * values + share * np.float32(tissue[index])
        maps.append(values)
    density, absorption = maps[1:] if lossy else (None, None)
    return Medium(grid, maps[0], density, absorption, mask=mask)
