"""A whole inversion, from the start through every level."""

import logging
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fwi.errors import InputError
from fwi.inversion.background import around_object, given_media
from fwi.inversion.layout import LevelPlan
from fwi.inversion.preparation import Prepared, log_findings, prepare
from fwi.inversion.schedule import Scheduled, schedule
from fwi.inversion.settings import Parameter, Settings
from fwi.inversion.stage import Stage, gradient_methods
from fwi.inversion.start import (
    ray_image,
    resolved_by_rays,
    shows_absorption,
    water_would_skip_cycles,
)
from fwi.inversion.workers import Compute, Workers, open_workers
from fwi.model.grid import enclosing
from fwi.model.medium import PROPERTIES, Medium
from fwi.model.region import Region
from fwi.model.scan import Scan

log = logging.getLogger(__name__)

# Left around the object when the region is found from an image, in that image's cells.
_MARGIN_CELLS = 3
# Launches, transducers and set-up cost a step about as much as this many more cells would.
_OVERHEAD_CELLS = 40_000


@dataclass(frozen=True)
class Progress:
    level: int
    evaluations: float
    residual: float


class Reconstruction:
    """Whoever iterates over `run` may stop between iterations, save `state`, and go on later."""

    def __init__(self, scan: Scan, settings: Settings, workers: Workers, threads: int = 1) -> None:
        self.settings, self._workers, self._threads = settings, workers, threads
        self.prepared: Prepared | None = None
        self.levels: list[Scheduled] = []
        _check_dimensions(scan, settings)
        if scan.traces is not None:
            fastest = settings.bounds.get("sound_speed", (None, None))[1]
            self.prepared = prepare(scan, settings.processing, fastest)
            scan = self.prepared.scan
            parameters = settings.parameters or _default_parameters(self.prepared, settings)
            self.levels = schedule(self.prepared, settings, parameters, workers.count)
        elif scan.delays is None or settings.levels or settings.start not in ("auto", "rays"):
            raise InputError(
                "the scan has no traces"
                + (
                    ", nor delays"
                    if scan.delays is None
                    else ": use `start: rays` and `levels: []`"
                )
            )
        self.scan, given = scan, settings.region
        self._region = given.near(scan.elements) if given else Region.within_array(scan.elements)

        self.start: Medium | None = None
        self.rays: dict[str, Any] | None = None
        self.records: list[dict[str, Any]] = []
        """One per level that has begun, with its image so far."""
        self.stage: Stage | None = None
        self._saved: dict[str, Any] | None = None
        self.costs = self._costs()

    @property
    def image(self) -> Medium:
        if self.records:
            return self.records[-1]["image"]
        if self.start is not None:
            return self.start
        given, grid = self.settings.start, self._region.grid
        return given if isinstance(given, Medium) else Medium.water(grid, self.scan.water)

    @property
    def is_finished(self) -> bool:
        if self.start is None or len(self.records) < len(self.levels):
            return False
        return not self.levels or self.records[-1]["evaluations"] >= self.levels[-1].evaluations

    def _costs(self) -> list[float]:
        """The relative work of an evaluation on each level. Refuses a level that cannot fit."""
        costs = []
        for plan in self.plans():
            plan.arrange(self._workers, gradient_methods(plan, self.settings), self.settings.layer)
            terms = 1 + plan.physics.absorption + 2 * plan.physics.density
            cells = plan.domain.grid.cells * terms + _OVERHEAD_CELLS
            costs.append(float(cells * plan.steps * plan.level.batch))
        return costs

    def log_findings(self) -> None:
        if self.prepared:
            log_findings(self.prepared)

    def plans(self) -> Iterator[LevelPlan]:
        """Every level as it would be with the widest region. Nothing is solved."""
        for level in self.levels:
            yield self._plan(level, self.image, self._region)

    def run(self) -> Iterator[Progress | None]:
        """Yields once the start is found, and then after every iteration."""
        if self.start is None:
            self.start = self._first_image()
            yield None
        for index in range(max(len(self.records) - 1, 0), len(self.levels)):
            began = time.perf_counter()
            stage = self._enter(index)
            optimiser, spent = stage.optimiser, self.records[index]["seconds"]
            while optimiser.evaluations < self.levels[index].evaluations:
                optimiser.update()
                self.records[index] = self._record(stage, spent + time.perf_counter() - began)
                yield Progress(index, optimiser.evaluations, stage.residuals[-1])

    def state(self) -> dict[str, Any]:
        stage = self.stage.state() if self.stage else self._saved
        return {"start": self.start, "rays": self.rays, "records": [*self.records], "stage": stage}

    def restore(self, state: dict[str, Any]) -> None:
        if len(state["records"]) > len(self.levels):
            raise InputError(f"the saved run has already reached level {len(state['records'])}")
        self.start, self.rays, self.records = state["start"], state["rays"], state["records"]
        self._saved = state["stage"]
        # Their defaults follow the number of levels and of workers, which may have changed.
        for index, record in enumerate(self.records):
            begun = {"parameters": tuple(record["parameters"]), "batch": record["batch"]}
            self.levels[index] = replace(self.levels[index], **begun)

    def _first_image(self) -> Medium:
        settings, prepared = self.settings, self.prepared
        from_rays = settings.start == "rays"
        if settings.start == "auto":
            # With no levels, the ray image is the result.
            from_rays = not (prepared and self.levels) or water_would_skip_cycles(
                prepared, self.levels[0].frequency, settings.rays
            )
        if not from_rays:
            return self.image
        began = time.perf_counter()
        image, self.rays = ray_image(
            self.scan, self._region, settings.rays, self._workers.device, self._threads
        )
        self.rays["seconds"] = time.perf_counter() - began
        return image

    def _enter(self, index: int) -> Stage:
        assert self.prepared is not None and self.start is not None
        level, region = self.levels[index], self._region
        image = self.records[index - 1]["image"] if index else self.start
        if self.rays and not index:
            image = resolved_by_rays(image, self.prepared)
        # From water, the first level alone is too blurred to say where the object ends.
        if self.settings.region is None and (self.rays or index >= 2):
            margin = max(_MARGIN_CELLS * image.grid.spacing[0], 0.03 * self.scan.size)
            region = around_object(region, image, self.scan.water, margin)
        self.stage = None
        plan = self._plan(level, image, region)
        stage = Stage(self.prepared, self.settings, plan, index, self._workers)
        if index < len(self.records) and self._saved:
            stage.restore(self._saved)
        else:
            self.records.append(self._record(stage, 0.0))
        self.stage, self._saved = stage, None
        return stage

    def _plan(self, level: Scheduled, image: Medium, region: Region) -> LevelPlan:
        assert self.prepared is not None
        return LevelPlan.of(self.prepared, self.settings, level, image, region, self._workers)

    def _record(self, stage: Stage, seconds: float) -> dict[str, Any]:
        medium, plan = stage.medium, stage.plan
        # The image ends where the array and everything that is not water do.
        boxes = [self.scan.box, self._region.box, medium.support(self.scan.water)]
        return {
            **asdict(plan.level),
            "evaluations": stage.optimiser.evaluations,
            "wave_solves": stage.objective.solves,
            "shape": plan.domain.grid.shape,
            "steps": plan.steps,
            "gradient": stage.job.strategy.method,
            "residuals": stage.residuals,
            "seconds": seconds,
            "image": medium.cropped(enclosing(*filter(None, boxes))),
        }


