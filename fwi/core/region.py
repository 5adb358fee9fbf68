"""The part of space that an inversion may change."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt, map_coordinates
from scipy.spatial import ConvexHull, KDTree, QhullError

from fwi.core.arrays import centre_of
from fwi.core.grid import Box, Grid
from fwi.core.interpolation import resample, triangle
from fwi.core.settings.units import in_si
from fwi.errors import InputError

_CELLS_ACROSS = {2: 200, 3: 64}
# As fractions of the array's size: the water left in front of the elements, and how far the
# region reaches out of an opening such as the top of a bowl.
_STANDOFF = 0.02
_OVERHANG = 0.04


def depth_in_hull(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Distance to the nearest face of the corners' convex hull: positive inside it."""
    depth = np.full(points.shape[:-1], np.inf)
    for face in ConvexHull(corners).equations:
        np.minimum(depth, -(points @ face[:-1] + face[-1]), out=depth)
    return depth


@dataclass(frozen=True, eq=False)
class Region:
    """`depth` is about the distance to the surface, positive inside, so it suits any grid."""

    grid: Grid
    depth: np.ndarray

    def __post_init__(self) -> None:
        if not (self.depth > 0).any():
            raise InputError("the region is empty")

    @classmethod
    def ball(cls, radius: float, centre: np.ndarray) -> "Region":
        radius, centre = in_si(radius, "length", "radius"), np.asarray(centre, float)
        reach = 1.1 * radius
        grid = _grid_on((centre - reach, centre + reach))
        return cls(grid, radius - np.linalg.norm(grid.points - centre, axis=-1))

    @classmethod
    def polygon(cls, corners: np.ndarray) -> "Region":
        margin = 0.05 * np.ptp(corners, axis=0).max()
        if not np.ptp(corners, axis=0).all():
            raise InputError("the polygon has no area")
        grid = _grid_on((corners.min(axis=0) - margin, corners.max(axis=0) + margin))
        z, ends = grid.points @ [1, 1j], corners @ [1, 1j]
        away, turns = np.full(grid.shape, np.inf), np.zeros(grid.shape)
        for a, b in zip(ends, np.roll(ends, -1)):
            along = np.clip(((z - a) / (b - a or 1)).real, 0, 1)
            away = np.minimum(away, np.abs(z - a - along * (b - a)))
            turns += np.angle((b - z) * np.conj(a - z))
        return cls(grid, np.where(np.abs(turns) > np.pi, away, -away))

    @classmethod
    def of_mask(cls, grid: Grid, mask: np.ndarray) -> "Region":
        mask = np.pad(mask.astype(bool), 1)
        depth = distance_transform_edt(mask, grid.spacing)
        depth -= distance_transform_edt(~mask, grid.spacing)
        return cls(grid.grown_to(mask.shape), depth if mask.any() else -np.ones(mask.shape))

    @classmethod
    def within_array(cls, elements: np.ndarray) -> "Region":
        """What the elements surround, less a little water in front of them."""
        size = float(np.ptp(elements, axis=0).max())
        grid = _grid_on((elements.min(axis=0) - 0.1 * size, elements.max(axis=0) + 0.1 * size))
        points, centre = grid.points, centre_of(elements)
        try:
            in_hull = depth_in_hull(points, elements) + _OVERHANG * size
        except QhullError:
            raise InputError(
                f"the elements surround no {'area' if grid.ndim == 2 else 'volume'}: give "
                "invert.region, or two coordinates per element for a flat ring"
            ) from None
        radii = np.linalg.norm(elements - centre, axis=1)
        nearest = KDTree(elements).query(points, k=min(8, len(elements)))[1]
        in_front = radii[nearest].min(axis=-1) - np.linalg.norm(points - centre, axis=-1)
        return cls(grid, np.minimum(in_hull, in_front - _STANDOFF * size))

    @property
    def box(self) -> Box:
        low, high = self.grid.box_of(self.depth > 0)
        return low - self.grid.spacing, high + self.grid.spacing

    @property
    def centre(self) -> np.ndarray:
        return self.grid.points[self.depth > 0].mean(axis=0)

    def mask(self, grid: Grid) -> np.ndarray:
        outside = np.float32(max(self.grid.spacing))
        return (
            resample(self.depth.astype(np.float32) + outside, self.grid, grid, triangle) > outside
        )

    def depth_at(self, points: np.ndarray) -> np.ndarray:
        index = np.moveaxis(self.grid.index_of(points), -1, 0)
        return map_coordinates(self.depth, index, order=1, cval=-max(self.grid.spacing))

    def near(self, elements: np.ndarray) -> "Region":
        """Without the part that lies well outside the elements' box, which no wave images."""
        overhang = _OVERHANG * np.ptp(elements, axis=0).max()
        depth = self.depth
        for x, low, high in zip(self.grid.coordinates, elements.min(axis=0), elements.max(axis=0)):
            if high - low > 4 * overhang:
                depth = np.minimum(depth, np.minimum(x - low, high - x) + overhang)
        return Region(self.grid, depth)

    def around(self, corners: np.ndarray, margin: float) -> "Region":
        """The part within `margin` of the convex hull of some points."""
        in_hull = depth_in_hull(self.grid.points, corners) + margin
        return Region(self.grid, np.minimum(self.depth, in_hull))


def _grid_on(box: Box) -> Grid:
    return Grid.covering(box, float((box[1] - box[0]).max()) / _CELLS_ACROSS[len(box[0])])
