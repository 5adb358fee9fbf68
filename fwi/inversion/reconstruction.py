"""A whole inversion, from the start through every level."""

import logging
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fwi.errors import InputError, RunError
from fwi.inversion.background import around_object, cleaned, given_media
from fwi.inversion.layout import LevelPlan
from fwi.inversion.predictions import shown
from fwi.inversion.schedule import Scheduled, continued, schedule
from fwi.inversion.settings import Parameter, Settings
from fwi.inversion.stage import Stage, gradient_methods
from fwi.inversion.start import (
    ray_image,
    resolved_by_rays,
    transmitted_energy,
    water_would_skip_cycles,
)
from fwi.inversion.unknowns import default_bounds
from fwi.inversion.workers import Compute, Workers, open_workers
from fwi.model.grid import enclosing
from fwi.model.medium import PROPERTIES, Medium
from fwi.model.region import Region
from fwi.model.scan import Scan
from fwi.scanner import verdict
from fwi.scanner.coverage import has_blind_spots
from fwi.scanner.findings import findings, log_findings
from fwi.scanner.preparation import Prepared, prepare
from fwi.scanner.refinement import needs_refining, refined

log = logging.getLogger(__name__)

# Left around the object when the region is found from an image, in that image's cells.
_MARGIN_CELLS = 3
# Launches, transducers and set-up cost a step about as much as this many more cells would.
_OVERHEAD_CELLS = 40_000
# A time step that proves unstable is divided by the first, up to the second in all.
_CAUTION, _MOST_CAUTION = 1.2, 2.0
# Receivers that get less than this share of the energy that they would in water show absorption.
_LOSSLESS_SHARE = 0.93
# Shots that are simulated for the verdict; and for refining the instrument, per solve of a level.
_JUDGED_SHOTS, _REFINING_SHARE = 12, 2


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
        given = settings.region
        self._transmitted: float | None = None
        self.warnings: list[str] = []
        """The verdict on the scan, and after `conclude` on the image too."""
        if scan.has_waves:
            fastest = settings.bounds.get("sound_speed", (None, None))[1]
            self.prepared = prepare(
                scan, settings.processing, fastest, given.centre if given else None
            )
            _check_bounds(self.prepared.scan, settings)
            self.warnings = verdict.before(self.prepared)
            parameters = settings.parameters or self._default_parameters(self.prepared)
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
        else:
            _check_bounds(scan, settings)
        self._given, self._caution = scan, 1.0
        self._region = given.near(scan.elements) if given else Region.within_array(scan.elements)

        self.start: Medium | None = None
        self.rays: dict[str, Any] | None = None
        self.records: list[dict[str, Any]] = []
        """One per level that has begun, with its image so far."""
        self.stage: Stage | None = None
        self.agreement: verdict.Agreement | None = None
        self._saved: dict[str, Any] | None = None
        self.costs = self._costs()

    @property
    def scan(self) -> Scan:
        return self.prepared.scan if self.prepared else self._given

    @property
    def findings(self) -> dict[str, Any]:
        found = findings(self.prepared) if self.prepared else {}
        return found | ({"transmitted_energy": self._transmitted} if self._transmitted else {})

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
            log_findings(self.findings)
        for warning in self.warnings:
            log.warning("%s", warning)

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
            spent = self.records[index]["seconds"]
            while stage.optimiser.evaluations < self.levels[index].evaluations:
                stage = self._updated(stage, index)
                self.records[index] = self._record(stage, spent + time.perf_counter() - began)
                yield Progress(index, stage.optimiser.evaluations, stage.residuals[-1])

    def _updated(self, stage: Stage, index: int) -> Stage:
        """One iteration. If the medium has outgrown the time step, that is shortened."""
        while True:
            before = stage.state()
            try:
                stage.optimiser.update()
                return stage
            except RunError:
                if self._caution >= _MOST_CAUTION:
                    raise
            log.info("The wave field grew without bound: going on with a shorter time step.")
            self._caution, self._saved = _CAUTION * self._caution, before
            stage = self._enter(index)

    def conclude(self) -> dict[str, Any] | None:
        """Judges the image, and returns one shot's traces beside their prediction."""
        if not (self.stage and self.prepared):
            return None
        prediction, limits = self.stage.prediction(_JUDGED_SHOTS), default_bounds(self.scan.water)
        limits |= self.settings.bounds
        bounds = {str(name): limits[name] for name in self.levels[-1].parameters}
        self.agreement = verdict.agreement_of(self.prepared, prediction)
        self.warnings = verdict.after(self.prepared, self.agreement, self.image, bounds)
        log.info("%s", self.agreement)
        for warning in self.warnings:
            log.warning("%s", warning)
        return shown(prediction, self.scan.frequencies)

    def state(self) -> dict[str, Any]:
        stage = self.stage.state() if self.stage else self._saved
        return {
            "start": self.start,
            "rays": self.rays,
            "records": [*self.records],
            "stage": stage,
            "caution": self._caution,
            "instrument": self.prepared and self.prepared.instrument.state(),
        }

    def restore(self, state: dict[str, Any], is_complete: bool = False) -> None:
        """`is_complete` says that the saved run had come to its end."""
        if self.settings.levels is None:
            levels = continued(self.levels, state["records"], is_complete)
            if levels != self.levels:
                self.levels = levels
                self.costs = self._costs()
        if len(state["records"]) > len(self.levels):
            raise InputError(f"the saved run has already reached level {len(state['records'])}")
        self.start, self.rays, self.records = state["start"], state["rays"], state["records"]
        self._caution = state.get("caution", 1.0)
        # A state from before the instrument was stored has its image, and starts anew from that.
        if self.prepared and (saved := state.get("instrument")):
            self.prepared = self.prepared.with_instrument(self.prepared.instrument.restored(saved))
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
        if self.stage and index == len(self.records):
            self._refine(self.stage, self._cleans(index))
        image = self._image_of(index - 1) if index else self.start
        if self.rays and not index:
            image = resolved_by_rays(image, self.prepared)
        # From water, the first level alone is too blurred to say where the object ends.
        if self.settings.region is None and (self.rays or index >= 2):
            margin = max(_MARGIN_CELLS * image.grid.spacing[0], 0.03 * self.scan.size)
            region = around_object(region, image, self.scan.water, margin)
        if self._cleans(index):
            image = cleaned(image, self.scan.water)
        self.stage, is_begun = None, index < len(self.records)
        plan = self._plan(
            level, self._image_of(index) if is_begun and not self._saved else image, region
        )
        stage = Stage(self.prepared, self.settings, plan, index, self._workers)
        if is_begun and self._saved:
            stage.restore(self._saved)
        elif is_begun:
            stage.take_over(self.records[index])
        else:
            self.records.append(self._record(stage, 0.0))
        self.stage, self._saved = stage, None
        return stage

    def _cleans(self, index: int) -> bool:
        """Whether the water about the object may hold artefacts, and time is left to redo it."""
        prepared, levels = self.prepared, self.levels
        if not (prepared and 0 < index < len(levels) - 1) or given_media(self.settings):
            return False
        is_early = levels[index].spacing >= levels[1].spacing
        return is_early and (needs_refining(prepared) or has_blind_spots(prepared))

    def _refine(self, stage: Stage, clean: bool) -> None:
        """The instrument, against what the level that has just ended predicts."""
        assert self.prepared is not None
        if needs_refining(self.prepared) and stage.objective.solves:
            prediction = stage.prediction(
                max(_JUDGED_SHOTS, _REFINING_SHARE * stage.objective.solves),
                cleaned(stage.medium, self.scan.water) if clean else None,
            )
            positions = self.settings.processing.refine_positions
            self.prepared = self.prepared.with_instrument(
                refined(self.prepared, prediction, positions)
            )

    def _image_of(self, index: int) -> Medium:
        """A level's image, in the water as it is now known."""
        record, water = self.records[index], self.scan.water
        image: Medium = record["image"]
        change = np.float32(water - record.get("water_speed", water))
        return replace(image, sound_speed=image.sound_speed + change)

    def _default_parameters(self, prepared: Prepared) -> tuple[Parameter, ...]:
        """Tissue that absorbs also varies in density, and either would be imaged as speed."""
        media = given_media(self.settings)
        given = {*self.settings.known, *(name for medium in media for name in medium.maps)}
        if "absorption" not in given and self.settings.levels != ():
            self._transmitted = transmitted_energy(prepared)
        if self._transmitted is None or self._transmitted >= _LOSSLESS_SHARE:
            return ("sound_speed",)
        return tuple(name for name in PROPERTIES if name == "sound_speed" or name not in given)

    def _plan(self, level: Scheduled, image: Medium, region: Region) -> LevelPlan:
        assert self.prepared is not None
        return LevelPlan.of(
            self.prepared, self.settings, level, image, region, self._workers, self._caution
        )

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
            "water_speed": self.scan.water,
            "image": medium.cropped(enclosing(*filter(None, boxes))),
        }


