"""Which fields a gradient correlates, and what their correlations mean.

With the adjoint field q, the step of wave/physics.py gives

    dJ/dw = sum_n q force / w,    dJ/da = -sum_n q G p,    dJ/db_i = -sum_n (D+_i q) (D+_i p).

With local density, dJ/dV = -sum_n q p takes the place of the last. The chain rule then leads from
these coefficients to the medium's properties.
"""

from dataclasses import dataclass

import numpy as np

from fwi.backend.device import Buffer
from fwi.model.medium import POWER, WATER_DENSITY, Medium
from fwi.wave.physics import (
    Coefficients,
    Physics,
    density_root,
    laplacian,
    local_coefficients,
    potential_cells,
)
from fwi.wave.solver import Setup
from fwi.wave.workspace import Workspace


@dataclass(frozen=True)
class Probes:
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
    """Turns correlations on `probes.cells(region)` into gradients on `region`, at one medium."""

    def __init__(
        self, probes: Probes, setup: Setup, region: np.ndarray, medium: Medium, loaded: Coefficients
    ) -> None:
        self._region, self._cells = region, probes.cells(region)
        self._stiffness = loaded.stiffness[region]
        self._loss = None if loaded.loss is None else loaded.loss[region]
        self._domain, self._potential, self._density = (
            setup.domain,
            loaded.potential,
            medium.density,
        )
        values = {str(name): field[region].astype(float) for name, field in medium.maps.items()}

        def moved(name: str, change: float) -> tuple[np.ndarray, np.ndarray | None]:
            power = medium.absorption_power + change * (name == POWER)
            shifted = values | ({} if name == POWER else {name: values[name] + change})
            return local_coefficients(shifted, power, medium, setup.domain, setup.physics)

        # The coefficients are smooth and local, so central differences are exact to 1e-9.
        self._slopes = {}
        for name in probes.parameters:
            h = 1e-5 if name == POWER else 1e-2
            pairs = zip(moved(name, h), moved(name, -h))
            self._slopes[name] = [(a - b) / (2 * h) for a, b in pairs if a is not None]

    def __call__(self, correlations: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        def on_region(name: str) -> np.ndarray:
            values = correlations[name]
            return values if self._cells is self._region else values[self._region[self._cells]]

        by_coefficient = [on_region("force") / self._stiffness]
        if self._loss is not None:
            by_coefficient.append(-on_region("loss"))
        gradients = {
            name: np.asarray(sum(slope * g for slope, g in zip(slopes, by_coefficient)))
            for name, slopes in self._slopes.items()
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
