"""A tissue's surface on a grid, and the light that falls on it."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.ndimage import map_coordinates

from fwi.core.grid import Grid
from fwi.core.lighting import BEAM, FACE, PATCH, SURFACE, Lighting
from fwi.core.region import Region
from fwi.errors import InputError

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def depths(outline: Region | None, points: np.ndarray, spacing: float) -> np.ndarray:
    """In cells, and positive inside."""
    if outline is None:
        return np.full(points.shape[:-1], 1e3)
    low, high = outline.grid.box
    known = np.clip(points, low + 1e-9, high - 1e-9)
    return (outline.depth_at(known) - np.linalg.norm(points - known, axis=-1)) / spacing


def filled_share(grid: Grid, outline: Region | None) -> np.ndarray:
    """How much of each cell is tissue."""
    share = np.clip(0.5 + depths(outline, grid.points, grid.spacing[0]), 0, 1)
    if not share.any():
        raise InputError("photoacoustic.outline: no part of it lies in the box")
    return share


@dataclass(frozen=True, eq=False)
class Surface:
    """Points in m, their outward normals, and their areas in cells' faces."""

    grid: Grid
    outline: Region | None
    points: np.ndarray
    normals: np.ndarray
    areas: np.ndarray

    @classmethod
    def of(cls, grid: Grid, outline: Region | None) -> "Surface":
        """Where lines along each axis, through the cells' Gauss points, leave the tissue.

        Such a point stands for the area 1 / |n|, with n its normal's part along the line. The
        axes share each piece of the surface as n^2.
        """
        h, ndim, parts = grid.spacing[0], grid.ndim, []
        corner = np.array(grid.origin) - h / 2
        for axis in range(ndim):
            ticks = [(np.arange(n)[:, None] + _GAUSS).ravel() for n in grid.shape]
            ticks[axis] = np.arange(grid.shape[axis] + 1.0)
            lines = np.moveaxis(
                corner + h * np.stack(np.meshgrid(*ticks, indexing="ij"), -1), axis, 0
            )
            depth, unit = depths(outline, lines, h), np.eye(ndim)[axis]
            for end, sign in ((0, -1), (-1, 1)):
                cut = lines[end][depth[end] > 0]
                parts.append((cut, np.tile(sign * unit, (len(cut), 1)), np.ones(len(cut))))
            crosses = (depth[:-1] > 0) != (depth[1:] > 0)
            before, after = depth[:-1][crosses], depth[1:][crosses]
            points = lines[:-1][crosses] + h * np.outer(before / (before - after), unit)
            normals = np.transpose(
                [
                    depths(outline, points - d, h) - depths(outline, points + d, h)
                    for d in h * np.eye(ndim)
                ]
            )
            normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
            parts.append((points, normals, np.abs(normals[:, axis])))
        points, normals, areas = map(np.concatenate, zip(*parts))
        return cls(grid, outline, points, normals, areas / 2 ** (ndim - 1))

    def at_nodes(self) -> sparse.csr_matrix:
        """(points, corners of the cells): multilinear interpolation."""
        shape, index = np.array(self.grid.shape), self.grid.index_of(self.points) + 0.5
        first = np.clip(np.floor(index), 0, shape - 1).astype(int)
        corners = np.array(list(product((0, 1), repeat=len(shape))))
        weights = np.prod(1 - np.abs((index - first)[:, None] - corners), axis=-1)
        columns = np.ravel_multi_index(tuple((first[:, None] + corners).T), tuple(shape + 1)).T
        starts = len(corners) * np.arange(len(index) + 1)
        return sparse.csr_matrix(
            (weights.ravel(), columns.ravel(), starts), (len(index), np.prod(shape + 1))
        )

    def fluxes(self, lighting: Lighting) -> np.ndarray:
        """(flashes, points): the power that enters through a unit of area."""
        fluxes, ndim = np.zeros((lighting.flashes, len(self.areas))), self.grid.ndim
        for flash, kind, power, width, *rest in lighting.lights:
            flux = self._flux(int(kind), width, np.array(rest[:ndim]), np.array(rest[ndim:]))
            if not flux.any():
                raise InputError(
                    f"a light of flash {flash:.0f} misses the tissue. "
                    "Check its place and its direction, and that it is not far narrower than a cell"
                )
            fluxes[int(flash)] += power * flux
        return fluxes

    def _flux(
        self, kind: int, width: float, centre: np.ndarray, direction: np.ndarray
    ) -> np.ndarray:
        h, facing, offsets = self.grid.spacing[0], -self.normals @ direction, self.points - centre
        if kind == SURFACE:
            return np.ones(len(facing))
        if kind == FACE:
            return 1.0 * (facing >= np.abs(self.normals).max(axis=1) - 1e-9)
        if kind == PATCH:
            away = np.linalg.norm(offsets, axis=1)
            # Its centre is taken to the surface, where it need not lie between two points.
            normal, gap = self.normals[away.argmin()], offsets[away.argmin()]
            away = np.linalg.norm(offsets - (gap @ normal) * normal, axis=1)
            return np.clip(0.5 + (width - 2 * away) / h, 0, 1)
        away = np.linalg.norm(offsets - np.outer(offsets @ direction, direction), axis=1)
        flat = np.clip(0.5 + (width - 2 * away) / h, 0, 1)
        profile = flat if kind == BEAM else 0.5 ** ((2 * away / width) ** 2) * (away < 3 * width)
        flux = profile * np.maximum(facing, 0)
        flux[flux > 0] *= ~self._is_shaded(self.points[flux > 0], direction)
        return flux

    def _is_shaded(self, points: np.ndarray, direction: np.ndarray) -> np.ndarray:
        shaded, h = np.zeros(len(points), bool), self.grid.spacing[0]
        depth = depths(self.outline, self.grid.points, h)
        for step in range(2, int(np.linalg.norm(self.grid.shape))) if self.outline else ():
            index = self.grid.index_of(points - step * h * direction).T
            shaded |= map_coordinates(depth, index, order=1, cval=-1) > 0.5
        return shaded
