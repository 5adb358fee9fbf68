"""The diffusion approximation with Robin boundaries (Javaherian and Holman 2019, section 3.1).

For every test function v, the fluence phi has

    int (mu phi v + kappa grad phi . grad v) + 2 gamma oint phi v = 2 oint_lit v,

and the absorbed energy is mu phi. Each cell is one multilinear element, with constant mu and kappa.
"""

import numpy as np
import skfem
from scipy import sparse
from skfem.models.poisson import laplace, mass, unit_load

from fwi.model.grid import Grid
from fwi.optics.elliptic import solver

_GAMMA = {2: 1 / np.pi, 3: 1 / 4}


class Diffusion:
    """`lit` is (flashes, axes, 2), as in a `Recording`."""

    def __init__(self, grid: Grid, lit: np.ndarray) -> None:
        self.shape, h, ndim = grid.shape, grid.spacing[0], grid.ndim
        kind = skfem.MeshQuad if ndim == 2 else skfem.MeshHex
        mesh = kind.init_tensor(*(np.arange(n + 1.0) for n in grid.shape))  # in cells
        element = mesh.elem()
        cell_of = np.ravel_multi_index(tuple(mesh.p[:, mesh.t].min(axis=1).astype(int)), grid.shape)
        self.nodes = mesh.t.T[np.argsort(cell_of)]
        """(cells, corners), with the cells in C order."""

        # All elements are alike, so one gives the local matrices of absorption and diffusion.
        first, corners = skfem.Basis(mesh, element, elements=np.array([0])), mesh.t[:, 0]
        self.local = np.array(
            [
                scale * form.assemble(first)[corners][:, corners].toarray()
                for form, scale in ((mass, h), (laplace, 1 / h))
            ]
        )
        self.escape = 2 * _GAMMA[ndim] * mass.assemble(skfem.FacetBasis(mesh, element, intorder=2))

        def inflow(axis: int, side: int) -> np.ndarray:
            face = mesh.facets_satisfying(lambda x: x[axis] == side * grid.shape[axis], True)
            return 2 * unit_load.assemble(skfem.FacetBasis(mesh, element, intorder=2, facets=face))

        self.sources = [np.sum([inflow(*face) for face in np.argwhere(f)], axis=0) for f in lit]

    def __call__(self, coefficients: np.ndarray) -> "_Absorbed":
        return _Absorbed(self, coefficients.reshape(2, -1).astype(float))

    def matrix(self, coefficients: np.ndarray) -> sparse.csr_matrix:
        entries = np.tensordot(coefficients.T, self.local, 1)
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
        self._model, self._absorption = model, coefficients[0]
        self._solve = solver(model.matrix(coefficients), len(model.shape))
        at_corners = np.array([self._solve(source)[model.nodes] for source in model.sources])
        self._fluence = at_corners.mean(axis=-1)
        self._pulls = at_corners[:, None] @ model.local
        """(flashes, 2, cells, corners): the derivative of K phi by each cell's coefficients."""
        self.energy = (self._absorption * self._fluence).reshape(-1, *model.shape)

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
