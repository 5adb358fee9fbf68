"""A region is the part of space that an inversion may change."""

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
# The region leaves the first share of the array's size as water in front of the elements, and
# reaches by the second out of an opening such as the top of a bowl.
_STANDOFF = 0.02
_OVERHANG = 0.04


def depth_in_hull(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return each point's depth in the corners' convex hull, which is negative outside."""
    depth = np.full(points.shape[:-1], np.inf)
    for face in ConvexHull(corners).equations:
        np.minimum(depth, -(points @ face[:-1] + face[-1]), out=depth)
    return depth


@dataclass(frozen=True, eq=False)
class Region:
    """A part of space, such as the part that an inversion may change.

    It is stored as a depth below its surface, and so can give a mask on any grid. The class methods
    make the usual shapes.

    Attributes:
        grid: The cells on which the depth is sampled.
        depth: Each cell's approximate distance from the surface, in m. It is positive inside the
            region and negative outside, and at least one cell must be inside.

    Example:
        image = fwi.invert(scan, region=fwi.Region.ball("40 mm", centre=[0, 0]))
    """

    grid: Grid
    depth: np.ndarray

    def __post_init__(self) -> None:
        if not (self.depth > 0).any():
            raise InputError("the region is empty")

    @classmethod
    def ball(cls, radius: float, centre: np.ndarray) -> "Region":
        """Return a disc or a ball, whose depth at x is radius - |x - centre|.

        Args:
            radius: The radius in m, or a text with its unit.
            centre: The centre's two or three coordinates, in m.
        """
        radius, centre = in_si(radius, "length", "radius"), np.asarray(centre, float)
        reach = 1.1 * radius
        grid = _grid_on((centre - reach, centre + reach))
        return cls(grid, radius - np.linalg.norm(grid.points - centre, axis=-1))

    @classmethod
    def polygon(cls, corners: np.ndarray) -> "Region":
        """Return the inside of a polygon, which need not be convex.

        Args:
            corners: The corners in order around it, in m, with the shape (count, 2).
        """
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
        """Return the region of some cells. Its depth is their Euclidean distance transform.

        Args:
            grid: The mask's cells.
            mask: An array of the grid's shape, which is true or non-zero inside the region.
        """
        mask = np.pad(mask.astype(bool), 1)
        depth = distance_transform_edt(mask, grid.spacing)
        depth -= distance_transform_edt(~mask, grid.spacing)
        return cls(grid.grown_to(mask.shape), depth if mask.any() else -np.ones(mask.shape))

    @classmethod
    def within_array(cls, elements: np.ndarray) -> "Region":
        """Return the space that an array surrounds.

        The region ends 2 % of the array's size in front of the elements. Through an opening, such
        as the top of a bowl, it reaches 4 % of that size beyond their convex hull.

        Args:
            elements: The elements' positions in m, with the shape (count, 2 or 3).
        """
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
        """These are the lowest and the highest corner of the region, in m, with a cell to spare."""
        low, high = self.grid.box_of(self.depth > 0)
        return low - self.grid.spacing, high + self.grid.spacing

    @property
    def centre(self) -> np.ndarray:
        """This is the region's centroid, in m."""
        return self.grid.points[self.depth > 0].mean(axis=0)

    def mask(self, grid: Grid) -> np.ndarray:
        """Return a Boolean array that marks the cells of another grid that lie in the region.

        Args:
            grid: The cells, onto which the depth is resampled linearly.
        """
        outside = np.float32(max(self.grid.spacing))
        return (
            resample(self.depth.astype(np.float32) + outside, self.grid, grid, triangle) > outside
        )

    def depth_at(self, points: np.ndarray) -> np.ndarray:
        """Return the depth at some points in m, by linear interpolation.

        Beyond the region's own grid the depth is minus one cell.

        Args:
            points: Positions in m, with the shape (..., ndim).
        """
        index = np.moveaxis(self.grid.index_of(points), -1, 0)
        return map_coordinates(self.depth, index, order=1, cval=-max(self.grid.spacing))

    def near(self, elements: np.ndarray) -> "Region":
        """Return the region without what lies well outside an array, which no wave images.

        The region is cut off 4 % of the array's size beyond the elements' box, except along an axis
        in which the array is nearly flat.

        Args:
            elements: The elements' positions in m, with the shape (count, ndim).
        """
        overhang = _OVERHANG * np.ptp(elements, axis=0).max()
        depth = self.depth
        for x, low, high in zip(self.grid.coordinates, elements.min(axis=0), elements.max(axis=0)):
            if high - low > 4 * overhang:
                depth = np.minimum(depth, np.minimum(x - low, high - x) + overhang)
        return Region(self.grid, depth)

    def around(self, corners: np.ndarray, margin: float) -> "Region":
        """Return the part of the region that is near the convex hull of some points.

        Args:
            corners: The points in m, with the shape (count, ndim).
            margin: How far each face of the hull is moved outwards, in m.
        """
        in_hull = depth_in_hull(self.grid.points, corners) + margin
        return Region(self.grid, np.minimum(self.depth, in_hull))


def _grid_on(box: Box) -> Grid:
    return Grid.covering(box, float((box[1] - box[0]).max()) / _CELLS_ACROSS[len(box[0])])
