"""Snapshots of a wave field."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.shown import Shown, drawing


@dataclass(frozen=True, eq=False, repr=False)
class Movie(Shown):
    """`pressure` is (times, *grid). The medium and the elements are drawn over it."""

    grid: Grid
    times: np.ndarray
    pressure: np.ndarray
    medium: Medium
    elements: np.ndarray

    def __repr__(self) -> str:
        cells = " x ".join(map(str, self.grid.shape))
        return f"<Movie: {len(self.times)} snapshots of {cells} cells>"

    def save(self, path: str | PathLike[str]) -> None:
        """As an animated GIF."""
        drawing().save_movie(self, path)
