"""One level at work: its problem, its optimiser, and the record that they leave."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from fwi.calibration.refinement import Prediction
from fwi.core.grid import Box, enclosing
from fwi.core.medium import Medium
from fwi.solve.base import Optimiser
from fwi.solve.misfits import LeastSquares
from fwi.solve.problem import Problem
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.records import LevelRecord, StageState
from fwi.ultrasound.steps import Steps
from fwi.ultrasound.unknowns import Unknowns
from fwi.ultrasound.wave_term import WaveTerm

# Images are compared by the shots of this draw, which no optimiser reaches.
_HELD_OUT = 2**31


@dataclass(eq=False)
class Stage:
    """A stage carries out a level's plan."""

    problem: Problem
    optimiser: Optimiser
    steps: Steps
    boxes: list[Box]
    """A record's image covers these boxes, the region, and everything that is not water."""
    began: float = field(default_factory=time.perf_counter)
    earlier: list[float] = field(default_factory=list)
    """The residuals from before a new calibration."""

    @property
    def waves(self) -> WaveTerm:
        """The problem's data term."""
        return cast(WaveTerm, self.problem.data_term)

    @property
    def plan(self) -> Plan:
        return self.waves.plan

    def begin(self) -> None:
        """Search for a better start, if the strategy has a way to."""
        if self.steps.search and (image := self.steps.search(self.optimiser.image, self._misfit)):
            self.optimiser.move_to(image)

    def review(self) -> None:
        """Take another image than the last step's, if the strategy finds that better."""
        if self.steps.review and (image := self.steps.review(self.optimiser.image, self._misfit)):
            self.optimiser.move_to(image)

    def resume(self, record: LevelRecord, state: StageState | None) -> None:
        """Go on with a level. Without its state, as on another grid, only its work is counted."""
        self.began -= record.seconds
        if state:
            problem = {"misfits": state.misfits, "solves": state.solves}
            self.optimiser.restore(state.optimiser | problem)
            self.earlier = state.earlier
        else:
            self.optimiser.evaluations, self.earlier = record.evaluations, record.residuals
            self.problem.solves = record.wave_solves

    def state(self) -> StageState:
        state = self.optimiser.state()
        misfits, solves = state.pop("misfits"), state.pop("solves")
        return StageState(state, misfits, solves, self.earlier)

    def record(self) -> LevelRecord:
        """Return the level's figures and its image so far."""
        plan, level, values = self.plan, self.plan.level, np.array(self.problem.misfits)
        is_squares = self.problem.misfit == LeastSquares()
        if is_squares:
            residuals = np.sqrt(values / self.waves.energy)
        else:
            residuals = values / (values[:1] + 1e-300)
        name = "least_squares" if is_squares else level.misfit
        return LevelRecord(
            spacing=level.spacing,
            frequency=level.frequency,
            evaluations=self.optimiser.evaluations,
            parameters=level.parameters,
            misfit="custom" if callable(name) else name,
            batch=level.batch,
            single_emitters=self.waves.pool.groups is None,
            wave_solves=self.problem.solves,
            shape=plan.domain.grid.shape,
            steps=plan.steps,
            gradient=plan.replay_choice.method,
            residuals=self.earlier + residuals.tolist(),
            seconds=time.perf_counter() - self.began,
            image=self._framed.image(self.optimiser.estimate),
            water_speed=plan.domain.water_speed,
            guarded=level.guarded,
        )

    def prediction(self, most: int, image: Medium | None = None) -> Prediction:
        """Predict at most so many shots, by default through the level's image."""
        return self.waves.prediction(most, image or self.optimiser.image)

    def _misfit(self, image: Medium) -> float:
        return self.problem.misfit_of(image, _HELD_OUT)

    @cached_property
    def _framed(self) -> Unknowns:
        """The unknowns on the grid of the records' images."""
        plan, water = self.plan, self.plan.domain.water_speed
        start = plan.unknowns.background.framed(plan.whole, water)
        assert start.mask is not None
        box = enclosing(*self.boxes, start.grid.box_of(start.mask | start.differs(water)))
        start = start.cropped(box)
        assert start.mask is not None
        return replace(plan.unknowns, background=start, region=start.mask)
