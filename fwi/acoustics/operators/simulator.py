"""A scan's data as an exact, smooth function of values on the user's grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fwi.acoustics.discretisation import (
    USUAL_FASTEST,
    Demand,
    Discretisation,
    headroom,
    with_changing,
    with_local_forms,
)
from fwi.acoustics.gradient.budget import TooLarge, preferred_methods
from fwi.acoustics.operators.data import UnprocessedData
from fwi.acoustics.operators.emitters import Emitters
from fwi.acoustics.operators.job import Action, GradientJob, Request
from fwi.acoustics.operators.parameters import PULSE, ParameterMap
from fwi.acoustics.operators.points import Space, Values
from fwi.acoustics.operators.regridding import Regridding
from fwi.acoustics.operators.session import Session
from fwi.acoustics.operators.settings import OperatorSettings
from fwi.acoustics.signal.shots import Sources
from fwi.acoustics.simulation.enclosure import enclosed, in_band
from fwi.acoustics.simulation.near_field import NearField, touching
from fwi.acoustics.simulation.setup import band_of, default_spacing, discretise, setup_of
from fwi.acoustics.wave.clock import LEAD_STEPS
from fwi.acoustics.wave.domain import Boundary
from fwi.acoustics.wave.physics import Physics, potential_cells
from fwi.core.interpolation import HALF_WIDTH, along_axes
from fwi.core.medium import PROPERTIES, Medium, water_value
from fwi.core.returned import finite_array
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.parallel.workers import Layout, Workers

# The host holds so many arrays of the grid's size for each solver.
_HOST_FIELDS = 12


@dataclass(eq=False)
class Simulator:
    """The grid and the time step are fixed, and a linear map leads to that grid from the user's."""

    scan: Scan
    space: Space
    fastest: float
    """The highest sound speed that the time step allows."""
    discretisation: Discretisation
    regridding: Regridding
    session: Session
    _key: object = field(default_factory=object)
    _last: tuple[Values, np.ndarray] | None = None

    @classmethod
    def of(cls, scan: Scan, space: Space, keys: OperatorSettings, session: Session) -> "Simulator":
        """Choose the solver's grid as `simulate` does, with room for the parameters to change."""
        medium, names, like = space.medium, tuple(space.first), scan.to_simulate()
        spacing = keys.spacing or default_spacing(medium, like.reaching_back())
        is_own = np.allclose(medium.grid.spacing, spacing, 1e-9, 0)
        reach = 0.0 if is_own else HALF_WIDTH * max(spacing, *medium.grid.spacing)
        low, high = medium.grid.box_of(space.region)
        bound = (keys.bounds or {}).get("sound_speed", (None, None))[1]
        fastest = keys.fastest or bound or USUAL_FASTEST * scan.water
        fastest = max(fastest, float(medium.sound_speed.max()))
        layer = Boundary(keys.boundary, max(2, keys.boundary // 3)) if keys.boundary else None
        with session.exclusive() as workers:
            chosen, like, solved = discretise(
                medium,
                like,
                spacing,
                workers,
                boundary=layer,
                room=(low - reach, high + reach),
                fastest=fastest * headroom(with_changing(Physics(), names)),
            )
            chosen = replace(chosen, physics=with_changing(chosen.physics, names))
            cells = Regridding.between(medium.grid, space.region, chosen.domain.grid).reached
            if keys.local_forms:
                chosen = _with_local_forms(chosen, like, replace(solved, mask=cells), names)
            # A ring gives the scattered wave alone, and the direct one would change with the pulse.
            if keys.virtual_ring and PULSE not in names:
                choice, on_gpu = keys.virtual_ring, bool(workers.memory()[1])
                chosen = enclosed(chosen, like, cells | solved.differs(scan.water), choice, on_gpu)
            regridding = Regridding.between(medium.grid, space.region, chosen.domain.grid)
            chosen = _fitted(chosen, like, regridding.reached, names, keys, workers)
        return cls(scan, space, fastest, chosen, regridding, session)

    def __str__(self) -> str:
        chosen = self.discretisation
        shape = " x ".join(map(str, chosen.domain.grid.shape))
        cells = f"{shape} cells of {1e3 * chosen.domain.spacing:.3g} mm"
        place = " in a virtual ring" if chosen.ring else ""
        method = chosen.replay_choice.method.replace("_", "-")
        return f"{cells}{place}, {self.job.setup.clock.steps} steps, {method} gradients"

    @cached_property
    def job(self) -> GradientJob:
        """What the workers run."""
        chosen, like = self.discretisation, self.scan.to_simulate().reaching_back()
        domain, first = chosen.domain, self.space.first
        unknowns = ParameterMap(
            replace(self._solved(first), mask=self.regridding.reached),
            self.regridding.reached,
            tuple(first),
            pulse_size=like.sent.size,
        )
        data = UnprocessedData(
            Sources(like.sent, like.axis.step, like.firing),
            self.scan.readout,
            in_band(like, band_of(domain)),
            self.scan.data if self.scan.has_waves else None,
            touching(like, domain),
        )
        job = GradientJob(setup_of(chosen, like), unknowns, data, chosen.replay_choice)
        if chosen.ring:
            return replace(job, adds_direct=True)
        near_field = NearField(like, band_of(domain), domain)
        return replace(job, emitters=Emitters(like, domain.grid, near_field))

    @property
    def period(self) -> float:
        """The pulse's period, in samples."""
        return 1 / (self.discretisation.physics.centre_frequency * self.job.setup.scan.axis.step)

    def weights(self, given: Any, shots: np.ndarray) -> np.ndarray:
        """Check a user's array in the form of some shots' data, and return real rows for each."""
        scan, given = self.scan, np.asarray(given)
        if np.iscomplexobj(given) and given.ndim:
            given = scan.readout.real(given)
        each = len(scan.receivers), scan.readout(self.job.data.sources.pulses).shape[1]
        if scan.has_waves and given.shape == (*shots.shape, *each) and np.isnan(given).any():
            missing = [np.isnan(scan.data[shot]).any(axis=1) for shot in shots.ravel().tolist()]
            given = np.where(
                np.reshape(missing, (*shots.shape, -1, 1)), np.nan_to_num(given), given
            )
        return finite_array(given, (*shots.shape, *each), "traces").reshape(-1, *each)

    def each(
        self, action: Action, values: Values, tasks: Sequence[Any], argument: Any = None
    ) -> np.ndarray:
        """Return the results of an action for each task, stacked."""
        with self.session.running(self._key, self._install) as workers:
            request = Request(action, self._vector(values), argument)
            return np.array(list(workers.map(request, tasks)))

    def total(
        self, action: Action, values: Values, tasks: Sequence[Any], argument: Any = None
    ) -> tuple[Any, ...]:
        """Return the sums of an action's results, of which the last is a gradient by the values."""
        with self.session.running(self._key, self._install) as workers:
            *others, by_x = workers.total(Request(action, self._vector(values), argument), tasks)
        unknowns, gradient = self.job.unknowns, {}
        for name, block in unknowns.blocks.items():
            slope = by_x[block]
            if name in PROPERTIES:
                whole = np.zeros(unknowns.region.shape)
                whole[unknowns.region] = slope
                slope = self.regridding.transposed(whole)
            gradient[name] = slope.reshape(values[name].shape)
        return *others, gradient

    def change(self, values: Values) -> Values:
        """Return a change of the parameters with its maps on the solver's grid."""
        return values | {name: self.regridding(values[name]) for name in values.keys() & PROPERTIES}

    def _install(self, workers: Workers) -> None:
        workers.install(self.job, self.discretisation.layout)

    def _vector(self, values: Values) -> np.ndarray:
        last = self._last
        if last is None or not all(map(np.array_equal, values.values(), last[0].values())):
            unknowns, medium = self.job.unknowns, self._solved(values)
            maps = {name: getattr(medium, name)[unknowns.region] for name in unknowns.images}
            self._last = last = (
                {n: v.copy() for n, v in values.items()},
                unknowns.vector(values | maps),
            )
        return last[1]

    def _solved(self, values: Values) -> Medium:
        """Return the medium on the solver's grid."""
        medium, water = self.space.image(values), self.scan.water
        # Absorption may dip below zero, as it does in a Taylor test about water.
        replace(medium, absorption=None).check_values()
        if (highest := medium.sound_speed.max()) > 1.0001 * self.fastest:
            raise InputError(
                f"sound_speed reaches {highest:.0f} m/s, but the time step was chosen for "
                f"{self.fastest:.0f}. Bound it, or give the operator a higher `fastest`"
            )
        maps = {}
        for name, part in medium.maps.items():
            zero = water_value(name, water)
            maps[name] = zero + along_axes(self.regridding.matrices, part - zero)
            if name != "absorption" and maps[name].min() < 0.5 * min(part.min(), zero):
                raise InputError(
                    f"{name} has edges too sharp for the solver's grid: use its own spacing"
                )
        return medium.with_maps(maps, grid=self.discretisation.domain.grid, mask=None)


def _with_local_forms(
    chosen: Discretisation, like: Scan, medium: Medium, names: tuple[str, ...]
) -> Discretisation:
    """The medium's mask is the region, on the solver's grid."""
    assert medium.mask is not None
    if "density" not in names:
        medium = replace(medium, mask=medium.mask | medium.differs(like.water))
    physics = with_local_forms(chosen.physics, medium, chosen.domain, names)
    # The local form scales the field by a root of the density, which must not change at an element.
    at_elements = tuple(np.round(medium.grid.index_of(like.elements)).astype(int).T)
    assert medium.mask is not None
    if "density" in names and potential_cells(medium.mask)[at_elements].any():
        physics = replace(physics, local_density=False)
    return replace(chosen, physics=physics)


def _fitted(
    chosen: Discretisation,
    like: Scan,
    cells: np.ndarray,
    names: tuple[str, ...],
    keys: OperatorSettings,
    workers: Workers,
) -> Discretisation:
    maps, steps = tuple(n for n in names if n != PULSE), chosen.steps_for(like.axis) + LEAD_STEPS
    methods = preferred_methods(keys.gradient, maps)
    if keys.gradient == "auto" and chosen.physics.absorption:
        methods = ["stored", "checkpoints"]
    layout = workers.layout(cells.size, keys.batch or like.shots)
    if keys.batch:
        layout = Layout(layout.lanes, -(-keys.batch // (layout.lanes * workers.count)))
    beside = 8 * _HOST_FIELDS * cells.size + 48 * max(like.distances.shape) * steps
    highest = min(band_of(chosen.domain)[1], like.axis.nyquist)
    demand = Demand(
        cells, maps, steps, len(like.elements), highest, keys.layer, layout, lambda n: n * beside
    )
    try:
        return chosen.fitted(demand, methods, workers)
    except TooLarge as error:
        raise error.explained("the operator", "gradient", chosen.domain.grid) from None
