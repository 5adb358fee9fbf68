"""Discrete directions, and scattering between them by spherical harmonics.

The weights sum to one, so a radiance is 4 pi times the usual one, and its mean is the fluence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import sph_harm_y


@dataclass(frozen=True, eq=False)
class Ordinates:
    """`order` cones about z, with twice as many directions on each. 2D needs only the upper half.

    Scattering is Henyey and Greenstein's up to the harmonics of `degree`. What its forward peak has
    beyond them counts as no scattering (Wiscombe's delta-M). Degree 1 is delta-Eddington.
    """

    ndim: int
    order: int
    degree: int
    anisotropy: float

    @cached_property
    def _rule(self) -> tuple[np.ndarray, np.ndarray]:
        z, weights = np.polynomial.legendre.leggauss(self.order)
        kept = z > 0 if self.ndim == 2 else z > -1
        turns = np.exp(1j * np.pi * (np.arange(2 * self.order) + 0.5) / self.order)
        flat = np.outer(np.sqrt(1 - z[kept] ** 2), turns).ravel()
        weights = weights[kept].repeat(len(turns))
        return np.column_stack(
            [flat.real, flat.imag, z[kept].repeat(len(turns))]
        ), weights / weights.sum()

    @property
    def directions(self) -> np.ndarray:
        """(directions, ndim). In 2D they are shorter than one."""
        return self._rule[0][:, : self.ndim]

    @property
    def weights(self) -> np.ndarray:
        return self._rule[1]

    @cached_property
    def opposite(self) -> np.ndarray:
        return np.linalg.norm(self.directions[:, None] + self.directions, axis=-1).argmin(axis=1)

    @cached_property
    def _indices(self) -> np.ndarray:
        pairs = [(n, m) for n in range(self.degree + 1) for m in range(-n, n + 1)]
        return np.array([(n, m) for n, m in pairs if self.ndim == 3 or (n + m) % 2 == 0]).T

    @property
    def degrees(self) -> np.ndarray:
        """Of each harmonic."""
        return self._indices[0]

    def harmonics_at(self, directions: np.ndarray) -> np.ndarray:
        """(directions, harmonics), real and orthonormal, at unit vectors."""
        x, y, z = np.pad(directions, [(0, 0), (0, 3 - directions.shape[1])]).T[..., None]
        n, m = self._indices
        values = sph_harm_y(n, np.abs(m), np.arccos(z.clip(-1, 1)), np.arctan2(y, x))
        return np.sqrt(4 * np.pi * (1 + (m != 0))) * np.where(m < 0, values.imag, values.real)

    @cached_property
    def harmonics(self) -> np.ndarray:
        return self.harmonics_at(self._rule[0])

    @property
    def kept(self) -> np.ndarray:
        """For each harmonic, what scattering gives back to it, over the reduced coefficient.

        The first is also what scattering takes from any direction.
        """
        g = self.anisotropy
        return (g**self.degrees - g ** (self.degree + 1)) / (1 - g)
