"""The unknowns of the transport equation, and the maps between them that every scheme shares.

A radiance is (directions, unknowns, sources). A state is (entries, sources): first each harmonic of
the radiance at each unknown, and then, at each corner of each face of the surface, the polynomials
of what arrives there. A load has the same entries, for light that is emitted or that enters.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from fwi.core.mesh import Mesh, assembled, rows_of, unit_mass
from fwi.light.propagation.fresnel import Fresnel
from fwi.light.propagation.ordinates import Ordinates
from fwi.light.propagation.probes import Probes


def times(matrix: sparse.csr_matrix | np.ndarray, values: np.ndarray) -> np.ndarray:
    """A real matrix times complex columns, without making the matrix complex."""
    return (matrix @ np.ascontiguousarray(values).view(matrix.dtype)).view(values.dtype)


class Space:
    """`is_shared` puts one unknown at each point, with lumped masses. Else cells have their own."""

    def __init__(
        self, mesh: Mesh, ordinates: Ordinates, index: float, is_shared: bool, real: np.dtype
    ) -> None:
        self.mesh, self.ordinates, self.fresnel = mesh, ordinates, Fresnel(mesh, ordinates, index)
        self.real, self.complex = real, np.result_type(real, np.complex64)
        self.unknowns = (
            mesh.cells if is_shared else np.arange(mesh.cells.size).reshape(mesh.cells.shape)
        )
        self.count, self.local_mass = (
            int(self.unknowns.max()) + 1,
            unit_mass(mesh.ndim + 1, is_shared),
        )
        self.harmonics, self.polynomials = len(ordinates.degrees), self.fresnel.basis.shape[-1]
        self.inner = self.harmonics * self.count
        self.size = self.inner + mesh.faces.size * self.polynomials

        corners = np.arange(mesh.faces.size).reshape(mesh.faces.shape)
        on_faces = np.multiply.outer(mesh.areas, unit_mass(mesh.ndim, is_shared))
        self.face_mass = assembled(on_faces, corners, corners.size)
        self.reflection = sparse.kron(self.face_mass, self.fresnel.reflection, "csr").astype(real)
        face, direction = np.nonzero(self.fresnel.cosines)
        values = (self.fresnel.cosines[..., None] * self.fresnel.basis)[face, direction, None]
        at = self.unknowns.ravel()[mesh.face_corners][face, :, None]
        entries = corners[face, :, None] * self.polynomials + np.arange(self.polynomials)

        def between(directions: np.ndarray, weights: np.ndarray) -> sparse.csr_matrix:
            parts = weights, directions[:, None, None] * self.count + at, entries
            data, rows, columns = (part.ravel() for part in np.broadcast_arrays(*parts))
            shape = len(ordinates.weights) * self.count, self.size - self.inner
            return sparse.csr_matrix((data.astype(real), (rows, columns)), shape)

        self.arriving = between(
            direction, ordinates.weights[direction, None, None] * values
        ).T.tocsr()
        self.entering = between(ordinates.opposite[direction], values)
        self._lit = np.flatnonzero(np.diff(self.entering.indptr))
        self._entering = self.entering[self._lit]
        self._spread = ordinates.harmonics.astype(real)
        self._gather = (ordinates.harmonics.T * ordinates.weights).astype(real)

    def mass(self, values: np.ndarray) -> sparse.csr_matrix:
        """Of a real coefficient in each cell."""
        local = np.multiply.outer(values * self.mesh.volumes, self.local_mass)
        return assembled(local.astype(self.real), self.unknowns, self.count)

    def scattering(self, reduced: np.ndarray) -> sparse.csr_matrix:
        """From a state's harmonics to those of the load that they scatter."""
        return sparse.kron(sparse.diags(self.ordinates.kept), self.mass(reduced), "csr").astype(
            self.real
        )

    def spread(self, load: np.ndarray) -> np.ndarray:
        """Over the directions."""
        angular = times(self._spread, load[: self.inner].reshape(self.harmonics, -1)).reshape(
            -1, load.shape[1]
        )
        angular[self._lit] += times(self._entering, load[self.inner :])
        return angular.reshape(-1, self.count, load.shape[1])

    def state(self, radiance: np.ndarray) -> np.ndarray:
        inner = times(self._gather, radiance.reshape(len(radiance), -1)).reshape(self.inner, -1)
        return np.concatenate(
            [inner, times(self.arriving, radiance.reshape(-1, radiance.shape[2]))]
        )

    def products(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Each cell's integral of two fields (unknowns, sources), summed over the sources."""
        a, b = a[self.unknowns], b[self.unknowns]
        own, other = self.local_mass[0, 0], self.local_mass[0, 1]
        sums = (own - other) * np.einsum("cis,cis->c", a, b)
        return self.mesh.volumes * (
            sums + other * np.einsum("cs,cs->c", np.einsum("cis->cs", a), np.einsum("cis->cs", b))
        )

    def readout(self, probes: Probes) -> sparse.csr_matrix:
        """(readings, entries)."""
        ndim, count = self.mesh.ndim, self.polynomials
        values = (
            probes.shares[:, :, None]
            * self.fresnel.leaving(probes.faces, probes.directions)[:, None]
        )
        entries = self.inner + probes.faces[:, None] * ndim * count + np.arange(ndim * count)
        return probes.weights @ rows_of(entries, values.reshape(len(values), -1), self.size)


@dataclass(frozen=True, eq=False)
class Field:
    state: np.ndarray
    radiance: np.ndarray


class System(Protocol):
    """The equation at one set of coefficients."""

    def solve(self, load: np.ndarray, angular: np.ndarray | None, guess: Field | None) -> Field:
        """`angular` is a further load, for each direction by itself."""


class Scheme(Protocol):
    space: Space

    def __call__(self, extinction: np.ndarray, reduced: np.ndarray) -> System:
        """Each cell's extinction, which is complex, and its reduced scattering."""
