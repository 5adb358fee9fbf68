"""An operator's solver grid, and the linear map to it from the user's."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fwi.acoustics.gradient.budget import Budget, TooLarge, arrange, preferred_methods
from fwi.acoustics.gradient.probes import ImagingCondition
from fwi.acoustics.gradient.replay import Strategy
from fwi.acoustics.operators.points import Space, Values
from fwi.acoustics.operators.settings import OperatorSettings
from fwi.acoustics.simulation.setup import band_of, default_spacing, set_up
from fwi.acoustics.wave.clock import sampling_stride
from fwi.acoustics.wave.domain import Boundary
from fwi.acoustics.wave.solver import Setup
from fwi.core.grid import Grid
from fwi.core.interpolation import HALF_WIDTH, along_axes, resampling
from fwi.core.medium import POWER, PROPERTIES, Medium, water_value
from fwi.core.photoacoustic import maps_of
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.parallel.workers import Layout, Workers

# Density and absorption that change may raise the limiting speed by this much.
_CHANGING_MEDIUM = 1.04
_HOST_FIELDS = 12


@dataclass(frozen=True, eq=False)
class Discretisation:
    space: Space
    region: np.ndarray
    """On the user's grid."""
    setup: Setup
    fastest: float
    matrices: list[np.ndarray]
    """One per axis, from the user's grid to the solver's."""
    cells: np.ndarray
    """Those of the solver's that the region reaches."""
    layout: Layout
    strategy: Strategy

    @classmethod
    def of(
        cls,
        scan: Scan,
        medium: Medium,
        settings: OperatorSettings,
        region: np.ndarray,
        workers: Workers,
    ) -> "Discretisation":
        names, grid, water = settings.parameters, medium.grid, scan.water
        needed = {*names, *medium.maps, *["absorption"] * (POWER in names)}
        maps = {n: medium.maps.get(n, water_value(n, water)) for n in PROPERTIES if n in needed}
        medium = medium.with_maps({n: np.full(grid.shape, v, float) for n, v in maps.items()})

        spacing = settings.spacing or default_spacing(medium, scan.reaching_back())
        is_own = np.allclose(grid.spacing, spacing, 1e-9, 0)
        reach, (low, high) = (
            HALF_WIDTH * max(spacing, *grid.spacing) * (not is_own),
            grid.box_of(region),
        )
        bound = (settings.bounds or {}).get("sound_speed", (None, None))[1]
        fastest = max(settings.fastest or bound or 1.2 * water, float(medium.sound_speed.max()))
        lossy, dense = bool({"absorption", POWER} & {*names}), "density" in names
        layer = settings.boundary
        setup, _ = set_up(
            medium,
            scan,
            spacing,
            workers,
            boundary=Boundary(layer, max(2, layer // 3)) if layer else None,
            room=(low - reach, high + reach),
            fastest=fastest * (_CHANGING_MEDIUM if lossy or dense else 1),
        )
        physics, domain = setup.physics, setup.domain
        physics = replace(
            physics, density=physics.density or dense, absorption=physics.absorption or lossy
        )
        setup, matrices = replace(setup, physics=physics), resampling(grid, domain.grid)
        cells = along_axes(map(np.abs, matrices), region.astype(float)) > 0

        sent = setup.scan.sent
        known: dict[str, Any] = {
            **maps_of(medium),
            POWER: medium.absorption_power,
            "pulse": sent if len(sent) > 1 else sent[0],
        }
        space = Space(medium, water, {name: np.array(known[name], float) for name in names})
        how = _arranged(setup, cells, settings, workers)
        return cls(space, region, setup, fastest, matrices, cells, *how)

    def __str__(self) -> str:
        domain, method = self.setup.domain, self.strategy.method.replace("_", "-")
        cells = f"{' x '.join(map(str, domain.grid.shape))} cells of {1e3 * domain.spacing:.3g} mm"
        return f"{cells}, {self.setup.clock.steps} steps, {method} gradients"

    @property
    def period(self) -> float:
        """The pulse's, in samples."""
        return 1 / (self.setup.physics.centre_frequency * self.setup.scan.axis.step)

    @property
    def interior(self) -> tuple[Grid, tuple[slice, ...]]:
        """The part of the solver's grid within its absorbing layer."""
        grid, pml = self.setup.domain.grid, self.setup.domain.pml
        return grid.grown_to([n - 2 * pml for n in grid.shape]), (slice(pml, -pml),) * grid.ndim

    def medium(self, values: Values) -> Medium:
        """On the user's grid."""
        own = self.space.medium
        maps = {n: np.where(self.region, values[n], v) for n, v in own.maps.items() if n in values}
        return own.with_maps(maps, absorption_power=float(values.get(POWER, own.absorption_power)))

    def solved(self, values: Values) -> Medium:
        """On the solver's grid."""
        medium, water = self.medium(values), self.space.water_speed
        # Absorption may dip below zero, as it does in a Taylor test about water.
        replace(medium, absorption=None).check_values()
        if (highest := medium.sound_speed.max()) > 1.0001 * self.fastest:
            raise InputError(
                f"sound_speed reaches {highest:.0f} m/s, but the time step was chosen for "
                f"{self.fastest:.0f}. Bound it, or give the operator a higher `fastest`"
            )
        maps = {}
        for name, part in medium.maps.items():
            maps[name] = water_value(name, water) + along_axes(
                self.matrices, part - water_value(name, water)
            )
            if name != "absorption" and maps[name].min() < 0.5 * min(
                part.min(), water_value(name, water)
            ):
                raise InputError(
                    f"{name} has edges too sharp for the solver's grid: use its own spacing"
                )
        return medium.with_maps(maps, grid=self.setup.domain.grid, mask=None)

    def change(self, values: Values) -> Values:
        """On the solver's grid."""
        maps = {
            n: along_axes(self.matrices, self.region * values[n])
            for n in values.keys() & PROPERTIES
        }
        return values | maps

    def gradient(self, by_solved: Values) -> Values:
        """The transpose of `change`, from gradients on the solver's `cells`."""
        gradient = {}
        for name, first in self.space.first.items():
            values = by_solved[name]
            if name in PROPERTIES:
                whole = np.zeros(self.cells.shape)
                whole[self.cells] = values
                values = self.region * along_axes([matrix.T for matrix in self.matrices], whole)
            gradient[name] = values.reshape(first.shape)
        return gradient


def _arranged(
    setup: Setup, cells: np.ndarray, settings: OperatorSettings, workers: Workers
) -> tuple[Layout, Strategy]:
    domain, scan, physics = setup.domain, setup.scan, setup.physics
    maps = tuple(name for name in settings.parameters if name != "pulse")
    highest = min(band_of(domain)[1], scan.axis.nyquist)
    shot = 48 * max(len(scan.emitters), len(scan.receivers)) * setup.clock.steps
    methods = preferred_methods(settings.gradient, maps)
    if settings.gradient == "auto" and physics.absorption:
        methods = ["stored", "checkpoints"]
    layout = workers.layout(cells.size, settings.batch or scan.shots)
    if settings.batch:
        layout = Layout(layout.lanes, -(-settings.batch // (layout.lanes * workers.count)))
    try:
        layout, strategy, _ = arrange(
            workers,
            layout,
            partial(
                Budget,
                cells,
                ImagingCondition(maps, physics, cells.ndim),
                physics,
                setup.clock.steps,
            ),
            lambda lanes: lanes * (8 * _HOST_FIELDS * cells.size + shot),
            Strategy(stride=sampling_stride(domain, highest), layer=settings.layer),
            methods,
        )
    except TooLarge as error:
        raise error.explained("the operator", "gradient", domain.grid) from None
    return layout, strategy