def _default_parameters(prepared: Prepared, settings: Settings) -> tuple[Parameter, ...]:
    """Tissue that absorbs also varies in density, and either would be imaged as speed."""
    given = {*settings.known, *(name for medium in given_media(settings) for name in medium.maps)}
    if "absorption" in given or settings.levels == () or not shows_absorption(prepared):
        return ("sound_speed",)
    return tuple(name for name in PROPERTIES if name == "sound_speed" or name not in given)


def _check_dimensions(scan: Scan, settings: Settings) -> None:
    grids = [medium.grid for medium in given_media(settings)]
    if any(
        g.ndim != scan.ndim for g in grids + ([settings.region.grid] if settings.region else [])
    ):
        raise InputError(f"the scan is {scan.ndim}D, but its start, region or known maps are not")
    for name, known in settings.known.items():
        if isinstance(known, Medium) and name not in known.maps:
            raise InputError(f"invert.known.{name}: that image has no {name}")
    low, high = settings.bounds.get("sound_speed", (0, np.inf))
    if not low <= scan.water <= high:
        raise InputError(f"invert.bounds.sound_speed must include the water's {scan.water:g} m/s")


def invert(scan: Scan, settings: Settings | None = None, compute: Compute | None = None) -> Medium:
    """The image that explains a scan. Every default follows from the data."""
    compute = compute or Compute()
    with open_workers(compute) as workers:
        reconstruction = Reconstruction(scan, settings or Settings(), workers, compute.cores)
        reconstruction.log_findings()
        for progress in reconstruction.run():
            log.debug("%s", progress)
        return reconstruction.image
