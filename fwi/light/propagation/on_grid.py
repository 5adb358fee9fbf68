"""Radiative transfer as the model of light of a photoacoustic image.

The coefficients are those of diffusion theory, so the reduced scattering is 1 / (3 kappa). Light
enters as diffuse, and the surface reflects none.
"""

from math import factorial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fwi.backend.cpu import CpuDevice
from fwi.core import meshes
from fwi.core.grid import Grid
from fwi.core.lighting import Lighting
from fwi.core.mesh import Mesh, rows_of
from fwi.light.propagation.ordinates import Ordinates
from fwi.light.propagation.surface import Surface, filled_share
from fwi.light.propagation.sweeps import Sweeps
from fwi.light.propagation.transport import Transport

_ORDER, _ANISOTROPY, _TOLERANCE = 4, 0.9, 1e-5


class GridTransport:
    """Each cell of the tissue is cut into triangles or tetrahedra."""

    def __init__(self, grid: Grid, lighting: Lighting, device: CpuDevice | None = None) -> None:
        h, parts, self.shape = grid.spacing[0], factorial(grid.ndim), grid.shape
        whole = meshes.box([np.append(axis, axis[-1] + h) - h / 2 for axis in grid.axes])
        owners = np.arange(grid.cells).repeat(parts)
        kept = (filled_share(grid, lighting.outline).ravel() > 0.5)[owners]
        used, cells = np.unique(whole.cells[kept], return_inverse=True)
        mesh = Mesh(whole.points[used], cells.reshape(-1, grid.ndim + 1))
        self.copies = rows_of(owners[kept, None], 1.0, grid.cells)
        """From the grid's cells to the mesh's."""
        scheme = Sweeps(
            mesh,
            Ordinates(grid.ndim, _ORDER, 1, _ANISOTROPY),
            1.0,
            _TOLERANCE,
            device or CpuDevice(),
        )
        space, surface = scheme.space, Surface.of(grid, lighting.outline)

        # The power of each point of the true surface goes to the nearest face that looks its way.
        middles = mesh.points[mesh.faces].mean(axis=1) + 0.25 * h * mesh.normals
        faces = KDTree(middles).query(surface.points + 0.25 * h * surface.normals)[1]
        powers = (
            h ** (grid.ndim - 1)
            * surface.areas
            * surface.fluxes(lighting)
            @ rows_of(faces[:, None], 1.0, len(middles))
        )
        load = np.zeros((space.size, lighting.flashes))
        load[space.inner :: space.polynomials] = (
            powers / space.fresnel.power / grid.ndim
        ).T.repeat(grid.ndim, axis=0)
        means = rows_of(space.unknowns, 1 / (grid.ndim + 1) / parts, space.size)
        self.transport = Transport(scheme, load, sparse.csr_matrix(self.copies.T @ means))

    def __call__(self, coefficients: np.ndarray) -> "_Absorbed":
        return _Absorbed(self, coefficients.reshape(2, -1).astype(float))


class _Absorbed:
    def __init__(self, model: GridTransport, coefficients: np.ndarray) -> None:
        self._model, (self._absorption, diffusion) = model, coefficients
        self._slopes = np.array([np.ones_like(diffusion), -1 / (3 * diffusion**2)])
        model.transport.guesses.clear()  # so that a resumed run has the same bits
        self._light = model.transport(
            np.array([self._absorption, 1 / (3 * diffusion)]) @ model.copies.T, 0
        )
        self._fluence = self._light.readings.real
        self.energy = (self._absorption * self._fluence).reshape(-1, *model.shape)

    def apply(self, change: np.ndarray) -> np.ndarray:
        change = change.reshape(2, -1)
        moved = self._light.apply(self._slopes * change @ self._model.copies.T).real
        return (change[0] * self._fluence + self._absorption * moved).reshape(self.energy.shape)

    def transpose(self, weights: np.ndarray) -> np.ndarray:
        weights = weights.reshape(self._fluence.shape)
        result = self._slopes * (
            self._light.transpose(self._absorption * weights).real @ self._model.copies
        )
        result[0] += (weights * self._fluence).sum(axis=0)
        return result.reshape(2, *self._model.shape)