def _check_dimensions(scan: Scan, settings: Settings) -> None:
    grids = [medium.grid for medium in given_media(settings)]
    if any(
        g.ndim != scan.ndim for g in grids + ([settings.region.grid] if settings.region else [])
    ):
        raise InputError(f"the scan is {scan.ndim}D, but its start, region or known maps are not")
    for name, known in settings.known.items():
        if isinstance(known, Medium) and name not in known.maps:
            raise InputError(f"invert.known.{name}: that image has no {name}")


def _check_bounds(scan: Scan, settings: Settings) -> None:
    low, high = settings.bounds.get("sound_speed", (0, np.inf))
    if not low <= scan.water <= high:
        raise InputError(f"invert.bounds.sound_speed must include the water's {scan.water:g} m/s")


def invert(scan: Scan, settings: Settings | None = None, compute: Compute | None = None) -> Medium:
    """The image that explains a scan. Every default follows from the data.

    What speaks against the image is logged as warnings.
    """
    compute = compute or Compute()
    with open_workers(compute) as workers:
        reconstruction = Reconstruction(scan, settings or Settings(), workers, compute.cores)
        reconstruction.log_findings()
        for progress in reconstruction.run():
            log.debug("%s", progress)
        reconstruction.conclude()
        return reconstruction.image
