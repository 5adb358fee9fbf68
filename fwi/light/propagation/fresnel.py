"""Reflection at the surface, between discrete directions.

A mirrored direction is seldom one of the discrete ones, and the critical angle cuts between them.
So the light that reaches a face is expanded in polynomials of its direction, and those are
reflected exactly. That conserves power, and is reciprocal.
"""

from functools import cached_property
from itertools import product

import numpy as np

from fwi.core.mesh import Mesh
from fwi.light.propagation.ordinates import Ordinates

_HIGHEST_DEGREE = 6
_DEPENDENT = 1e-6


def reflectance(cosine: np.ndarray, index: float) -> np.ndarray:
    """Of unpolarised light that meets the surface from within. Outside the index is one."""
    beyond = np.sqrt(np.maximum(1 - index**2 * (1 - cosine**2), 0))
    s = (index * cosine - beyond) / (index * cosine + beyond + 1e-300)
    p = (index * beyond - cosine) / (index * beyond + cosine + 1e-300)
    return (s**2 + p**2) / 2


def _cosines(index: float) -> tuple[np.ndarray, np.ndarray]:
    """A rule on (0, 1) that respects the critical angle, and the root above it."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    u, critical = (nodes + 1) / 2, np.sqrt(max(1 - index**-2, 0))
    cosines = np.append(critical * u, critical + (1 - critical) * u**2)
    return cosines, np.append(critical * weights / 2, (1 - critical) * u * weights)


def diffuse_reflectances(index: float) -> tuple[float, float]:
    """Of the fluence and of the current, in diffusion theory."""
    cosines, weights = _cosines(index)
    reflected = weights * reflectance(cosines, index)
    return 2 * reflected @ cosines, 3 * reflected @ cosines**2


def _orthonormal(values: np.ndarray, measure: np.ndarray) -> np.ndarray:
    """(..., points, functions), by Gram and Schmidt. What the points cannot tell apart is zero."""
    done = np.zeros_like(values)
    for k in range(values.shape[-1]):
        rest = values[..., k]
        for _ in range(2):
            rest = rest - np.einsum(
                "...pk,...k->...p", done, np.einsum("...pk,...p->...k", done, measure * rest)
            )
        size = np.sqrt(np.sum(measure * rest**2, axis=-1, keepdims=True))
        done[..., k] = rest / np.where(size > _DEPENDENT, size, np.inf)
    return done


class Fresnel:
    """Light that leaves along w, and light that enters along -w, share their polynomials."""

    def __init__(self, mesh: Mesh, ordinates: Ordinates, index: float) -> None:
        self.index = index
        degree = min(ordinates.order // 2, _HIGHEST_DEGREE)
        powers = product(range(degree + 1), range(degree + 1), range(mesh.ndim - 1))
        self._powers = np.array(
            sorted((p for p in powers if sum(p) <= degree), key=lambda p: (sum(p), -p[0]))
        )
        normals = np.pad(mesh.normals, [(0, 0), (0, 3 - mesh.ndim)])
        across = np.cross(np.where(np.abs(normals[:, 2:]) < 0.9, [0, 0, 1], [1, 0, 0]), normals)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        self._frames = np.stack([normals, across, np.cross(normals, across)], axis=1)[
            ..., : mesh.ndim
        ]
        local = np.einsum("fij,mj->fmi", self._frames, ordinates.directions)
        self.cosines = local[..., 0].clip(0)
        """(faces, directions), and zero for those that enter."""
        self.measure = ordinates.weights * self.cosines
        self.basis = _orthonormal(self._monomials(local), self.measure)
        """(faces, directions, polynomials)."""

    def _monomials(self, local: np.ndarray) -> np.ndarray:
        return np.prod(local[..., None, :] ** self._powers, axis=-1)

    @cached_property
    def _exact(self) -> tuple[np.ndarray, np.ndarray]:
        """The reflection, and the matrix from monomials to the basis, for the true half sphere."""
        cosines, weights = _cosines(self.index)
        turns = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
        flat = np.outer(np.sqrt(1 - cosines**2), turns).ravel()
        cosines, weights = cosines.repeat(16), weights.repeat(16) / 32
        local = np.column_stack([cosines, flat.real, flat.imag])
        basis = _orthonormal(self._monomials(local), weights * cosines)
        matrix = np.linalg.lstsq(self._monomials(local), basis)[0]
        mirrored = self._monomials(local * [1, -1, -1]) @ matrix
        return mirrored.T * (weights * cosines * reflectance(cosines, self.index)) @ basis, matrix

    @property
    def reflection(self) -> np.ndarray:
        """From the coefficients of what arrives to those of what is sent back."""
        return (self._exact[0] + self._exact[0].T) / 2

    @cached_property
    def power(self) -> np.ndarray:
        """For each face, the power per area that a first coefficient of one carries."""
        return np.sqrt(self.measure.sum(axis=1))

    def leaving(self, faces: np.ndarray, directions: np.ndarray | None) -> np.ndarray:
        """(faces, polynomials): the radiance outside along these, or else the power per area."""
        if directions is None:
            return self.power[faces, None] * (np.eye(len(self._powers))[0] - self.reflection[0])
        local = np.einsum("fij,fj->fi", self._frames[faces], directions) / self.index
        local[:, 0] = np.sqrt(1 - (local[:, 1:] ** 2).sum(axis=1))
        passed = (1 - reflectance(local[:, 0], self.index)) / (4 * np.pi * self.index**2)
        return (2 * self.power[faces] * passed)[:, None] * (self._monomials(local) @ self._exact[1])
