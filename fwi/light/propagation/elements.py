"""Diffusion theory on a mesh of simplices, by linear elements.

    -div(D grad phi) + (mu_a + i w / v) phi = source,    D = 1 / (3 (mu_a + mu_s')),

and the power that leaves the surface is `escape` times phi.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from fwi.core.mesh import Mesh, assembled, rows_of, unit_mass
from fwi.light.propagation.beams import Beams
from fwi.light.propagation.fresnel import diffuse_reflectances
from fwi.light.propagation.probes import Probes

LIGHT_SPEED = 299_792_458.0


def delay_rate(frequency: float, index: float) -> complex:
    """What modulation adds to the absorption. A delay is exp(-i w t)."""
    return 2j * np.pi * frequency * index / LIGHT_SPEED


class Elements:
    def __init__(self, mesh: Mesh, index: float) -> None:
        self.mesh, (of_fluence, self.of_current) = mesh, diffuse_reflectances(index)
        self.escape = (1 - of_fluence) / (2 * (1 + self.of_current))
        self.stiffness = mesh.volumes[:, None, None] * mesh.slopes @ mesh.slopes.swapaxes(1, 2)
        self.mass = np.multiply.outer(mesh.volumes, unit_mass(mesh.ndim + 1))
        on_faces = np.multiply.outer(self.escape * mesh.areas, unit_mass(mesh.ndim))
        self._surface = assembled(on_faces, mesh.faces, len(mesh.points))

    def matrix(self, loss: np.ndarray, diffusion: np.ndarray) -> sparse.csr_matrix:
        local = loss[:, None, None] * self.mass + diffusion[:, None, None] * self.stiffness
        return assembled(local, self.mesh.cells, len(self.mesh.points))

    def factors(self, loss: np.ndarray, diffusion: np.ndarray) -> SuperLU:
        matrix = (self.matrix(loss, diffusion) + self._surface).tocsc()
        return splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})


class DiffusionModel:
    """A beam's light is diffuse from where it is first scattered. It leaves as from a matt face."""

    def __init__(self, mesh: Mesh, index: float, beams: Beams, probes: Probes) -> None:
        self.mesh, self.index, self.beams, self.elements = mesh, index, beams, Elements(mesh, index)
        count, escape = len(mesh.points), self.elements.escape
        at_points = rows_of(mesh.faces[probes.faces], probes.shares, count)
        self.readout = (
            probes.weights @ at_points * (escape if probes.directions is None else escape / np.pi)
        )
        self.along = rows_of(mesh.cells[beams.cells], beams.shares, count)
        self.caught = probes.catching(beams.exits)

    def __call__(self, coefficients: np.ndarray, frequency: float) -> "_Diffuse":
        return _Diffuse(self, coefficients, frequency)


class _Diffuse:
    def __init__(self, model: DiffusionModel, coefficients: np.ndarray, frequency: float) -> None:
        self._model, beams, total = model, model.beams, coefficients.sum(axis=0)
        rate = delay_rate(frequency, model.index)
        self._diffusion, self._scattering = 1 / (3 * total), coefficients[1, beams.cells]
        self._factors = model.elements.factors(coefficients[0] + rate, self._diffusion)
        self._power = beams.power * np.exp(-(beams.paths @ (total + rate)))
        self._fluence, self.readings = self._solved(self._power, 0)

    def _solved(self, power: np.ndarray, more: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        model, beams = self._model, self._model.beams
        loads = model.along.T @ beams.by_source(
            self._scattering * power[beams.inside], beams.inside
        )
        fluence = self._factors.solve(loads + more)
        direct = model.caught @ beams.by_source(power[beams.leaving], beams.leaving)
        return fluence, (model.readout @ fluence + direct).T

    def apply(self, change: np.ndarray) -> np.ndarray:
        model, beams, total = self._model, self._model.beams, change.sum(axis=0)
        more = model.along.T @ beams.by_source(
            change[1, beams.cells] * self._power[beams.inside], beams.inside
        )
        more -= model.elements.matrix(change[0], -3 * self._diffusion**2 * total) @ self._fluence
        return self._solved(-self._power * (beams.paths @ total), more)[1]

    def transpose(self, weights: np.ndarray) -> np.ndarray:
        model, beams, cells = self._model, self._model.beams, self._model.mesh.cells
        adjoint = self._factors.solve(np.asarray(model.readout.T @ weights.T, complex))
        loss, spread = (
            np.einsum("cis,cis->c", adjoint[cells], local @ self._fluence[cells])
            for local in (model.elements.mass, model.elements.stiffness)
        )
        points = np.arange(len(beams.cells))
        seen = (model.along @ adjoint)[points, beams.source[beams.inside]] * self._power[
            beams.inside
        ]
        direct = (weights[beams.source[beams.leaving]] * model.caught.T).sum(axis=1)
        dimmed = beams.paths.T @ np.append(
            self._scattering * seen, direct * self._power[beams.leaving]
        )
        both = 3 * self._diffusion**2 * spread - dimmed
        return np.array(
            [both - loss, both + rows_of(beams.cells[:, None], 1.0, len(cells)).T @ seen]
        )

    @cached_property
    def _detected(self) -> np.ndarray:
        return self._factors.solve(self._model.readout.T.toarray().astype(complex))

    def jacobian(self, source: int, readings: np.ndarray) -> np.ndarray:
        """(2, cells, readings), without what a beam brings to a detector unscattered."""
        model, beams, cells = self._model, self._model.beams, self._model.mesh.cells
        adjoint = self._detected[:, readings]
        loss, spread = (
            rows_of(
                cells, np.einsum("cij,cj->ci", local, self._fluence[cells, source]), len(adjoint)
            )
            @ adjoint
            for local in (model.elements.mass, model.elements.stiffness)
        )
        own = np.flatnonzero(beams.source[beams.inside] == source)
        seen = self._power[own, None] * (model.along[own] @ adjoint)
        both = 3 * self._diffusion[:, None] ** 2 * spread - beams.paths[own].T @ (
            self._scattering[own, None] * seen
        )
        return np.array(
            [both - loss, both + rows_of(beams.cells[own, None], 1.0, len(cells)).T @ seen]
        )
