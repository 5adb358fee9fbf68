"""The diffusion approximation with Robin boundaries (Javaherian and Holman 2019, section 3.1).

For every test function v, the fluence phi has

    int (mu phi v + kappa grad phi . grad v) + 2 gamma oint phi v = 2 oint flux v,

and the absorbed energy is mu phi. Each cell is one multilinear element, with constant mu and kappa.
A cell that the surface cuts counts by its share of tissue.
"""

from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse

from fwi.core.grid import Grid
from fwi.core.lighting import Lighting
from fwi.light.propagation.elliptic import solver
from fwi.light.propagation.surface import Surface, filled_share

_GAMMA = {2: 1 / np.pi, 3: 1 / 4}
_MASS, _STIFFNESS = np.array([[2, 1], [1, 2]]) / 6, np.array([[1, -1], [-1, 1]])
# Cells outside the tissue count by so much, which keeps their corners' equations solvable.
_TRACE = 1e-6


class Diffusion:
    def __init__(self, grid: Grid, lighting: Lighting) -> None:
        self.shape, h, ndim = grid.shape, grid.spacing[0], grid.ndim
        corners = np.argwhere(np.ones(grid.shape))[:, None] + list(product((0, 1), repeat=ndim))
        self.nodes = np.ravel_multi_index(tuple(corners.T), np.add(grid.shape, 1).tolist()).T
        """(cells, corners), with the cells in C order."""
        axes = [[_STIFFNESS if i == axis else _MASS for i in range(ndim)] for axis in range(ndim)]
        stiffness = sum(reduce(np.kron, factors) for factors in axes)
        self.local = np.array([h * reduce(np.kron, [_MASS] * ndim), stiffness / h])
        self.filled = filled_share(grid, lighting.outline).ravel()
        self.weights = np.maximum(self.filled, _TRACE)

        surface = Surface.of(grid, lighting.outline)
        values = surface.at_nodes()
        self.escape = 2 * _GAMMA[ndim] * values.T @ sparse.diags(surface.areas) @ values
        self.sources = 2 * (surface.areas * surface.fluxes(lighting)) @ values

    def __call__(self, coefficients: np.ndarray) -> "_Absorbed":
        return _Absorbed(self, coefficients.reshape(2, -1).astype(float))

    def matrix(self, coefficients: np.ndarray) -> sparse.csr_matrix:
        entries = np.tensordot((coefficients * self.weights).T, self.local, 1)
        rows, columns = np.broadcast_arrays(self.nodes[:, :, None], self.nodes[:, None, :])
        return self.escape + sparse.csr_matrix((entries.ravel(), (rows.ravel(), columns.ravel())))

    def scatter(self, at_corners: np.ndarray) -> np.ndarray:
        """The transpose of `values[nodes]`."""
        return np.bincount(
            self.nodes.ravel(), np.broadcast_to(at_corners, self.nodes.shape).ravel()
        )


class _Absorbed:
    """With K phi = source, a change dK gives K dphi = -dK phi. K is symmetric."""

    def __init__(self, model: Diffusion, coefficients: np.ndarray) -> None:
        self._model, self._absorption = model, model.filled * coefficients[0]
        self._solve = solver(model.matrix(coefficients), len(model.shape))
        at_corners = np.array([self._solve(source)[model.nodes] for source in model.sources])
        self._fluence = model.filled * at_corners.mean(axis=-1)
        self._pulls = model.weights[:, None] * (at_corners[:, None] @ model.local)
        """(flashes, 2, cells, corners): the derivative of K phi by each cell's coefficients."""
        self.energy = (coefficients[0] * self._fluence).reshape(-1, *model.shape)

    def apply(self, change: np.ndarray) -> np.ndarray:
        model, change = self._model, change.reshape(2, -1)
        lost = [
            self._solve(model.scatter(np.einsum("kc,kcn->cn", change, pull)))[model.nodes].mean(1)
            for pull in self._pulls
        ]
        return (change[0] * self._fluence - self._absorption * lost).reshape(self.energy.shape)

    def transpose(self, weights: np.ndarray) -> np.ndarray:
        model, weights = self._model, weights.reshape(self._fluence.shape)
        result = np.zeros((2, len(self._absorption)))
        result[0] = (weights * self._fluence).sum(axis=0)
        for weight, pull in zip(weights * self._absorption / model.nodes.shape[1], self._pulls):
            adjoint = self._solve(model.scatter(weight[:, None]))
            result -= np.einsum("cn,kcn->kc", adjoint[model.nodes], pull)
        return result.reshape(2, *model.shape)
