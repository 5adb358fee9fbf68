"""A whole inversion, from the start through every level."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fwi.errors import InputError, RunError
from fwi.gradient.settings import Parameter
from fwi.inversion.background import around_object, cleaned, margin
from fwi.inversion.forecast import ray_seconds, shadowed
from fwi.inversion.plan import Plan
from fwi.inversion.predictions import shown
from fwi.inversion.records import LevelRecord, Snapshot, StageState, State
from fwi.inversion.schedule import continued, schedule
from fwi.inversion.settings import Level, Settings
from fwi.inversion.stage import Stage
from fwi.inversion.start import (
    ray_image,
    resolved_by_rays,
    transmitted_energy,
    water_would_skip_cycles,
)
from fwi.inversion.unknowns import default_bounds
from fwi.io.foreign_scans import load_scan
from fwi.model.medium import PROPERTIES, Medium
from fwi.model.region import Region
from fwi.model.scan import Scan
from fwi.model.traces import Comparison
from fwi.parallel.compute import Compute
from fwi.parallel.opening import open_workers
from fwi.parallel.workers import Workers
from fwi.rays.tomography import RayRecord
from fwi.scanner import verdict
from fwi.scanner.coverage import has_blind_spots
from fwi.scanner.findings import Findings, findings, log_findings
from fwi.scanner.preparation import Prepared, prepare
from fwi.scanner.refinement import needs_refining, refined

log = logging.getLogger(__name__)

# A time step that proves unstable is divided by the first, up to the second in all.
_CAUTION, _MOST_CAUTION = 1.2, 2.0
# Receivers that get less than this share of the energy that they would in water show absorption.
_LOSSLESS_SHARE = 0.93
# Shots that are simulated for the verdict; and for refining the instrument, per solve of a level.
JUDGED_SHOTS, _REFINING_SHARE = 12, 2
# From water, it takes so many levels to say where the object ends.
_OUTLINED = 2


class Reconstruction:
    """Whoever iterates over `run` may stop between iterations, keep `snapshot`, and go on later."""

    def __init__(self, scan: Scan, settings: Settings, workers: Workers, threads: int = 1) -> None:
        self.settings = settings = settings.loaded(scan.ndim)
        self._given, self._workers, self._threads = scan, workers, threads
        region = settings.region if isinstance(settings.region, Region) else None
        self._region = region.near(scan.elements) if region else Region.within_array(scan.elements)
        self.prepared = _prepared(scan, settings, region)
        _check_bounds(self.scan, settings)

        self.levels: list[Level] = []
        self.warnings: list[str] = []
        """The verdict on the scan, and after `conclude` on the image too."""
        self._transmitted: float | None = None
        if self.prepared:
            self.warnings = verdict.before(self.prepared)
            parameters = settings.parameters or self._default_parameters(self.prepared)
            self.levels = schedule(self.prepared, settings, parameters, workers.count)

        self.start: Medium | None = None
        self.rays: RayRecord | None = None
        self.records: list[LevelRecord] = []
        self.stage: Stage | None = None
        self._fit: verdict.Agreement | None = None
        self._comparison: Comparison | None = None
        self._saved: StageState | None = None
        self._caution = 1.0
        self.costs = self._costs()  # which refuses a level that cannot fit

    def run(self) -> Iterator[LevelRecord | None]:
        """The multigrid. Yields None once the start is found, and then each iteration's record."""
        if self.start is None:
            self.start = self._first_image()
            yield None
        for index in range(max(len(self.records) - 1, 0), len(self.levels)):
            began = time.perf_counter()
            stage = self._enter(index)
            began -= self.records[index].seconds
            while stage.optimiser.evaluations < self.levels[index].evaluations:
                stage = self._updated(stage, index)
                self.records[index] = self._record(stage, time.perf_counter() - began)
                yield self.records[index]

    def conclude(self) -> None:
        """Judges the image."""
        if not (self.stage and self.prepared):
            return
        prediction, limits = self.stage.prediction(JUDGED_SHOTS), default_bounds(self.scan.water)
        limits |= self.settings.bounds
        bounds = {str(name): limits[name] for name in self.stage.plan.level.parameters}
        self._fit = verdict.agreement_of(self.prepared, prediction)
        self._comparison = shown(prediction, self.scan.frequencies)
        self.warnings = verdict.after(self.prepared, self._fit, self.image, bounds)
        log.info("%s", self._fit)
        for warning in self.warnings:
            log.warning("%s", warning)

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

    def log_findings(self) -> None:
        log_findings(self.findings)
        for warning in self.warnings:
            log.warning("%s", warning)

    def forecast(self) -> tuple[float | None, list[Plan]]:
        """The seconds of a start from rays, and the levels as the object's shadow suggests them."""
        scan, region, rays, seconds = self.scan, self._region, self.settings.rays, None
        if self._starts_from_rays():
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
        state = State(self.start, self.rays, [*self.records], stage, self._caution, instrument)
        elements = self.scan.emitters, self.scan.receivers
        return Snapshot(state, self.findings, *elements, self.warnings, self._fit, self._comparison)

    def restore(self, state: State, is_complete: bool = False) -> None:
        """`is_complete` says that the saved run had come to its end."""
        if self.settings.levels is None:
            levels = continued(self.levels, state.records, is_complete)
            if levels != self.levels:
                self.levels = levels
                self.costs = self._costs()
        if len(state.records) > len(self.levels):
            raise InputError(f"the saved run has already reached level {len(state.records)}")
        self.start, self.rays, self.records = state.start, state.rays, [*state.records]
        self._caution = state.caution
        # A state from before the instrument was stored has its image, and starts anew from that.
        if self.prepared and state.instrument:
            instrument = self.prepared.instrument.restored(state.instrument)
            self.prepared, self._saved = self.prepared.with_instrument(instrument), state.stage
        # Their defaults follow the number of levels and of workers, which may have changed.
        for index, record in enumerate(self.records):
            begun: dict[str, Any] = {"parameters": record.parameters, "batch": record.batch}
            self.levels[index] = replace(self.levels[index], **begun)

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

    def _starts_from_rays(self) -> bool:
        settings, prepared = self.settings, self.prepared
        if settings.start != "auto":
            return settings.start == "rays"
        # With no levels, the ray image is the result.
        return not (prepared and self.levels) or water_would_skip_cycles(
            prepared, self.levels[0].frequency, settings.rays
        )

    def _first_image(self) -> Medium:
        if not self._starts_from_rays():
            return self.image
        image, self.rays = ray_image(
            self.scan, self._region, self.settings.rays, self._workers.device, self._threads
        )
        return image

    def _enter(self, index: int) -> Stage:
        assert self.prepared is not None and self.start is not None
        level, region = self.levels[index], self._region
        if self.stage and index == len(self.records):
            self._refine(self.stage, self._cleans(index))
        image = self._image_of(index - 1) if index else self.start
        if self.rays and not index:
            image = resolved_by_rays(image, self.prepared)
        if self.settings.region is None and (self.rays or index >= _OUTLINED):
            region = around_object(region, image, self.scan.water, self.scan.size)
        if self._cleans(index):
            image = cleaned(image, self.scan.water)
        self.stage, is_begun = None, index < len(self.records)
        plan = self._plan(level, image, region)
        if is_begun and not (self._saved and plan.continues(self.records[index].image)):
            plan, self._saved = self._plan(level, self._image_of(index), region), None
        stage = Stage.begin(self.prepared, self.settings, plan, index, self._workers)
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
        if not (prepared and 0 < index < len(levels) - 1) or self.settings.media:
            return False
        is_early = levels[index].spacing >= levels[1].spacing
        return is_early and (needs_refining(prepared) or has_blind_spots(prepared))

    def _refine(self, stage: Stage, clean: bool) -> None:
        """The instrument, against what the level that has just ended predicts."""
        assert self.prepared is not None
        if needs_refining(self.prepared) and stage.objective.solves:
            prediction = stage.prediction(
                max(JUDGED_SHOTS, _REFINING_SHARE * stage.objective.solves),
                cleaned(stage.medium, self.scan.water) if clean else None,
            )
            positions = self.settings.processing.refine_positions
            self.prepared = self.prepared.with_instrument(
                refined(self.prepared, prediction, positions)
            )

    def _image_of(self, index: int) -> Medium:
        """A level's image, in the water as it is now known."""
        record, water = self.records[index], self.scan.water
        change = np.float32(water - (record.water_speed or water))
        return replace(record.image, sound_speed=record.image.sound_speed + change)

    def _default_parameters(self, prepared: Prepared) -> tuple[Parameter, ...]:
        """Tissue that absorbs also varies in density, and either would be imaged as speed."""
        given = {*self.settings.known, *(name for m in self.settings.media for name in m.maps)}
        if "absorption" not in given and self.settings.levels != ():
            self._transmitted = transmitted_energy(prepared)
        if self._transmitted is None or self._transmitted >= _LOSSLESS_SHARE:
            return ("sound_speed",)
        return tuple(name for name in PROPERTIES if name == "sound_speed" or name not in given)

    def _costs(self) -> list[float]:
        """Of an evaluation on each level, as it would be with the widest region."""
        return [self._plan(level, self.image, self._region).cost for level in self.levels]

    def _plan(self, level: Level, image: Medium, region: Region) -> Plan:
        assert self.prepared is not None
        return Plan.of(
            self.prepared, self.settings, level, image, region, self._workers, self._caution
        )

    def _record(self, stage: Stage, seconds: float) -> LevelRecord:
        return stage.record([self.scan.box, self._region.box], seconds)


