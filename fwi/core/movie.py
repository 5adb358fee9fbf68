"""A movie holds snapshots of a wave field."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.shown import Shown, load_drawing_module


@dataclass(frozen=True, eq=False, repr=False)
class Movie(Shown):
    """Snapshots of the pressure, over which the medium and the elements are drawn.

    Attributes:
        grid: The snapshots' cells.
        times: The time of each snapshot, in s.
        pressure: The snapshots, with the shape (times, *grid.shape).
        medium: The medium through which the wave travels.
        elements: The positions of the elements, in m.
    """

    grid: Grid
    times: np.ndarray
    pressure: np.ndarray
    medium: Medium
    elements: np.ndarray

    def __repr__(self) -> str:
        cells = " x ".join(map(str, self.grid.shape))
        return f"<Movie: {len(self.times)} snapshots of {cells} cells>"

    def save(self, path: str | PathLike[str]) -> None:
        """Save the movie as an animated GIF, under a name that ends in `.gif`."""
        load_drawing_module().save_movie(self, path)
