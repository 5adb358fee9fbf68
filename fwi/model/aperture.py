"""The shape of transducer elements."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from fwi.errors import InputError

Shape = Literal["line", "rectangle", "disc"]
_SIZES = {"line": 1, "rectangle": 2, "disc": 1}
_gauss_rule = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True, eq=False)
class Aperture:
    """Flat elements of one shape, which emit and sense the mean over their face.

    `size` is a line's length, a disc's diameter, or a rectangle's width and height. Lines and
    widths are horizontal (at right angles to z). In 2D every shape is a line of its first size.
    """

    shape: Shape
    size: tuple[float, ...]
    normals: np.ndarray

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

    @property
    def reach(self) -> float:
        return float(np.linalg.norm(self.size)) / 2

    def subset(self, elements: np.ndarray) -> "Aperture":
        return replace(self, normals=self.normals[elements])

    def quadrature(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Offsets (elements, points, ndim), and weights that sum to one.

        Gauss rules, exact for any wave that a grid of this spacing carries.
        """
        normals = self.normals / np.linalg.norm(self.normals, axis=1, keepdims=True)
        plane, weights = self._flat_rule(spacing, normals.shape[1])
        across = np.zeros_like(normals)
        across[:, 0], across[:, 1] = -normals[:, 1], normals[:, 0]
        across[np.linalg.norm(across, axis=1) < 1e-9, 0] = 1
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        up = np.cross(normals, across) if normals.shape[1] == 3 else np.zeros_like(across)
        return plane[:, :1] * across[:, None] + plane[:, 1:] * up[:, None], weights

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