def _prepared(scan: Scan, settings: Settings, region: Region | None) -> Prepared | None:
    """None for a scan of delays alone."""
    if scan.has_waves:
        fastest = settings.bounds.get("sound_speed", (None, None))[1]
        return prepare(scan, settings.processing, fastest, region.centre if region else None)
    if scan.delays is None:
        raise InputError("the scan has no traces, nor delays")
    if settings.levels or settings.start not in ("auto", "rays"):
        raise InputError("the scan has no traces: use `start: rays` and `levels: []`")
    return None


def _check_bounds(scan: Scan, settings: Settings) -> None:
    low, high = settings.bounds.get("sound_speed", (0, np.inf))
    if not low <= scan.water <= high:
        raise InputError(f"invert.bounds.sound_speed must include the water's {scan.water:g} m/s")


def invert(
    scan: Scan | Any,
    settings: Settings | dict[str, Any] | None = None,
    compute: Compute | dict[str, Any] | None = None,
    **keys: Any,
) -> Medium:
    """The image that explains a scan. Every default follows from the data.

    The arguments are a config's `scan`, `invert` and `compute`, and `keys` override settings.
    What speaks against the image is logged as warnings.
    """
    unset: dict[str, Any] = {key: None for key, value in keys.items() if value is None}
    settings = replace(Settings.of(settings), **unset | Settings.parsed(keys))
    compute = Compute.of(compute)
    scan = load_scan(scan)
    with open_workers(compute) as workers:
        reconstruction = Reconstruction(scan, settings, workers, compute.cores)
        reconstruction.log_findings()
        for record in reconstruction.run():
            log.debug("%s", record)
        reconstruction.conclude()
        return reconstruction.image
