"""A level's grid, time step and memory: all that can be known before anything is solved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fwi.acoustics.discretisation import (
    Demand,
    Discretisation,
    headroom,
    with_changing,
    with_local_forms,
)
from fwi.acoustics.gradient.budget import TooLarge, preferred_methods
from fwi.acoustics.gradient.replay import Method
from fwi.acoustics.wave.domain import ECONOMICAL, Domain
from fwi.acoustics.wave.physics import LOCAL_DENSITIES, Physics
from fwi.acoustics.wave.ring import DIRECT_WORK, VirtualRing
from fwi.acoustics.wave.solver import Setup
from fwi.acoustics.wave.stability import limiting_speed
from fwi.acoustics.wave.stencil import stencil_bytes
from fwi.acoustics.wave.workspace import check_grid_fits
from fwi.calibration.preparation import CalibratedScan
from fwi.core.grid import Grid, TimeAxis, enclosing
from fwi.core.medium import POWER, Medium
from fwi.core.region import Region
from fwi.core.spectrum import Spectrum
from fwi.errors import InputError
from fwi.parallel.resources import gigabytes
from fwi.parallel.workers import Workers
from fwi.solve.encodings import Shot
from fwi.ultrasound.background import background
from fwi.ultrasound.bands import BAND_SHARE, slowest_speed
from fwi.ultrasound.grouping import Grouping
from fwi.ultrasound.observations import Observations
from fwi.ultrasound.observed_spectra import ObservedSpectra
from fwi.ultrasound.observed_traces import ObservedTraces
from fwi.ultrasound.settings import FromSpeed, Level, Settings
from fwi.ultrasound.unknowns import Unknowns, default_bounds

SAFETY_STEP, MOST_SAFETY = 1.3, 10.0
"""A time step that proves unstable is divided by the first number, and by the second in all."""

# The local form of density is for up to bone's, and until the step has been shortened this much.
_DENSEST_LOCAL, _WARY = 2300.0, 1.5
_LARGEST_HISTORY = 2e9
# Arrays of the grid's size and of the unknowns' size that the host holds while a level runs.
_HOST_FIELDS, _HOST_VECTORS = 4, 24
_DATA_SHARE = 0.3
# The time of a gradient, in forward runs.
_RUNS = {"stored": 2.1, "time_reversal": 2.7, "checkpoints": 3.2}
# In steps of one cell: the rest of a step, an element in a step, and a term in resampling.
_OVERHEAD, _ELEMENT, _RESAMPLING = 2000, 15, 0.01
# The runs of a level that share its direct waves. Its own may change when it is resumed.
_USUAL_RUNS = 100
# A virtual ring is taken if it leaves less than this share of the work.
_WORTHWHILE = 0.85
# Of the object's width: how much later than the direct wave its scattering still counts.
_LINGERING = 0.4
# In records: a shot that delays make longer than this is likely to be a slip of the unit.
_LONGEST_SHOT = 10


@dataclass(frozen=True, eq=False)
class Plan(Discretisation):
    """A level's discretisation, with its unknowns and its data."""

    level: Level
    unknowns: Unknowns
    data: Observations
    history: int
    grouping: Grouping | None
    """The shots that fire together, or None if they are not encoded."""
    whole: Grid
    """The grid around the whole array."""

    @classmethod
    def of(
        cls,
        calibrated: CalibratedScan,
        settings: Settings,
        level: Level,
        image: Medium,
        region: Region,
        workers: Workers,
        cfl_safety: float = 1.0,
        most_absorption: Callable[[Medium, float], np.ndarray | float] = lambda start, water: 0.0,
        anchor: Sequence[float] | float = 0.0,
    ) -> "Plan":
        """Plan a level whose time step is `cfl_safety` times shorter than the medium should need.

        `most_absorption(start, water_speed)` says what absorption may grow to during the level.
        The grid's lattice passes through the point `anchor`.
        """
        scan, water = calibrated.scan, calibrated.scan.water
        supports = [medium.support(water) for medium in settings.media]
        box = enclosing(scan.box, region.box, *filter(None, supports))
        check_grid_fits(box, level.spacing, workers.memory()[0], "invert.levels")
        bounds = default_bounds(water) | settings.bounds
        fastest = bounds["sound_speed"][1]

        carried = level.frequency / BAND_SHARE * water / slowest_speed(settings, water)
        domain = Domain.around(
            box, level.spacing, water, fastest, ECONOMICAL[scan.ndim], "warp", anchor, carried
        )
        centre = calibrated.band.spectrum.centre
        mask = region.mask(domain.grid)
        if not mask.any():
            raise InputError(f"invert.region holds no cell at a spacing of {level.spacing:g} m")
        start = background(image, domain.grid, mask, level.parameters, settings, water, centre)
        inverted = {name: values for name, values in start.maps.items() if name in level.parameters}
        start = start.with_maps(
            {n: np.where(mask, v.clip(*bounds[n]), v) for n, v in inverted.items()}
        )
        data = _observations(calibrated, level, settings)
        frequency = Spectrum.of(data.sources.pulses, data.time).centre
        follows = settings.known.get("density")
        slope = follows.slope if isinstance(follows, FromSpeed) else None
        unknowns = Unknowns(
            start, mask, level.parameters, settings.variable, water, frequency, slope
        )

        present, changing = Physics.of(start, frequency), unknowns.differentiated
        physics = with_changing(present, changing if slope is None else (*changing, "density"))
        if POWER in changing and "absorption" not in changing and not present.absorption:
            raise InputError("invert.parameters: absorption_power needs an absorption to act on")
        worst = replace(start, sound_speed=np.where(mask, np.float32(fastest), start.sound_speed))
        if "absorption" in level.parameters and start.absorption is not None:
            growing = most_absorption(start, water)
            worst = replace(worst, absorption=np.maximum(start.absorption, growing))
            present = replace(present, absorption=present.absorption or bool(np.any(growing)))
        # Only a given map can have a density sharp enough to need the eigenvalue.
        sharp = any(medium.density is not None for medium in settings.media)
        checked = replace(present, density=present.density and sharp)
        speed = limiting_speed(workers.device, worst, domain, checked)
        domain = domain.stepped_for(cfl_safety * speed * headroom(physics))

        lossiest = replace(start, absorption=worst.absorption)
        physics = with_local_forms(physics, lossiest, domain, changing)
        if physics.density:
            # An inverted density is band-limited, and its local form accurate even in bone.
            low, high = bounds["density"]
            is_smooth = "density" in level.parameters and low >= LOCAL_DENSITIES[0]
            is_local = high <= _DENSEST_LOCAL and (physics.local_density or is_smooth)
            physics = replace(physics, local_density=is_local and not sharp and cfl_safety < _WARY)

        grouping = None
        if settings.can_encode(level.misfit):
            estimates = level.evaluations * min(level.batch, max(2, workers.count))
            grouping = Grouping.of(calibrated, settings, estimates)
        size = 8 * len(unknowns.blocks) * int(mask.sum())
        history = min(settings.history, max(2, int(_LARGEST_HISTORY / size)))
        plan = cls(domain, physics, level, unknowns, data, history, grouping, domain.grid)
        plan = plan._enclosed(calibrated, settings, workers) or plan
        methods = preferred_methods(settings.gradient, level.parameters)
        return plan.arranged(workers, methods, settings.layer)

    def _enclosed(
        self, calibrated: CalibratedScan, settings: Settings, workers: Workers
    ) -> "Plan | None":
        """Return the plan inside a virtual ring, if there is room for one and it is wanted."""
        scan, start, choice = calibrated.scan, self.unknowns.background, settings.virtual_ring
        if scan.ndim == 3:
            return None
        cells, on_gpu = self.unknowns.region | start.differs(scan.water), bool(workers.memory()[1])
        if not (ring := VirtualRing.around(cells, self.whole, scan.bare, choice, on_gpu)):
            return None
        inside = self.inside(ring)
        start = start.framed(inside.domain.grid, scan.water)
        assert start.mask is not None
        slowest = (default_bounds(scan.water) | settings.bounds)["sound_speed"][0]
        longest = sum(far for _, far in ring.ranges)
        longest += 2 * ring.radius * (_LINGERING + scan.water / slowest - 1)
        data = _observations(calibrated, self.level, settings, longest)
        unknowns = replace(self.unknowns, background=start, region=start.mask)
        plan = replace(inside, unknowns=unknowns, data=data)
        # Data that are not held would lose their direct waves anew in every shot.
        pays = plan.cost < _WORTHWHILE * self.cost and (
            plan.holds_data(workers) or not plan.grouping
        )
        return plan if pays or choice == "always" else None

    def __str__(self) -> str:
        level, shape = self.level, " x ".join(map(str, self.domain.grid.shape))
        place = " in a virtual ring" if self.ring else ""
        guard = ", guarded" if level.guarded else ""
        return (
            f"{1e3 * level.spacing:g} mm, up to {level.frequency / 1e3:.0f} kHz, {shape} cells"
            f"{place}, "
            f"{self.steps} steps, {self.replay_choice.method.replace('_', '-')} gradient of "
            f"{', '.join(level.parameters).replace('_', ' ')}{guard}, "
            f"about {gigabytes(self.memory)}"
        )

    @property
    def delay(self) -> int:
        """The longest delay of an encoding, in samples."""
        return int(self.data.delays.longest / self.data.time.step + 0.5)

    @property
    def time(self) -> TimeAxis:
        """The axis of the longest shot."""
        time, delays = self.data.time, self.data.delays
        return replace(time, count=time.count + round((delays.shot - delays.record) / time.step))

    def remark_on_delays(self, settings: Settings) -> str | None:
        """Say so if the delays are not what the settings ask for, or are far too long."""
        delays, alone = self.data.delays, "encoding by signs alone"
        if settings.encoding != "delayed":
            return None
        if self.grouping is None:
            return "Emitters fire one at a time for this optimiser, misfit or gate: no delays."
        if delays.lacking:
            used = f"using delays of {1e6 * delays.longest:.3g} us at most" if self.delay else alone
            return (
                f"Delays need records that are {1e6 * delays.lacking:.0f} us longer, to two "
                f"crossings of the array after the pulse: {used}."
            )
        if (ratio := self.time.count / self.data.time.count) > _LONGEST_SHOT:
            return f"invert.delay makes a shot {ratio:.0f} times as long as its record."
        return None if self.delay else f"Delays need whole records in time: {alone}."

    def time_for(self, span: int) -> TimeAxis:
        """Return the axis of a shot whose delays are at most so many samples."""
        spare = round(self.data.delays.shot / self.time.step) - span
        return replace(self.time, count=self.time.count - max(spare, 0))

    def setup(self, time: TimeAxis) -> Setup:
        """Return what a solver needs for shots on this axis."""
        data = self.data
        heard = data.heard([Shot.single(int(data.live[0]))]) if data.is_sparse else None
        return self.setup_for(data.array, time, data.passband, data.highest, heard=heard)

    @property
    def wavelength(self) -> float:
        """The wavelength in water, in the middle of the level's band."""
        return self.domain.water_speed / self.unknowns.frequency

    @property
    def steps(self) -> int:
        """The number of time steps in the longest shot."""
        return self.steps_for(self.time)

    @property
    def beside(self) -> float:
        """The work of a run that is not the grid's, as so many steps of one cell."""
        data, steps = self.data, self.steps
        heard = data.usable.mean() if data.is_sparse else 1.0
        work = (
            _OVERHEAD * steps + _RESAMPLING * steps * self.time.count * heard * data.usable.shape[1]
        )
        if not self.ring:
            return work + _ELEMENT * steps * (
                len(data.array.emitters) + heard * data.usable.shape[1]
            )
        direct = DIRECT_WORK * data.usable.sum() * data.time.count
        direct /= _USUAL_RUNS if self.grouping else 2 * len(data.usable)
        return work + direct + self.ring.work(self.time, self.level.frequency, steps, heard)

    @property
    def cost(self) -> float:
        """The work of an evaluation, in the same unit."""
        terms = 1 + self.physics.is_fractional + 2 * self.physics.is_staggered
        return float((self.domain.grid.cells * terms * self.steps + self.beside) * self.level.batch)

    @property
    def runs(self) -> float:
        """The level's work, in forward runs of the solver."""
        solved = self.grouping.solved if self.grouping else None
        gaps = 0 if solved is None else int(solved.any(axis=1).sum())
        runs = gaps + self.level.evaluations * self.level.batch * _RUNS[self.replay_choice.method]
        if self.ring:
            passing = self.level.batch * (self.beside - _OVERHEAD * self.steps)
            runs *= self.cost / (self.cost - passing)
        return runs

    def continues(self, image: Medium) -> bool:
        """Say whether it has the unknowns of the level that made this image."""
        own = self.unknowns.background.framed(image.grid, self.domain.water_speed).mask
        is_whole = own is not None and own.sum() == self.unknowns.region.sum()
        return bool(is_whole and np.array_equal(own, image.mask))  # type: ignore[arg-type]

    def holds_data(self, workers: Workers) -> bool:
        """Say whether the level's traces are kept in memory, or read for every shot."""
        return 4 * self.data.size < _DATA_SHARE * max(workers.memory())

    def host_bytes(self, workers: Workers, lanes: int) -> float:
        """Return the bytes that are needed beside the solvers."""
        data = 4 * self.data.size if self.holds_data(workers) else 0
        vectors = (_HOST_VECTORS + 2 * self.history) * len(self.unknowns.blocks)
        usable = self.data.usable
        heard = usable.sum(axis=1).max() if self.data.is_sparse else usable.shape[1]
        shot = 48 * max(len(usable), heard) * self.steps
        strips = stencil_bytes(self.domain.grid.ndim) * sum(self.data.usable.shape)
        fields = _HOST_FIELDS * len(self.unknowns.background.maps) * self.domain.grid.cells
        return (
            data + 4 * vectors * self.unknowns.region.sum() + lanes * (4 * fields + shot + strips)
        )

    def arranged(self, workers: Workers, methods: list[Method], layer: int) -> "Plan":
        """Take the fastest layout and the first of the methods that fit the memory."""
        region = self.unknowns.region
        demand = Demand(
            region,
            self.unknowns.differentiated,
            self.steps,
            len(self.data.array.elements),
            0.98 * self.level.frequency,
            layer,
            workers.layout(region.size, self.level.batch),
            partial(self.host_bytes, workers),
        )
        try:
            return self.fitted(demand, methods, workers)
        except TooLarge as error:
            raise error.explained("the level", "invert.gradient.method", self.domain.grid) from None


def _observations(
    calibrated: CalibratedScan, level: Level, settings: Settings, longest: float = np.inf
) -> Observations:
    kind = ObservedTraces if calibrated.scan.is_in_time else ObservedSpectra
    return kind.of(calibrated, level, settings, longest)
