"""An aperture is the shape of a transducer's elements."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from fwi.errors import InputError

Shape = Literal["line", "rectangle", "disc"]
_SIZES = {"line": 1, "rectangle": 2, "disc": 1}
# A rectangle that is this many times higher than wide is tall.
_TALL = 3
_gauss_rule = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True, eq=False)
class Aperture:
    """The face that all elements share. An element emits and senses the mean over its face.

    Lines and widths are horizontal, at right angles to z. In 2D every shape is a line of its first
    size.

    Attributes:
        shape: `line`, `rectangle` or `disc`.
        size: A line's length, a disc's diameter, or a rectangle's width and height, in m.
        normals: The direction in which each element faces, with the shape (elements, ndim).
        focus: The radius of the circle to which a rectangle is bent along its height, in m, or
            None.
    """

    shape: Shape
    size: tuple[float, ...]
    normals: np.ndarray
    focus: float | None = None

    def __post_init__(self) -> None:
        if self.shape not in _SIZES:
            raise InputError(f"an element is a line, a rectangle or a disc, not {self.shape!r}")
        if len(self.size) != _SIZES[self.shape] or not all(0 < size < 1 for size in self.size):
            raise InputError(
                f"a {self.shape} needs {_SIZES[self.shape]} size(s) above 0 and below 1 m, "
                f"not {self.size}"
            )
        if self.normals.ndim != 2 or not (np.linalg.norm(self.normals, axis=1) > 0).all():
            raise InputError("normals need one finite, non-zero vector per element")
        if self.focus is not None and not (self.shape == "rectangle" and self.focus > self.size[1]):
            raise InputError("a focus needs a rectangle, and must be longer than that is high")

    @property
    def reach(self) -> float:
        """This is about how far a face reaches from its middle, in m."""
        return float(np.linalg.norm(self.size[: self.normals.shape[1] - 1])) / 2

    @property
    def is_tall(self) -> bool:
        """This says whether the face is a rectangle that is focused, or high and narrow."""
        return self.shape == "rectangle" and bool(self.focus or self.size[1] > _TALL * self.size[0])

    @property
    def extent(self) -> np.ndarray:
        """This is how far a face reaches from its middle along each axis at most, in m."""
        if not (self.is_tall and self.normals.shape[1] == 3):
            return np.full(self.normals.shape[1], self.reach)
        ends = self._offsets_at_heights(np.array([-0.5, 0.5]) * self.size[1])
        return np.abs(ends).max(axis=(0, 1)) + self.size[0] / 2

    def spine(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a Gauss rule along a rectangle's height.

        That is offsets of shape (elements, count, 3), and weights that sum to one.
        """
        nodes, weights = _gauss_rule(count)
        return self._offsets_at_heights(nodes * self.size[1] / 2), weights / 2

    def subset(self, elements: np.ndarray) -> "Aperture":
        """Return the aperture of the elements with these indices."""
        return replace(self, normals=self.normals[elements])

    def quadrature(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Return offsets (elements, points, ndim) over the face, and weights that sum to one.

        These are Gauss rules, with enough points for any wave that a grid of this spacing carries.
        """
        ndim = self.normals.shape[1]
        plane, weights = self._flat_rule(spacing, ndim)
        offsets = plane[:, :1] * self._axes()[1][:, None] + self._offsets_at_heights(plane[:, 1])
        return offsets[..., :ndim], weights

    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return unit vectors (elements, 3) that point forwards, and along the width."""
        normals = np.pad(self.normals, [(0, 0), (0, 3 - self.normals.shape[1])]).astype(float)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        across = np.zeros_like(normals)
        across[:, 0], across[:, 1] = -normals[:, 1], normals[:, 0]
        across[np.linalg.norm(across, axis=1) < 1e-9, 0] = 1
        return normals, across / np.linalg.norm(across, axis=1, keepdims=True)

    def _offsets_at_heights(self, heights: np.ndarray) -> np.ndarray:
        """Return the offsets (elements, heights, 3) of the face's points above its middle."""
        normals, across = self._axes()
        offsets = heights[:, None] * np.cross(normals, across)[:, None]
        if self.focus:
            sag = self.focus - np.sqrt(self.focus**2 - heights**2)
            offsets = offsets + sag[:, None] * normals[:, None]
        return offsets

    def _flat_rule(self, spacing: float, ndim: int) -> tuple[np.ndarray, np.ndarray]:
        def gauss(length: float) -> tuple[np.ndarray, np.ndarray]:
            nodes, weights = _gauss_rule(int(length / spacing) + 3)
            return nodes * length / 2, weights / 2

        u, weights = gauss(self.size[0])
        if ndim == 2 or self.shape == "line":
            return np.column_stack([u, np.zeros_like(u)]), weights
        if self.shape == "rectangle":
            v, weights_v = gauss(self.size[1])
            plane = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1)
            return plane.reshape(-1, 2), np.outer(weights, weights_v).ravel()
        radius = self.size[0] / 2
        r, weights = gauss(radius)
        r = r + radius / 2
        turns = np.exp(2j * np.pi * np.linspace(0, 1, 2 * len(u) + 2, endpoint=False))
        points, weights = np.outer(r, turns).ravel(), np.repeat(weights * r, len(turns))
        return np.column_stack([points.real, points.imag]), weights / weights.sum()
