"""Which fields a gradient correlates, and what their correlations mean.

With the adjoint field q, the step of wave/physics.py gives

    dJ/dw = sum_n q force / w,    dJ/da = -sum_n q G p,    dJ/db_i = -sum_n (D+_i q) (D+_i p).

With local density, dJ/dV = -sum_n q p takes the place of the last. The chain rule then leads from
these coefficients to the medium's properties.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import DTypeLike

from fwi.acoustics.wave.physics import (
    Physics,
    density_root,
    laplacian,
    local_coefficients,
    potential_cells,
)
from fwi.acoustics.wave.solver import Setup
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.device import Buffer
from fwi.core.medium import POWER, WATER_DENSITY, Medium


@dataclass(frozen=True)
class ImagingCondition:
    parameters: tuple[str, ...]
    """Properties of a medium, and perhaps `absorption_power`."""
    physics: Physics
    ndim: int

    @property
    def names(self) -> list[str]:
        names = (
            ["force"]
            + ["loss"] * self.physics.absorption
            + ["loss_by_power"] * (POWER in self.parameters)
        )
        if "density" not in self.parameters:
            return names
        return names + (
            ["held"] if self.physics.local_density else [f"flux{i}" for i in range(self.ndim)]
        )

    def cells(self, region: np.ndarray) -> np.ndarray:
        """Where to correlate: a cell's density also acts on the faces behind it."""
        if "density" not in self.parameters:
            return region
        if self.physics.local_density:
            return potential_cells(region)
        return np.any([region, *(np.roll(region, -1, axis) for axis in range(self.ndim))], axis=0)

    def forward(self, workspace: Workspace) -> list[Buffer]:
        flux = {f"flux{axis}": field for axis, field in enumerate(workspace.flux)}
        return [flux[name] if name in flux else getattr(workspace, name) for name in self.names]

    def adjoint(self, workspace: Workspace, parity: int) -> list[Buffer]:
        return [
            field if name.startswith("flux") else workspace.pressure[parity]
            for name, field in zip(self.names, self.forward(workspace))
        ]


class ChainRule:
    """Turns correlations on `probes.cells(region)` into gradients on `region`, at one medium.

    `values` are its properties on the region. They count where those of `medium` differ.
    """

    def __init__(
        self,
        probes: ImagingCondition,
        setup: Setup,
        region: np.ndarray,
        medium: Medium,
        values: dict[str, np.ndarray],
        potential: np.ndarray | None,
    ) -> None:
        self._region, self._cells = region, probes.cells(region)
        self._domain, self._potential, self._density = setup.domain, potential, medium.density

        def moved(name: str, change: float) -> tuple[np.ndarray, np.ndarray | None]:
            power = medium.absorption_power + change * (name == POWER)
            shifted = {n: field.astype(float) + change * (n == name) for n, field in values.items()}
            return local_coefficients(shifted, power, medium, setup.domain, setup.physics)

        stiffness, self._loss = moved(POWER, 0.0)
        # The coefficients are smooth and local, so central differences are exact to 1e-9.
        self._factors: dict[str, dict[str, np.ndarray]] = {}
        for name in probes.parameters:
            h = 1e-5 if name == POWER else 1e-2
            above, below = moved(name, h), moved(name, -h)
            self._factors[name] = {"force": (above[0] - below[0]) / (2 * h * stiffness)}
            if above[1] is not None and below[1] is not None:
                self._factors[name]["loss"] = (below[1] - above[1]) / (2 * h)

    def __call__(
        self, correlations: dict[str, np.ndarray], scale: float, dtype: DTypeLike
    ) -> dict[str, np.ndarray]:
        """The correlations are `scale` times too small."""
        gradients = self._unscaled(correlations, dtype)
        for gradient in gradients.values():
            gradient *= float(scale)
        return gradients

    def _unscaled(
        self, correlations: dict[str, np.ndarray], dtype: DTypeLike
    ) -> dict[str, np.ndarray]:
        def on_region(name: str) -> np.ndarray:
            values = correlations[name]
            return values if self._cells is self._region else values[self._region[self._cells]]

        gradients = {
            name: reduce(
                np.add, (np.multiply(f, on_region(p), dtype=dtype) for p, f in factors.items())
            )
            for name, factors in self._factors.items()
        }
        if POWER in gradients:
            total = gradients[POWER].sum() - on_region("loss_by_power") @ self._loss
            gradients[POWER] = np.array([total])
        if "density" in gradients and self._potential is not None:
            gradients["density"] += self._through_potential(-correlations["held"])
        elif "density" in gradients:
            # A flux is b D+ p and db/drho = -b^2 / 2 from either side, so the b^2 cancel.
            faces = np.zeros(self._region.shape)
            for axis in range(faces.ndim):
                faces[self._cells] = correlations[f"flux{axis}"] / (2 * WATER_DENSITY)
                gradients["density"] += (faces + np.roll(faces, 1, axis))[self._region]
        return gradients

    def _through_potential(self, by_potential: np.ndarray) -> np.ndarray:
        """V = L(r) / r, and dr / ddensity = -r / (2 density)."""
        assert self._density is not None and self._potential is not None
        root, weighted = density_root(self._density), np.zeros(self._region.shape)
        weighted[self._cells] = by_potential / root[self._cells]
        by_root = laplacian(weighted, self._domain) - weighted * self._potential
        return (-by_root * root / (2 * self._density))[self._region]
