"""A whole inversion: the multigrid of Lucka et al. (2021), built from the public parts."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fwi.acoustics.gradient.misfits import misfit_for
from fwi.calibration.summary import log_calibration
from fwi.core.findings import log_findings
from fwi.errors import Runaway
from fwi.solve.problem import Problem
from fwi.ultrasound.choices import encoding_for, optimiser_for
from fwi.ultrasound.history import History
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.judgement import JUDGED_SHOTS, Judgement, calibration_summary, judge, judge_scan
from fwi.ultrasound.neighbour import Neighbour
from fwi.ultrasound.operator import Operator
from fwi.ultrasound.plan import MOST_SAFETY, SAFETY_STEP, Plan
from fwi.ultrasound.records import LevelRecord, Snapshot, State
from fwi.ultrasound.refitting import refit_instrument
from fwi.ultrasound.settings import Level
from fwi.ultrasound.stage import Stage
from fwi.ultrasound.strategies.choice import first_contrast, revise, steps_for, strategy_for
from fwi.ultrasound.uncertainty import uncertainty_of, uncertainty_plan

log = logging.getLogger(__name__)


class Reconstruction:
    """Whoever iterates over `run` may stop after any step, keep a `snapshot`, and go on later."""

    def __init__(self, intake: Intake, neighbour: Neighbour | None = None) -> None:
        self.history = History(intake, intake.calibrated, first_contrast(intake))
        self.strategy = strategy_for(self.history, neighbour)
        self.strategy.schedule(self.history)  # which refuses a level that cannot fit in memory
        self.judgement = Judgement(judge_scan(intake))
        self.stage: Stage | None = None

    def run(self) -> Iterator[LevelRecord | None]:
        """Yield None once the first image is found, and then the level's record after each step."""
        if self.history.start is None:
            self.strategy.find_start(self.history)
            yield None
        while level := self.strategy.next_level(self.history):
            with self._shorter_time_step_if_unstable():
                yield from self._invert(level)

    def _invert(self, level: Level) -> Iterator[LevelRecord]:
        """Run one level, or what is left of it."""
        history, stage = self.history, self._enter()
        while stage.optimiser.evaluations < level.evaluations:
            stage.optimiser.update()  # draws encoded shots, takes their gradient, and steps
            if stage.optimiser.evaluations >= level.evaluations:
                stage.review()
            yield history.add(stage.record(), stage.state())
            if strategy := revise(self.strategy, history):  # as when the image shows bone
                self.strategy = strategy
                return
        self.strategy.check_for_skipping(history, stage)
        refit_instrument(history, stage, self.strategy)
        history.index += 1
        history.cfl_safety = max(history.cfl_safety / SAFETY_STEP, 1.0)

    def _assemble(self, plan: Plan, index: int) -> Stage:
        """Put a level's problem and its optimiser together."""
        history, strategy, settings = self.history, self.strategy, self.history.settings
        assert history.calibrated is not None
        steps = steps_for(strategy, history, plan, index)
        problem = Problem(
            Operator.on_level(history.calibrated, settings, plan, history.intake.workers),
            misfit_for(plan.level.misfit),
            encoding_for(settings),
            strategy.prior(history),
            seed=(settings.seed, index),
            preconditioner=steps.preconditioner(plan, history.scan),
            denoiser=steps.denoiser,
        )
        optimiser = optimiser_for(settings, problem, plan.history, steps.averaging)
        return Stage(problem, optimiser, steps, [history.scan.box, history.intake.region.box])

    def _enter(self) -> Stage:
        """Begin the history's present level, or take it up where it stood."""
        history, index = self.history, self.history.index
        self.stage = None  # its data must be freed before the next level's are read
        history.intake.workers.release()
        plan, saved = self.strategy.plan_level(history)
        stage = self._assemble(plan, index)
        log.info("Level %d: %s.", index + 1, stage.plan)
        if index < len(history.records):
            stage.resume(history.records[index], saved)
            history.stage = stage.state()
        else:
            stage.begin()
            history.add(stage.record(), stage.state())
        self.stage = stage
        return stage

    @contextmanager
    def _shorter_time_step_if_unstable(self) -> Iterator[None]:
        """If the medium outgrows the time step, leave the level, to enter it with a shorter one."""
        try:
            yield
        except Runaway:
            if self.history.cfl_safety >= MOST_SAFETY:
                raise
            log.info("The wave field grew without bound: going on with a shorter time step.")
            self.history.cfl_safety *= SAFETY_STEP
            self.stage = None

    def conclude(self) -> None:
        """Judge the image by the traces that it predicts, and map its uncertainty if asked to."""
        history = self.history
        while history.records and self.judgement.fit is None:
            with self._shorter_time_step_if_unstable():
                history.index = len(history.records) - 1
                prediction = (self.stage or self._enter()).prediction(JUDGED_SHOTS)
                self.judgement = judge(history, prediction, self.strategy)
        is_wanted = history.settings.spread and history.is_finished and history.records
        while is_wanted and self.judgement.spread is None:
            with self._shorter_time_step_if_unstable():
                self.judgement.spread = self._uncertainty()

    def _uncertainty(self) -> np.ndarray:
        self.stage, history = None, self.history
        plan = uncertainty_plan(history, self.strategy)
        return uncertainty_of(history.image, self._assemble(plan, len(history.levels)))

    def log_findings(self) -> None:
        """Log the calibration, and what speaks against the scan."""
        log_calibration(calibration_summary(self.history))
        log_findings(self.judgement.findings)

    def snapshot(self) -> Snapshot:
        """Return the state, and what a report needs beside it."""
        history, judged = self.history, self.judgement
        return Snapshot(
            history.state(),
            calibration_summary(history),
            history.scan.emitters,
            history.scan.receivers,
            judged.fit,
            judged.comparison,
            judged.spread,
        )

    def restore(self, state: State, is_complete: bool = False) -> None:
        """Go on from a saved state. `is_complete` says that its run had come to its end."""
        self.history.restore(state)
        self.strategy = strategy_for(self.history, self.strategy.neighbour)
        self.strategy.schedule(self.history, is_complete)
