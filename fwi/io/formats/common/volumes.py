"""What the volumes of medical imaging share. Their coordinates are taken as they are stored."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.io.formats.common.axes import medium_grid
from fwi.io.sources import MediumSource

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Volume:
    """Values on a grid whose axes are (x, y[, z]), along which the coordinates rise."""

    values: np.ndarray
    spacing: tuple[float, ...]
    origin: tuple[float, ...] | None
    """The origin is None if the file does not say where the volume lies."""
    description: str = ""


def volume_as_medium(path: Path, volume: Volume, hints: MediumSource) -> Medium:
    """Take a volume's values for sound speeds, unless it says that they are something else."""
    if re.match(r"(density|absorption|reflectivity|optical_absorption) in ", volume.description):
        raise InputError(f"it holds {volume.description}, and not the sound speed")
    medium = Medium(_volume_grid(path, volume, hints), volume.values)
    medium.check_values()
    return medium


def volume_as_region(path: Path, volume: Volume) -> Region:
    """Return the region of the voxels whose values are above zero."""
    return Region.of_mask(_volume_grid(path, volume, MediumSource(path)), volume.values > 0)


def _volume_grid(path: Path, volume: Volume, hints: MediumSource) -> Grid:
    # A position in units other than the file's own would be as wrong as its spacing.
    origin = volume.origin
    if origin and hints.spacing:
        origin = tuple(x * hints.spacing / h for x, h in zip(origin, volume.spacing))
    grid = medium_grid(volume.values.shape, volume.spacing, origin, hints)
    if not 1e-3 <= (width := float(np.max(np.multiply(grid.shape, grid.spacing)))) <= 5:
        raise InputError(
            f"its voxels make it {1e3 * width:.3g} mm wide. Their size must be stored in the unit "
            "that the file names, or in mm: correct it, or give medium.spacing"
        )
    if origin and not any(origin) and not hints.origin:
        log.warning("%s has its first voxel at the origin, and not its middle.", path.name)
    return grid


def orient_volume(
    values: np.ndarray, steps: np.ndarray, origin: np.ndarray | None, text: str
) -> Volume:
    """Turn and flip an array so that its axes are x, y and z, and rise.

    Row i of `steps` is the way from a voxel to the next along the array's axis i, in m.
    """
    kept = [axis for axis, count in enumerate(values.shape) if count > 1]
    values, steps = values.squeeze(), steps[kept]
    along, sizes = np.abs(steps).argmax(axis=1), np.abs(steps).max(axis=1)
    if len(kept) < 2 or not (np.isfinite(steps).all() and sizes.all()):
        raise InputError("it needs two or three axes, each with the size of its voxels")
    if len(set(along)) < len(kept) or (np.abs(steps).sum(axis=1) > 1.001 * sizes).any():
        raise InputError("its axes are oblique: resample it onto the scanner's x, y and z")
    falling = tuple(np.flatnonzero(steps[np.arange(len(kept)), along] < 0).tolist())
    order = np.argsort(along)
    place = None
    if origin is not None:
        corner = origin + sum((values.shape[axis] - 1) * steps[axis] for axis in falling)
        place = _round_lengths(corner[along[order]])
    values = np.ascontiguousarray(np.flip(values, falling).transpose(order))
    return Volume(values, _round_lengths(sizes[order]), place, text)


def _round_lengths(lengths: np.ndarray) -> tuple[float, ...]:
    """Return lengths as they were before they became float32."""
    return tuple(float(f"{length:.7g}") for length in lengths)
