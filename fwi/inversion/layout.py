"""A level's grid, time step and memory: all that can be known before anything is solved."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.errors import InputError
from fwi.gradient.budget import Budget
from fwi.gradient.probes import POWER, Probes
from fwi.gradient.replay import Method, Strategy
from fwi.inversion.background import background, given_media
from fwi.inversion.level_data import LevelData
from fwi.inversion.schedule import BAND_SHARE, Scheduled, slowest_speed
from fwi.inversion.settings import FromSpeed, Settings
from fwi.inversion.unknowns import Unknowns, default_bounds
from fwi.inversion.workers import Layout, Workers, check_grid_fits, gigabytes
from fwi.model.grid import TimeAxis, enclosing
from fwi.model.medium import Medium
from fwi.model.region import Region
from fwi.model.spectrum import Spectrum
from fwi.scanner.preparation import Prepared
from fwi.wave.clock import count_steps, sampling_stride
from fwi.wave.domain import ECONOMICAL, Domain
from fwi.wave.physics import Physics
from fwi.wave.stability import limiting_speed

# Density and absorption that change during a level may raise the limiting speed by this much.
_CHANGING_MEDIUM = 1.04
_LARGEST_HISTORY = 2e9
# Arrays of the grid's size and of the unknowns' size that the host holds while a level runs.
_HOST_FIELDS, _HOST_VECTORS = 4, 24
_DATA_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class LevelPlan:
    level: Scheduled
    domain: Domain
    physics: Physics
    unknowns: Unknowns
    data: LevelData
    delay: int
    """The longest delay of an encoding, in samples."""
    history: int

    @classmethod
    def of(
        cls,
        prepared: Prepared,
        settings: Settings,
        level: Scheduled,
        image: Medium,
        region: Region,
        workers: Workers,
        caution: float = 1.0,
    ) -> "LevelPlan":
        """The time step is `caution` times shorter than the medium is expected to need."""
        scan, water = prepared.scan, prepared.scan.water
        supports = [medium.support(water) for medium in given_media(settings)]
        box = enclosing(scan.box, region.box, *filter(None, supports))
        check_grid_fits(box, level.spacing, workers, "invert.levels")
        fastest = (default_bounds(water) | settings.bounds)["sound_speed"][1]

        def domain_for(speed: float) -> Domain:
            carried = level.frequency / BAND_SHARE * water / slowest_speed(settings, water)
            boundary = ECONOMICAL[scan.ndim]
            return Domain.around(
                box, level.spacing, water, speed, boundary, highest_frequency=carried
            )

        domain, centre = domain_for(fastest), prepared.band.spectrum.centre
        mask = region.mask(domain.grid)
        if not mask.any():
            raise InputError(f"invert.region holds no cell at a spacing of {level.spacing:g} m")
        start = background(image, domain.grid, mask, level.parameters, settings, water, centre)
        data = LevelData.of(prepared, level.frequency, settings)
        frequency = Spectrum.of(data.sources.pulses, data.time).centre
        follows = settings.known.get("density")
        slope = follows.slope if isinstance(follows, FromSpeed) else None
        unknowns = Unknowns(
            start, mask, level.parameters, settings.variable, water, frequency, slope
        )

        present, changing = Physics.of(start, frequency), unknowns.differentiated
        physics = Physics(
            present.density or "density" in changing or slope is not None,
            present.absorption or "absorption" in changing or POWER in changing,
            frequency,
        )
        if POWER in changing and "absorption" not in changing and not present.absorption:
            raise InputError("invert.parameters: absorption_power needs an absorption to act on")
        worst = replace(start, sound_speed=np.where(mask, np.float32(fastest), start.sound_speed))
        # Only a given map can have a density sharp enough to need the eigenvalue.
        sharp = any(medium.density is not None for medium in given_media(settings))
        checked = replace(present, density=present.density and sharp)
        speed = limiting_speed(workers.device, worst, domain, checked)
        domain = domain_for(
            caution * speed * (_CHANGING_MEDIUM if physics.density or physics.absorption else 1)
        )

        delay = 0
        # Delayed traces share a window only if each is silent at both ends of its record.
        whole = not data.is_cut and data.transform is None
        if settings.encoding == "delayed" and not level.single_emitters and whole:
            delay = round((settings.delay or 0.5 * data.time.duration) / data.time.step)
        size = 8 * len(unknowns.blocks) * int(mask.sum())
        history = min(settings.history, max(2, int(_LARGEST_HISTORY / size)))
        return cls(level, domain, physics, unknowns, data, delay, history)

    @property
    def time(self) -> TimeAxis:
        """The axis of an encoded shot."""
        return replace(self.data.time, count=self.data.time.count + self.delay)

    @property
    def steps(self) -> int:
        return count_steps(self.time, self.domain)

    def holds_data(self, workers: Workers) -> bool:
        """Whether the level's traces are kept in memory, or read for every shot."""
        return 4 * self.data.size < _DATA_SHARE * max(workers.memory())

    def host_bytes(self, workers: Workers, lanes: int) -> float:
        """What is needed beside the solvers."""
        data = 4 * self.data.size * self.holds_data(workers)
        vectors = (_HOST_VECTORS + 2 * self.history) * len(self.unknowns.blocks)
        usable = self.data.usable
        heard = usable.sum(axis=1).max() if self.data.is_sparse else usable.shape[1]
        shot = 48 * max(len(usable), heard) * self.steps
        strips = 48 * 12 ** (self.domain.grid.ndim - 1) * sum(self.data.usable.shape)
        fields = _HOST_FIELDS * len(self.unknowns.background.maps) * self.domain.grid.cells
        return (
            data + 4 * vectors * self.unknowns.region.sum() + lanes * (4 * fields + shot + strips)
        )

    def arrange(self, workers: Workers, methods: list[Method], layer: int) -> "Arrangement":
        """The fastest layout and the first of the methods that fit the memory."""
        region = self.unknowns.region
        probes = Probes(self.unknowns.differentiated, self.physics.absorption, region.ndim)
        wanted = Strategy(
            stride=sampling_stride(self.domain, 0.98 * self.level.frequency), layer=layer
        )
        on_device, on_host = workers.memory()
        layout = workers.layout(region.size, self.level.batch)
        while True:
            budget = Budget(region, probes, self.physics, self.steps, layout.shots)
            beside = self.host_bytes(workers, layout.lanes)
            resident = (on_device if on_host else on_device - beside) / layout.lanes
            is_least = layout == Layout(1, 1)
            # Fewer shots at a time cost less than recomputing each of them.
            direct: list[Method] = [m for m in methods if m != "checkpoints"]
            allowed = methods if is_least else direct or methods
            if strategy := budget.choose(wanted, allowed, resident, on_host - beside):
                need = budget.need(strategy)
                total = beside + layout.lanes * (need.resident + need.streamed)
                return Arrangement(layout, strategy, total)
            if is_least:
                raise self._refusal(budget, wanted, methods, beside * (not on_host), on_device)
            layout = layout.halved()

    def _refusal(
        self, budget: Budget, how: Strategy, methods: list[Method], beside: float, memory: float
    ) -> InputError:
        least = beside + budget.need(replace(how, method="checkpoints", slots=1)).resident
        needs = [beside + budget.need(replace(how, method=method)).resident for method in methods]
        need = min(*needs, least) if "checkpoints" in methods else min(needs)
        coarser = 1.1 * self.level.spacing * (need / memory) ** (1 / self.domain.grid.ndim)
        other = "invert.gradient.method: auto, " if least < memory else ""
        return InputError(
            f"the level at {1e3 * self.level.spacing:g} mm needs {gigabytes(need)} of memory, but "
            f"there is {gigabytes(memory)}. It would fit with {other}a spacing of "
            f"{1e3 * coarser:.2g} mm, or more memory (compute.memory)"
        )


@dataclass(frozen=True)
class Arrangement:
    layout: Layout
    strategy: Strategy
    memory: float
    """Bytes for one worker."""
