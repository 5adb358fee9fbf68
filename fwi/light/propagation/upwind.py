"""Jia's scheme: upwind finite volumes about the mesh's points, with ILU and BiCGStab (chapter 3).

It is of first order, so a cell that is thicker than a mean free path diffuses too much.
"""

from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu

from fwi.backend.threads import thread_map
from fwi.core.mesh import Mesh, assembled, rows_of
from fwi.light.propagation.krylov import bicgstab, block_bicgstab
from fwi.light.propagation.ordinates import Ordinates
from fwi.light.propagation.space import Field, Space, times

Solver = Literal["block_bicgstab", "bicgstab"]
Preconditioner = Literal["reduced_ilu", "ilu"]


def _ilu(matrix: sparse.spmatrix) -> SuperLU:
    """With the settings of section 3.4.2."""
    return spilu(matrix.tocsc(), drop_tol=1e-3, fill_factor=5)


class Upwind:
    def __init__(
        self,
        mesh: Mesh,
        ordinates: Ordinates,
        index: float,
        tolerance: float,
        solver: Solver = "block_bicgstab",
        preconditioner: Preconditioner = "reduced_ilu",
    ) -> None:
        self.space = Space(mesh, ordinates, index, True, np.dtype(float))
        self.tolerance, self.solver, self.preconditioner = tolerance, solver, preconditioner
        count, self.streaming = len(mesh.points), []
        corners = rows_of(mesh.faces, 1 / mesh.ndim, count).T
        for direction, cosines in zip(ordinates.directions, self.space.fresnel.cosines.T):
            # What crosses the face between the volumes of a cell's corners i and j.
            along = mesh.volumes[:, None] * (mesh.slopes @ direction) / (mesh.ndim + 1)
            fluxes = assembled(along[:, None, :] - along[:, :, None], mesh.cells, count)
            out = np.ravel(fluxes.maximum(0).sum(axis=1)) + corners @ (cosines * mesh.areas)
            self.streaming.append(sparse.diags(out) + fluxes.minimum(0))

    def __call__(self, extinction: np.ndarray, reduced: np.ndarray) -> "Volumes":
        return Volumes(self, extinction, reduced)


class Volumes:
    def __init__(self, scheme: Upwind, extinction: np.ndarray, reduced: np.ndarray) -> None:
        self._scheme, space = scheme, scheme.space
        self._space, ordinates = space, space.ordinates
        lost = space.mass(extinction.real) + 1j * space.mass(extinction.imag)
        self._blocks = [(streaming + lost).tocsr() for streaming in scheme.streaming]
        self._again = sparse.block_diag([space.scattering(reduced), space.reflection], "csr")
        phase = ordinates.harmonics * ordinates.kept @ ordinates.harmonics.T * ordinates.weights
        mass = space.mass(reduced)
        if scheme.preconditioner == "ilu":
            whole = sparse.block_diag(self._blocks) - sparse.kron(phase, mass)
            self._factors = [_ilu(whole - space.entering @ space.reflection @ space.arriving)]
        else:  # of scattering it keeps the diagonal alone, so each direction is a system by itself
            self._factors = thread_map(
                _ilu, (b - own * mass for b, own in zip(self._blocks, phase.diagonal()))
            )

    def operator(self, radiance: np.ndarray) -> np.ndarray:
        streamed = thread_map(lambda pair: pair[0] @ pair[1], zip(self._blocks, radiance))
        return np.array(streamed) - self._space.spread(
            times(self._again, self._space.state(radiance))
        )

    def roughly_solved(self, angular: np.ndarray) -> np.ndarray:
        parts = angular.reshape(len(self._factors), -1, angular.shape[-1])
        solved = thread_map(lambda pair: pair[0].solve(pair[1]), zip(self._factors, parts))
        return np.ascontiguousarray(solved).reshape(angular.shape)

    def solve(self, load: np.ndarray, angular: np.ndarray | None, guess: Field | None) -> Field:
        right = self._space.spread(load) + (0 if angular is None else angular)
        shape, count = right.shape[:2], right.shape[2]
        enough = self._scheme.tolerance * np.linalg.norm(self.roughly_solved(right), axis=(0, 1))
        radiance = guess.radiance if guess else np.zeros_like(right)
        residual = self.roughly_solved(right - self.operator(radiance)).reshape(-1, count)

        def operator(flat: np.ndarray) -> np.ndarray:
            return self.roughly_solved(self.operator(flat.reshape(*shape, -1))).reshape(flat.shape)

        change, lit = np.zeros_like(residual), np.flatnonzero(enough)
        if self._scheme.solver == "bicgstab":
            for i in lit:
                change[:, [i]] = bicgstab(operator, residual[:, [i]], enough[[i]])
        elif len(lit):
            change[:, lit] = enough[lit] * block_bicgstab(
                operator, residual[:, lit] / enough[lit], np.ones(1)
            )
        radiance = radiance + change.reshape(radiance.shape)
        return Field(self._space.state(radiance), radiance)
