"""The raw tissue labels of the OA-Breast phantoms, as media."""

from math import prod
from pathlib import Path

import numpy as np

from fwi.core import phantoms
from fwi.core.medium import WATER_DENSITY, WATER_SPEED, Medium
from fwi.errors import InputError
from fwi.io.file_format import Format
from fwi.io.formats.common.axes import medium_grid
from fwi.io.hdf5 import check_size
from fwi.io.sources import MediumSource

_SPACING = 0.2e-3
_TISSUES = {2: phantoms.GLAND, 3: phantoms.FAT, 4: phantoms.SKIN, 5: phantoms.VESSEL}


def read_medium(path: Path, hints: MediumSource) -> Medium:
    """Read tissue labels, one byte a voxel in Fortran order, as sound speeds."""
    size = path.stat().st_size
    if hints.shape is None or prod(hints.shape) != size:
        raise InputError(f"it has {size} voxels and no header: give their layout as medium.shape")
    check_size("medium.shape", hints.shape)
    labels = np.fromfile(path, np.uint8).reshape(hints.shape, order="F")
    table = np.full((256, 3), np.nan, np.float32)
    table[0] = WATER_SPEED, WATER_DENSITY, 0
    table[list(_TISSUES)] = list(_TISSUES.values())
    speed = table[labels, 0]
    if np.isnan(speed).any():
        raise InputError(f"label {labels[np.isnan(speed)][0]} is not one of OA-Breast's: 0, 2 to 5")
    return Medium(medium_grid(labels.shape, (_SPACING,), None, hints), speed, mask=labels > 0)


FORMAT = Format(
    "OA-Breast",
    readers={Medium: read_medium},
    suffixes=(".dat", ".raw"),
    applied_keys=("spacing", "origin"),
)
