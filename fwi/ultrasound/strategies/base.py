"""What every strategy does, unless it knows better."""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fwi.acoustics.gradient.settings import Parameter
from fwi.calibration import verdict
from fwi.calibration.coverage import has_blind_spots
from fwi.calibration.refinement import needs_refining
from fwi.core.findings import Finding
from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.solve.priors import Prior
from fwi.ultrasound.background import around_object, cleaned
from fwi.ultrasound.choices import prior_for
from fwi.ultrasound.history import History
from fwi.ultrasound.neighbour import Neighbour
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.preconditioner import RAMP_EXPONENT, tissue_kinds
from fwi.ultrasound.records import StageState, shift_water_speed
from fwi.ultrasound.settings import Level
from fwi.ultrasound.span import Span
from fwi.ultrasound.stage import Stage
from fwi.ultrasound.start import ray_image, resolved_by_rays, starts_from_rays
from fwi.ultrasound.steps import Steps
from fwi.ultrasound.strategies.ladder import Effort, Ladder
from fwi.ultrasound.strategies.levels import completed
from fwi.ultrasound.strategies.revision import continued, with_repeats

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Strategy(ABC):
    """A strategy holds no state: it decides from the history alone. Its fields are its tuning."""

    neighbour: Neighbour | None = None
    """What a finished slice beside this one has found, for a strategy that can use it."""
    ramp_exponent: float = RAMP_EXPONENT
    """The power of the ramp filter that shapes the steps."""
    early_ramp_exponent: float = 0.7
    """The same before the last level in 3D, where the smooth error near the opening goes last."""
    outlining_levels: int = 2
    """From water, it takes this many levels to say where the object ends."""
    close_fit: float = 0.1
    """A level that leaves a smaller share of the data unexplained has skipped no cycle."""
    checked_shots: int = 4
    """Otherwise, this many shots are simulated to tell."""

    @abstractmethod
    def parameters(self, history: History) -> tuple[Parameter, ...]:
        """Return the properties to invert, if the settings name none."""

    @abstractmethod
    def effort(self, history: History, parameters: tuple[Parameter, ...]) -> Effort:
        """Return how fine the last grid is, and how many evaluations the levels take."""

    @abstractmethod
    def ladder(self, span: Span) -> Ladder:
        """Return the way in which the default levels climb the band."""

    @abstractmethod
    def parameters_by_level(
        self, levels: list[Level], parameters: tuple[Parameter, ...]
    ) -> list[tuple[Parameter, ...]]:
        """Return which of the properties each level inverts."""

    def next_level(self, history: History) -> Level | None:
        """Return the level to run, or to go on with. There is none once the run has finished."""
        return history.levels[history.index] if history.index < len(history.levels) else None

    def schedule(self, history: History, is_complete: bool = False) -> None:
        """Set the history's levels, from the scan and the records alone.

        `is_complete` says that the records are those of a run that had come to its end.
        """
        records = history.records
        levels = self.levels(history) if history.calibrated else []
        if history.settings.levels is None:
            levels = with_repeats(levels, records, self.may_guard(history))
            levels = continued(levels, records, is_complete)
        if len(records) > len(levels):
            raise InputError(f"the saved run has already reached level {len(records)}")
        # Their defaults follow the number of levels and of workers, which may have changed.
        for index, record in enumerate(records):
            begun: dict[str, Any] = {"parameters": record.parameters, "batch": record.batch}
            levels[index] = replace(levels[index], **begun)
        image, region = history.image, history.intake.region
        history.levels = levels
        history.costs = [self.plan(history, level, image, region).cost for level in levels]

    def levels(self, history: History) -> list[Level]:
        """Return the user's levels or the default ones, with nothing left unset."""
        calibrated, settings = history.intake.calibrated, history.settings
        assert calibrated is not None
        parameters = settings.parameters or self.parameters(history)
        effort = self.effort(history, parameters)
        if settings.levels is None:
            span = Span.of(calibrated, settings)
            levels = self.ladder(span).levels(span, effort)
        else:
            levels = [*settings.levels]
        inverted = self.parameters_by_level(levels, parameters)
        return completed(levels, inverted, effort, calibrated, settings, history.intake.workers)

    def may_guard(self, history: History) -> bool:
        """Say whether a level that is repeated for its skipped cycles may be guarded."""
        return history.settings.can_guard and history.scan.is_in_time

    def check_for_skipping(self, history: History, stage: Stage) -> None:
        """Count the traces that a level has left a cycle off, and hold the band back if need be."""
        index, count = history.index, len(history.levels)
        record, is_default = history.records[index], history.settings.levels is None
        is_close = record.misfit == "least_squares" and record.residuals[-1:] < [self.close_fit]
        # A guarded level is not meant to fit all of its traces.
        is_known = record.skipped is not None or record.guarded or is_close
        if index == count - 1 or not is_default or is_known:
            return
        # All traces count, since a low band may have few above the noise, and those not typical.
        prediction = stage.prediction(self.checked_shots)
        share = float(verdict.skipping(prediction).sum() / max(len(prediction.shot), 1))
        history.records[index] = replace(record, skipped=share)
        log.debug("%.1f %% of the traces are over half a period off.", 100 * share)
        self.schedule(history)
        if len(history.levels) > count:
            log.info(
                "%.0f %% of the traces have skipped a cycle: not going higher yet.", 100 * share
            )

    def find_start(self, history: History) -> None:
        """Give the history its first image: the user's, water, or one from rays."""
        intake, settings = history.intake, history.settings
        if starts_from_rays(history.calibrated, settings, history.levels):
            history.start, history.rays = ray_image(
                history.scan, intake.region, settings.rays, intake.workers.device, intake.threads
            )
        else:
            history.start = history.image

    def plan_level(self, history: History) -> tuple[Plan, StageState | None]:
        """Plan the present level. If it has begun on the same cells, return its state too."""
        index, scan, region = history.index, history.scan, history.intake.region
        assert history.calibrated is not None and history.start is not None
        if index:
            image = shift_water_speed(history.records[index - 1], scan.water)
        elif history.rays:
            image = resolved_by_rays(history.start, history.calibrated)
        else:
            image = history.start
        if history.settings.region is None and (history.rays or index >= self.outlining_levels):
            region = around_object(region, image, scan.water, scan.size)
        level = history.levels[index]
        image = self.level_start(history, image)
        if index == len(history.records):
            return self.plan(history, level, image, region), None
        begun = history.records[index].image
        assert begun.mask is not None
        # An earlier version may have found another region, which the level then keeps.
        for cells in (region, Region.of_mask(begun.grid, begun.mask)) if history.stage else ():
            if (plan := self.plan(history, level, image, cells)).continues(begun):
                return plan, history.stage
        image = shift_water_speed(history.records[index], scan.water)
        return self.plan(history, level, image, region), None

    def level_start(self, history: History, image: Medium) -> Medium:
        """Return the image from which the present level starts, given the one before it."""
        if self.cleans_water(history, history.index):
            return cleaned(image, history.scan.water)
        return image

    def cleans_water(self, history: History, index: int) -> bool:
        """Say whether the water before a level may hold artefacts, with time left to redo it."""
        levels, calibrated = history.levels, history.calibrated
        if not (calibrated and 0 < index < len(levels) - 1) or history.settings.media:
            return False
        is_early = levels[index].spacing >= levels[1].spacing
        return is_early and (needs_refining(calibrated) or has_blind_spots(calibrated))

    def plan(self, history: History, level: Level, image: Medium, region: Region) -> Plan:
        """Plan a level that starts from an image and inverts a region."""
        assert history.calibrated is not None
        scan = history.calibrated, history.settings, level, image, region, history.intake.workers
        return Plan.of(*scan, history.cfl_safety, self.most_absorption)

    def most_absorption(self, start: Medium, water_speed: float) -> np.ndarray | float:
        """Return what absorption may grow to in a level, if the time step must allow for that."""
        return 0.0

    def prior(self, history: History) -> Prior | None:
        """Return the prior of the present level."""
        return prior_for(history.settings)

    def steps(self, history: History, plan: Plan, is_last: bool) -> Steps:
        """Return the way in which a level steps."""
        settings, is_early = history.settings, history.scan.ndim == 3 and not is_last
        if settings.sharpening is not None:
            ramp = settings.sharpening
        elif settings.is_proximal:
            ramp = 0.0  # a prox is taken in the plain metric, so its gradient must be too
        else:
            ramp = self.early_ramp_exponent if is_early else self.ramp_exponent
        return Steps(
            ramp_exponent=ramp,
            smoothing=settings.smoothing,
            evens_paths=is_early,
            freedom=1.0,
            tissues=tissue_kinds(plan.unknowns),
            averaging=settings.averaging,
            denoisers=(settings.denoiser,) if settings.denoiser else (),
        )

    def may_refit(self, history: History) -> bool:
        """Say whether the level that has ended gives an image to fit the instrument to."""
        return True

    def warnings(self, history: History) -> list[Finding]:
        """Return what speaks against the final image, beyond its fit to the data."""
        return []
