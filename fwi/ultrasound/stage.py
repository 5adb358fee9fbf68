"""One level at work: its data on the workers, its objective, and its optimiser."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np

from fwi.acoustics.gradient.encoding import Encoding, Everything, Signs, Subsets
from fwi.acoustics.gradient.misfits import misfit_for
from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.acoustics.signal.shots import Shot
from fwi.acoustics.wave.clock import TimeDispersionTransform
from fwi.acoustics.wave.ring import Redatuming
from fwi.acoustics.wave.solver import Setup
from fwi.calibration.coverage import has_blind_spots
from fwi.calibration.pairs import MOST_PAIRS, drawn
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.refinement import Prediction
from fwi.core.grid import Box, TimeAxis, enclosing
from fwi.core.medium import Medium
from fwi.parallel.workers import Workers
from fwi.solve.base import Optimiser
from fwi.ultrasound.grouping import Grouping
from fwi.ultrasound.jobs import GradientJob
from fwi.ultrasound.matching import fill_missing_traces, predicted
from fwi.ultrasound.objective import Objective
from fwi.ultrasound.observations import Observations
from fwi.ultrasound.optimisers import optimiser_for, regulariser_for
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.predictions import prediction_of
from fwi.ultrasound.records import LevelRecord, StageState
from fwi.ultrasound.settings import Settings
from fwi.ultrasound.skin import Skins
from fwi.ultrasound.unknowns import Unknowns

log = logging.getLogger(__name__)

_BLIND_WEIGHT = 3.0
_LEAST_NOISE = 0.03
_MOST_COMPARED = 4e6
_REVERSAL_TOLERANCE = 0.015
_HELD_OUT = 2**31
_LENGTHS = 4


@dataclass(eq=False)
class Stage:
    plan: Plan
    job: GradientJob
    measured: Observations
    """With no gap filled."""
    energy: float
    """Half the squared norm of the measured traces."""
    objective: Objective
    optimiser: Optimiser
    earlier: list[float] = field(default_factory=list)
    _framed: Unknowns | None = None
    """On the grid of the records' images."""

    @classmethod
    def begin(
        cls,
        prepared: CalibratedScan,
        settings: Settings,
        plan: Plan,
        index: int,
        workers: Workers,
        is_last: bool = True,
    ) -> "Stage":
        scan, level, data = prepared.scan, plan.level, plan.data
        setup = _setup(plan, plan.time)
        redatuming = setup.redatuming
        measured, data = fill_missing_traces(plan, setup, workers)
        data = data.held_by(workers, scan) if plan.holds_data(workers) else data
        is_scattered = bool(redatuming and plan.grouping)
        energy = (measured if is_scattered else data).energy(measured.usable)
        encoding = _encoding(settings, plan, data, plan.grouping)

        period = 1 / (plan.unknowns.frequency * data.time.step)
        misfit = misfit_for(level.misfit, float(np.sqrt(2 * energy / data.size)), period)
        adds_direct = bool(redatuming) and not is_scattered
        # While delays grow, shots are lengthened in a few steps, since each takes a new solver.
        steps = range(1, _LENGTHS if settings.delay_growth else 0)
        times = {span: plan.time_for(span) for span in (n * plan.delay // _LENGTHS for n in steps)}
        shorter = {span: _setup(plan, time) for span, time in times.items() if time != plan.time}
        job = GradientJob(setup, plan.unknowns, data, misfit, plan.strategy, adds_direct, shorter)
        is_unsure = settings.gradient == "auto" and plan.strategy.method == "time_reversal"
        if is_unsure and plan.physics.absorption:
            plan = _accurate(plan, job, encoding, workers)
            job = replace(job, strategy=plan.strategy)
        workers.install(job, plan.layout)

        objective = Objective(
            workers,
            plan.unknowns,
            encoding,
            level.batch,
            (settings.seed, index),
            regulariser_for(settings),
            settings.weight * _prior_factor(prepared),
            data.size,
            _most_noise(prepared, energy) if level.misfit == "least_squares" else np.inf,
        )
        optimiser = optimiser_for(settings, plan, objective, scan, is_last)
        return cls(plan, job, measured, energy, objective, optimiser)

    @property
    def medium(self) -> Medium:
        return self.plan.unknowns.medium(self.optimiser.estimate)

    def search_skin(self, turn: int) -> None:
        """Starts the level from the outer layers that fit best."""
        plan = self.plan
        if skins := Skins.of(self.medium, plan.domain.water_speed, plan.wavelength, turn):
            self.move_to(skins.best(self._misfit))

    def keep_better(self) -> None:
        """Goes back to the level's start, if that fits better than what the search led to."""
        start = self.plan.unknowns.background
        if self._misfit(start) < self._misfit(self.medium):
            log.info("That fits no better: going back to the image before it.")
            self.move_to(start)

    def move_to(self, medium: Medium) -> None:
        self.optimiser.x = self.optimiser.estimate = self._unknowns_of(medium)

    def _unknowns_of(self, medium: Medium) -> np.ndarray:
        return self.optimiser.problem.project(self.plan.unknowns.of(medium))

    def _misfit(self, medium: Medium) -> float:
        """Of the same shots every time, which the optimiser never draws."""
        return self.objective.misfit(self._unknowns_of(medium), _HELD_OUT)

    def record(self, boxes: list[Box], seconds: float) -> LevelRecord:
        """Its image ends where the boxes, the region and everything that is not water do."""
        plan, level, water = self.plan, self.plan.level, self.plan.domain.water_speed
        if self._framed is None:
            start = plan.unknowns.background.framed(plan.whole, water)
            assert start.mask is not None
            start = start.cropped(
                enclosing(*boxes, start.grid.box_of(start.mask | start.differs(water)))
            )
            assert start.mask is not None
            self._framed = replace(plan.unknowns, background=start, region=start.mask)
        values = np.array(self.objective.misfits)
        is_squares = level.misfit == "least_squares"
        residuals = np.sqrt(values / self.energy) if is_squares else values / (values[:1] + 1e-300)
        return LevelRecord(
            spacing=level.spacing,
            frequency=level.frequency,
            evaluations=self.optimiser.evaluations,
            parameters=level.parameters,
            misfit="custom" if callable(level.misfit) else level.misfit,
            batch=level.batch,
            single_emitters=not isinstance(self.objective.encoding, Signs),
            wave_solves=self.objective.solves,
            shape=plan.domain.grid.shape,
            steps=plan.steps,
            gradient=plan.strategy.method,
            residuals=self.earlier + residuals.tolist(),
            seconds=seconds,
            image=self._framed.medium(self.optimiser.estimate),
            water_speed=water,
            guarded=level.guarded,
        )

    def prediction(self, most: int, medium: Medium | None = None) -> Prediction:
        """For at most so many shots, from all over the scan. It ends the level."""
        data, setup = self.measured, self.job.setup
        shots, sampled = (
            data.live[evenly_spaced_indices(len(data.live), most)],
            np.zeros_like(data.usable),
        )
        sampled[shots] = data.usable[shots]
        values = data.traces.shape[2] * setup.scan.firing.emitters.shape[1]
        chosen = drawn(setup.scan, sampled, min(MOST_PAIRS, _MOST_COMPARED / values))
        traces = predicted(medium or self.medium, chosen, self.plan, setup, self.objective.workers)
        period = 1 / self.plan.unknowns.frequency
        return prediction_of(data, self.plan.data, chosen, traces, period, bool(setup.redatuming))

    def state(self) -> StageState:
        objective = self.objective
        return StageState(
            self.optimiser.state(), [*objective.misfits], objective.solves, self.earlier
        )

    def restore(self, state: StageState) -> None:
        self.optimiser.restore(state.optimiser)
        self.objective.misfits, self.objective.solves = [*state.misfits], state.solves
        self.earlier = state.earlier

    def take_over(self, record: LevelRecord) -> None:
        """Count the work of a level that began under another calibration, and so another grid."""
        self.optimiser.evaluations, self.earlier = record.evaluations, record.residuals
        self.objective.solves = record.wave_solves


def _setup(plan: Plan, time: TimeAxis) -> Setup:
    data, redatuming = plan.data, None
    if plan.ring:
        redatuming = Redatuming.of(plan.ring, plan.domain, time, data.passband, data.highest)
    clock = (
        redatuming.clock
        if redatuming
        else TimeDispersionTransform.between(time, plan.domain, *data.passband)
    )
    heard = data.heard([Shot.single(int(data.live[0]))]) if data.is_sparse else None
    return Setup(plan.domain, plan.physics, clock, data.array, heard, redatuming)


def _prior_factor(prepared: CalibratedScan) -> float:
    """Blind spots let errors pass for signal.

    Beside spectra and in 3D the prior is strong already, and more of it would cost contrast.
    """
    is_weak = prepared.scan.ndim == 2 and prepared.scan.spectra is None
    return _BLIND_WEIGHT if is_weak and has_blind_spots(prepared) else 1.0


def _most_noise(prepared: CalibratedScan, energy: float) -> float:
    """Spectra have so few values that their first misfit would hold the image at water."""
    if prepared.scan.spectra is None or prepared.survey.floor is None:
        return np.inf
    return float(max(prepared.survey.floor, _LEAST_NOISE) ** 2 * energy)


def _encoding(
    settings: Settings, plan: Plan, data: Observations, grouping: Grouping | None
) -> Encoding:
    if remark := plan.remark_on_delays(settings):
        log.warning("%s", remark)
    if settings.optimiser == "lbfgsb":
        return Everything(data.live)
    if grouping is None:
        if settings.encoding != "subsets":
            cause = "A gate" if data.closing is not None else "This misfit"
            log.info("%s is not valid under source encoding: using subsets.", cause)
        return Subsets(data.live)
    if len(grouping.groups) > 1:
        log.info("Shots differ in their receivers: firing %d groups.", len(grouping.groups))
    growth = settings.delay_growth and settings.delay_growth / data.time.step
    return Signs(grouping.groups, plan.delay, growth)


def _accurate(plan: Plan, job: GradientJob, encoding: Encoding, workers: Workers) -> Plan:
    """The plan with its time reversal if that agrees with an exact gradient, or else with that."""
    shots, gradients = encoding.draw(np.random.default_rng(0), 1)[:1], []
    exact = plan.arranged(workers, ["checkpoints"], 0)
    for way in (plan, exact):
        workers.install(replace(job, strategy=way.strategy), way.layout)
        gradients.append(next(workers.map((plan.unknowns.start(), True), shots))[1])
    error = np.linalg.norm(gradients[0] - gradients[1]) / np.linalg.norm(gradients[1])
    log.info("With this absorption, time reversal is %.2f %% off.", 100 * error)
    return plan if error < _REVERSAL_TOLERANCE else exact
