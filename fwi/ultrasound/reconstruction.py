"""A whole inversion, from the start through every level."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fwi.calibration import verdict
from fwi.calibration.findings import Findings, findings, log_findings
from fwi.calibration.refinement import OPEN_SPEED, Prediction, needs_refining, refined
from fwi.calibration.sharing import Shared
from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.core.traces import Comparison
from fwi.errors import InputError, Runaway
from fwi.parallel.workers import Workers
from fwi.ultrasound.background import around_object, cleaned, margin
from fwi.ultrasound.contrast import Contrast, gives_bone, sharpened, thin_bone
from fwi.ultrasound.forecast import ray_seconds, shadowed
from fwi.ultrasound.handover import edge_share, is_cleaned, shift_water_speed
from fwi.ultrasound.intake import (
    check_bounds,
    check_lengths,
    deciding_energy,
    default_parameters,
    in_scans_water,
    prepared_for,
    widest_region,
)
from fwi.ultrasound.neighbour import Neighbour
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.predictions import shown
from fwi.ultrasound.rays.tomography import RayRecord
from fwi.ultrasound.records import LevelRecord, Snapshot, StageState, State
from fwi.ultrasound.revision import continued, with_repeats
from fwi.ultrasound.schedule import schedule
from fwi.ultrasound.settings import Level, Settings
from fwi.ultrasound.spread import affordable, spread_of
from fwi.ultrasound.stage import Stage
from fwi.ultrasound.start import ray_image, resolved_by_rays, starts_from_rays

log = logging.getLogger(__name__)

# A time step that proves unstable is divided by the first, up to the second in all.
_CAUTION, _MOST_CAUTION = 1.3, 10.0
# Shots that are simulated for the verdict; and for refining the instrument, per solve of a level.
JUDGED_SHOTS, _REFINING_SHARE = 12, 2
# From water, it takes so many levels to say where the object ends.
_OUTLINED = 2
# A level that leaves less than this has skipped nothing. Otherwise so many shots tell.
_CLOSE_FIT, _CHECKED_SHOTS = 0.1, 4
# A run that finds bone before this share of its work starts again, with the levels for that.
_EARLY = 0.5
T = TypeVar("T")


class Reconstruction:
    """Whoever iterates over `run` may stop between iterations, keep `snapshot`, and go on later."""

    def __init__(
        self,
        scan: Scan,
        settings: Settings,
        workers: Workers,
        threads: int = 1,
        shared: Shared | None = None,
        neighbour: Neighbour | None = None,
    ) -> None:
        check_lengths(scan, settings)
        asked, settings = settings, settings.loaded(scan.ndim)
        self._given, self._workers, self._threads = scan, workers, threads
        region = settings.region if isinstance(settings.region, Region) else None
        self._region = widest_region(scan, asked, region)
        self.prepared = prepared_for(scan, settings, region, shared)
        self.settings = settings = in_scans_water(settings, self.scan.water)
        self._neighbour = neighbour
        check_bounds(self.scan, settings)

        self.levels: list[Level] = []
        self.warnings: list[str] = []
        """The verdict on the scan, and after `conclude` on the image too."""
        self._transmitted: float | None = None
        self.start: Medium | None = None
        self.rays: RayRecord | None = None
        self.records: list[LevelRecord] = []
        self.stage: Stage | None = None
        self.spread: np.ndarray | None = None
        self._fit: verdict.Agreement | None = None
        self._comparison: Comparison | None = None
        self._saved: StageState | None = None
        self._caution, self._contrast = 1.0, Contrast()
        if self.prepared:
            self.warnings = verdict.before(self.prepared)
            self._transmitted = deciding_energy(self.prepared, settings)
            if isinstance(settings.start, Medium):
                self._contrast = Contrast().covering(
                    settings.start, self.scan.water, settings.bounds
                )
        self._scheduled = self.prepared
        self._schedule()  # which refuses a level that cannot fit

    def run(self) -> Iterator[LevelRecord | None]:
        """The multigrid. Yields None once the start is found, and then each iteration's record."""
        if self.start is None:
            self.start = self._first_image()
            yield None
        index = max(len(self.records) - 1, 0)
        while index < len(self.levels):
            began = time.perf_counter()
            stage = self._stably(partial(self._enter, index))
            began -= self.records[index].seconds
            while stage.optimiser.evaluations < self.levels[index].evaluations:
                stage = self._stably(partial(self._updated, index))
                self.records[index] = record = self._record(stage, time.perf_counter() - began)
                yield record
                if self._has_outgrown(stage, index):
                    break
            else:
                self._check_skipping(index)
                index, self._caution = index + 1, max(self._caution / _CAUTION, 1.0)
            index = min(index, len(self.records))
            del stage  # its data must be freed before the next level's are read

    def conclude(self) -> None:
        """Judges the image."""
        if not (self.stage and self.prepared):
            return
        prediction = self._stably(partial(self._prediction, JUDGED_SHOTS))
        limits = self._contrast.limits(self.scan.water, self.settings.bounds)
        bounds = {str(name): limits[name] for name in self.stage.plan.level.parameters}
        self._fit = verdict.agreement_of(self.prepared, prediction)
        self._comparison = shown(prediction, self.scan.frequencies)
        self.warnings = verdict.after(self.prepared, self._fit, self.image, bounds)
        if "sound_speed" in bounds:
            self.warnings += thin_bone(self.image, self.scan.water, self.records[-1].frequency)
        log.info("%s", self._fit)
        for warning in self.warnings:
            log.warning("%s", warning)
        if self.settings.spread and self.is_finished:
            self.stage, self._saved = None, self._running().state()
            self.spread = self._stably(self._spread)

    @property
    def scan(self) -> Scan:
        return self.prepared.scan if self.prepared else self._given

    @property
    def findings(self) -> Findings:
        found = findings(self.prepared) if self.prepared else Findings()
        return replace(found, transmitted_energy=self._transmitted)

    @property
    def image(self) -> Medium:
        image = self.records[-1].image if self.records else self.start or self.settings.start
        return (
            image if isinstance(image, Medium) else Medium.water(self._region.grid, self.scan.water)
        )

    @property
    def is_finished(self) -> bool:
        if self.start is None or len(self.records) < len(self.levels):
            return False
        return not self.levels or self.records[-1].evaluations >= self.levels[-1].evaluations

    @property
    def share_done(self) -> float:
        done = sum(cost * record.evaluations for cost, record in zip(self.costs, self.records))
        return done / (sum(cost * x.evaluations for cost, x in zip(self.costs, self.levels)) or 1)

    def log_findings(self) -> None:
        log_findings(self.findings)
        for warning in self.warnings:
            log.warning("%s", warning)

    def forecast(self) -> tuple[float | None, list[Plan]]:
        """The seconds of a start from rays, and the levels as the object's shadow suggests them."""
        scan, region, rays, seconds = self.scan, self._region, self.settings.rays, None
        if starts_from_rays(self.prepared, self.settings, self.levels):
            seconds = ray_seconds(scan, region, rays, self._workers.device, self._threads)
        shrinks = self.settings.region is None and self.levels
        inside = shadowed(self.prepared, region) if self.prepared and shrinks else None
        plans = []
        for index, level in enumerate(self.levels):
            if inside is not None and (seconds or index >= _OUTLINED):
                coarser = self.levels[max(index - 1, 0)].spacing
                water = margin(np.ptp(inside, axis=0).max(), scan.size, coarser)
                region = self._region.around(inside, water)
            plans.append(self._plan(level, self.image, region))
        return seconds, plans

    def snapshot(self) -> Snapshot:
        stage = self.stage.state() if self.stage else self._saved
        instrument = self.prepared.instrument.state() if self.prepared else None
        state = State(
            self.start, self.rays, [*self.records], stage, self._caution, instrument, self._contrast
        )
        judged = self.warnings, self._fit, self._comparison, self.spread
        return Snapshot(state, self.findings, self.scan.emitters, self.scan.receivers, *judged)

    def restore(self, state: State, is_complete: bool = False) -> None:
        """`is_complete` says that the saved run had come to its end."""
        self.start, self.rays, self.records = state.start, state.rays, [*state.records]
        self._caution = state.caution
        self._contrast = state.contrast if state.contrast != Contrast() else self._contrast
        self._schedule(is_complete)
        # A state from before the instrument was stored has its image, and starts anew from that.
        if self.prepared and state.instrument:
            instrument = self.prepared.instrument.restored(state.instrument)
            self.prepared, self._saved = self.prepared.with_instrument(instrument), state.stage

    @property
    def _widened(self) -> Settings:
        """The settings, with the bounds that the object has needed."""
        return replace(self.settings, bounds=self._contrast.bounds | self.settings.bounds)

    def _schedule(self, is_complete: bool = False) -> None:
        """The levels follow from the scan and the records alone, so a resumed run has the same."""
        settings, records, has_bone = self._widened, self.records, self._contrast.has_bone
        if self._scheduled:
            parameters = settings.parameters or default_parameters(
                settings, self._transmitted, has_bone
            )
            levels = schedule(self._scheduled, settings, parameters, self._workers, has_bone)
            if has_bone or any(level.guarded for level in levels):
                self._neighbour = None
            if settings.levels is None:
                levels = self._neighbour.shortened(levels) if self._neighbour else levels
                may_guard = settings.can_guard and not has_bone and self.scan.spectra is None
                levels = continued(with_repeats(levels, records, may_guard), records, is_complete)
            self.levels = levels
        if len(records) > len(self.levels):
            raise InputError(f"the saved run has already reached level {len(records)}")
        # Their defaults follow the number of levels and of workers, which may have changed.
        for index, record in enumerate(records):
            begun: dict[str, Any] = {"parameters": record.parameters, "batch": record.batch}
            self.levels[index] = replace(self.levels[index], **begun)
        self.costs = [self._plan(level, self.image, self._region).cost for level in self.levels]
        """Of an evaluation on each level, as it would be with the widest region."""

    def _stably(self, work: Callable[[], T]) -> T:
        """If the medium has outgrown the time step, that is shortened and the work done again."""
        while True:
            before = self.stage.state() if self.stage else self._saved
            try:
                return work()
            except Runaway:
                if self._caution >= _MOST_CAUTION:
                    raise
            log.info("The wave field grew without bound: going on with a shorter time step.")
            self._caution *= _CAUTION
            self.stage, self._saved = None, before

    def _running(self) -> Stage:
        """The last level that has begun."""
        return self.stage or self._enter(len(self.records) - 1)

    def _prediction(self, shots: int) -> Prediction:
        return self._running().prediction(shots)

    def _spread(self) -> np.ndarray:
        assert self.prepared is not None
        image, region, scan = self.image, self._region, self.scan
        if self.settings.region is None:
            region = around_object(region, image, scan.water, scan.size)
        level = affordable(self.levels, lambda x: self._plan(x, image, region).cost)
        plan = self._plan(level, image, region)
        log.info("Measuring the spread, in %d evaluations: %s.", level.evaluations, plan)
        seed = len(self.levels)
        return spread_of(
            image, Stage.begin(self.prepared, self._widened, plan, seed, self._workers)
        )

    def _updated(self, index: int) -> Stage:
        stage, level = self._running(), self.levels[index]
        stage.optimiser.update()
        if index and level.guarded and stage.optimiser.evaluations >= level.evaluations:
            stage.keep_better()
        return stage

    def _has_outgrown(self, stage: Stage, index: int) -> bool:
        """Widens the bounds on which the image presses. The level must then be entered again."""
        level, image = self.levels[index], self.records[index].image
        # On a guarded level, the other maps make up for what the speed may not do.
        names = ("sound_speed",) if level.guarded else level.parameters
        found = self._contrast.after(image, names, self.scan.water, self.settings.bounds)
        if found == self._contrast:
            return False
        log.info("%s.", found)
        is_new = found.has_bone and not self._contrast.has_bone and self.settings.levels is None
        self._contrast, self.stage, self._saved = found, None, stage.state()
        if is_new and self.share_done < _EARLY:
            log.info("Starting again, with the levels that it needs.")
            self.records, self._saved, self.start, self.rays = [], None, None, None
            self.prepared = self._scheduled
        self._schedule()
        self.start = self.start or self._first_image()
        return True

    def _check_skipping(self, index: int) -> None:
        """Before the band rises. A guarded level is not meant to fit all of its traces."""
        record, is_last = self.records[index], index == len(self.levels) - 1
        if is_last or self.settings.levels is not None or record.skipped is not None:
            return
        if record.guarded or (
            record.misfit == "least_squares" and record.residuals[-1] < _CLOSE_FIT
        ):
            return
        # Of all traces, since a low band may have few above the noise, and those not typical.
        prediction = self._stably(partial(self._prediction, _CHECKED_SHOTS))
        share = float(verdict.skipping(prediction).sum() / max(len(prediction.shot), 1))
        self.records[index], count = replace(record, skipped=share), len(self.levels)
        log.debug("%.1f %% of the traces are over half a period off.", 100 * share)
        self._schedule()
        if len(self.levels) > count:
            log.info(
                "%.0f %% of the traces have skipped a cycle: not going higher yet.", 100 * share
            )

    def _first_image(self) -> Medium:
        if self._neighbour and self.levels and self.settings.start == "auto":
            return self._neighbour.start(self.levels[0].spacing, self.scan.water)
        if not starts_from_rays(self.prepared, self.settings, self.levels):
            return self.image
        image, self.rays = ray_image(
            self.scan, self._region, self.settings.rays, self._workers.device, self._threads
        )
        return image

    def _enter(self, index: int) -> Stage:
        assert self.prepared is not None and self.start is not None
        level, region = self.levels[index], self._region
        cleans = is_cleaned(self.prepared, self.settings, self.levels, index)
        if self.stage and index == len(self.records):
            self._refine(self.stage, cleans)
        image = shift_water_speed(self.records[index - 1], self.scan.water) if index else self.start
        if self.rays and not index:
            image = resolved_by_rays(image, self.prepared)
        if self.settings.region is None and (self.rays or index >= _OUTLINED):
            region = around_object(region, image, self.scan.water, self.scan.size)
        if self._neighbour and index:
            image = self._neighbour.refined(self.records[:index], level.spacing, self.scan.water)
        if cleans:
            image = cleaned(image, self.scan.water)
        is_found = self._contrast.has_bone and not gives_bone(self.settings, self.scan.water)
        if is_found and (share := edge_share(self.levels, index)):
            image = sharpened(image, level.spacing, self.scan.water, share)
        self.stage, is_begun = None, index < len(self.records)
        self._workers.release()
        plan = self._plan(level, image, region)
        if is_begun and not (self._saved and plan.continues(self.records[index].image)):
            plan, self._saved = (
                self._plan(level, shift_water_speed(self.records[index], self.scan.water), region),
                None,
            )
        is_last = index == len(self.levels) - 1
        stage = Stage.begin(self.prepared, self._widened, plan, index, self._workers, is_last)
        log.info("Level %d: %s.", index + 1, stage.plan)
        if is_begun and self._saved:
            stage.restore(self._saved)
        elif is_begun:
            stage.take_over(self.records[index])
        else:
            if level.guarded and index:
                stage.search_skin(sum(x.guarded for x in self.levels[1:index]))
            self.records.append(self._record(stage, 0.0))
        self.stage, self._saved = stage, None
        return stage

    def _refine(self, stage: Stage, clean: bool) -> None:
        """The instrument, against what the level that has just ended predicts."""
        assert self.prepared is not None
        # Elements would move and lag to make up for bone that is not yet resolved.
        is_early = self._contrast.has_bone and len(self.records) < len(self.levels) - 1
        can_wait = is_early and self.prepared.instrument.speed_error <= OPEN_SPEED
        if needs_refining(self.prepared) and stage.objective.solves and not can_wait:
            prediction = stage.prediction(
                max(JUDGED_SHOTS, _REFINING_SHARE * stage.objective.solves),
                cleaned(stage.medium, self.scan.water) if clean else None,
            )
            positions = self.settings.processing.refine_positions
            self.prepared = self.prepared.with_instrument(
                refined(self.prepared, prediction, positions)
            )

    def _plan(self, level: Level, image: Medium, region: Region) -> Plan:
        assert self.prepared is not None
        return Plan.of(
            self.prepared, self._widened, level, image, region, self._workers, self._caution
        )

    def _record(self, stage: Stage, seconds: float) -> LevelRecord:
        return stage.record([self.scan.box, self._region.box], seconds)
