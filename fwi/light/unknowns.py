"""The unknowns of optical tomography, which lie at the mesh's points and scale the start."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fwi.core.photoacoustic import OpticalImage
from fwi.light.misfit import factor, factor_slope, inverse_factor
from fwi.light.setup import MAP_NAMES, Setting
from fwi.solve.geometry import MeshCells
from fwi.solve.named_arrays import named_arrays
from fwi.solve.priors import Prior
from fwi.solve.unknowns import Map, Unknowns

# Slopes are here per side of a square or a cube that has the body's volume. Total variation is
# this weight times their mean, by dimensions.
_TOTAL_VARIATION = {2: 30.0, 3: 200.0}
# A prior sees this slope as one. Edges could not form from a flat start under the last value, so
# it begins at the first and shrinks by a factor with each update.
_FIRST_UNIT, _LAST_UNIT, _SHRINKAGE = 1.0, 0.05, 0.6
_UNIFORM = 0.1  # the weight of a change of all the tissue


@dataclass(frozen=True, eq=False)
class MeshUnknowns:
    """A value at each point of the mesh for each parameter, whose `factor` multiplies the start.

    Attributes:
        setting: The mesh, the start and the grid on which images are shown.
        rows: The parameters that are inverted: 0 is absorption, and 1 is scattering.
        cells: The mesh as a prior sees it.
        iteration: The update of a Newton method for which a prior is scaled.
    """

    setting: Setting
    rows: list[int]
    cells: MeshCells
    iteration: float = np.inf

    @cached_property
    def maps(self) -> dict[str, Map]:
        mesh = self.setting.mesh
        across, size = mesh.volumes.sum() ** (1 / mesh.ndim) / mesh.spacing, len(mesh.points)
        unit = max(_FIRST_UNIT * _SHRINKAGE**self.iteration, _LAST_UNIT) / across
        usual = across ** (mesh.ndim - 1) / (_TOTAL_VARIATION[mesh.ndim] * unit)
        return {
            MAP_NAMES[row]: Map(slice(index * size, (index + 1) * size), self.cells, usual, unit)
            for index, row in enumerate(self.rows)
        }

    def start(self) -> np.ndarray:
        return np.zeros(len(self.rows) * len(self.setting.mesh.points))

    def image(self, x: np.ndarray) -> OpticalImage:
        pixels = self.setting.start_pixels.copy()
        pixels[self.rows] *= factor(self._at_pixels(x))
        return self.setting.canvas.image(pixels, float)

    def of(self, image: Any) -> np.ndarray:
        ratios = (self.setting.pixels_of(image) / self.setting.start_pixels)[self.rows]
        return self.setting.canvas.fitted(inverse_factor(ratios)).ravel()

    def gradient(self, x: np.ndarray, by_image: Any) -> np.ndarray:
        canvas, names = self.setting.canvas, list(self.maps)
        given = named_arrays(by_image, names, canvas.grid.shape)
        by_pixels = np.array([given.get(n, np.zeros(canvas.grid.shape)).ravel() for n in names])
        slopes = self.setting.start_pixels[self.rows] * factor_slope(self._at_pixels(x))
        return (by_pixels * slopes @ canvas.from_points).ravel()

    def _at_pixels(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(len(self.rows), -1) @ self.setting.canvas.from_points.T


@dataclass(frozen=True, eq=False)
class Ridge(Prior):
    """A weak pull of the unknowns towards the start. Total variation leaves their mean free."""

    cells: MeshCells

    @cached_property
    def _weights(self) -> np.ndarray:
        mesh = self.cells.mesh
        return _UNIFORM * (mesh.means.T @ (mesh.volumes / mesh.volumes.sum()))

    def on_unknowns(self, unknowns: Unknowns, x: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.tile(self._weights, len(unknowns.maps)) * x
        return float(x @ gradient) / 2, gradient

    def hessians_on_unknowns(self, unknowns: Unknowns, x: np.ndarray) -> list[sparse.csr_matrix]:
        return [sparse.diags(self._weights, format="csr")] * len(unknowns.maps)
