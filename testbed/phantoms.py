"""Phantoms that suit a coarse grid."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

import fwi


def blurred(medium: fwi.Medium, cells: float) -> fwi.Medium:
    """Remove the detail that no small test can resolve, and that would swamp its error."""
    medium = replace(
        medium.on(medium.grid.grown_to([n + 8 for n in medium.grid.shape]), 1500),
        mask=np.pad(medium.mask, 4),
    )
    return medium.with_maps(
        {name: gaussian_filter(values, cells) for name, values in medium.maps.items()}
    )
