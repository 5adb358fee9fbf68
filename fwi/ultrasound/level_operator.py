"""The waves of one level: its data on the workers, and their misfit."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.acoustics.wave.clock import TimeDispersionTransform
from fwi.acoustics.wave.ring import Redatuming
from fwi.acoustics.wave.solver import Setup
from fwi.calibration.pairs import MOST_PAIRS, drawn
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.refinement import Prediction
from fwi.core.grid import TimeAxis
from fwi.core.medium import Medium
from fwi.parallel.workers import Workers
from fwi.solve.data_term import DataTerm
from fwi.solve.encodings import Encoding, Shot, ShotPool
from fwi.solve.minimisation import Bound
from fwi.solve.misfits import LeastSquares, Misfit
from fwi.ultrasound.jobs import GradientJob
from fwi.ultrasound.matching import fill_missing_traces, predicted
from fwi.ultrasound.observations import Observations
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.preconditioner import RAMP_EXPONENT, Preconditioner
from fwi.ultrasound.predictions import prediction_of
from fwi.ultrasound.settings import Settings
from fwi.ultrasound.unknowns import Unknowns, default_bounds

log = logging.getLogger(__name__)

_FIRST_STEP = 10.0  # m/s
_LEAST_NOISE, _FIRST_DRAWS = 0.03, 3
_MOST_COMPARED = 4e6
_REVERSAL_TOLERANCE = 0.015
_LENGTHS = 4


@dataclass(frozen=True, eq=False)
class LevelOperator:
    """The forward model of one level."""

    calibrated: CalibratedScan
    settings: Settings
    plan: Plan
    workers: Workers

    def data_term(self, misfit: Misfit, encoding: Encoding) -> "WaveTerm":
        """Bring the data to the level's band, and install the job on the workers."""
        plan, settings, workers = self.plan, self.settings, self.workers
        setup = _setup(plan, plan.time)
        measured, data = fill_missing_traces(plan, setup, workers)
        data = data.held_by(workers, self.calibrated.scan) if plan.holds_data(workers) else data
        is_scattered = bool(setup.redatuming and plan.grouping)
        energy = (measured if is_scattered else data).energy(measured.usable)
        pool = _pool(settings, plan, data, encoding)

        period = 1 / (plan.unknowns.frequency * data.time.step)
        misfit = misfit.for_data(float(np.sqrt(2 * energy / data.size)), period)
        adds_direct = bool(setup.redatuming) and not is_scattered
        # While delays grow, shots are lengthened in a few steps, since each takes a new solver.
        steps = range(1, _LENGTHS if settings.delay_growth else 0)
        times = {span: plan.time_for(span) for span in (n * plan.delay // _LENGTHS for n in steps)}
        shorter = {span: _setup(plan, time) for span, time in times.items() if time != plan.time}
        job = GradientJob(setup, plan.unknowns, data, misfit, plan.strategy, adds_direct, shorter)
        is_unsure = settings.gradient == "auto" and plan.strategy.method == "time_reversal"
        if is_unsure and plan.physics.absorption:
            plan = _accurate(plan, job, encoding.draw(pool, np.random.default_rng(0))[:1], workers)
            job = replace(job, strategy=plan.strategy)
        workers.install(job, plan.layout)
        return WaveTerm(replace(self, plan=plan), job, measured, energy, pool)


@dataclass(eq=False)
class WaveTerm(DataTerm):
    """The misfit of a level's shots, which the workers evaluate."""

    operator: LevelOperator
    job: GradientJob
    measured: Observations
    """The data with no gap filled."""
    energy: float
    """Half the squared norm of the measured traces."""
    _pool: ShotPool

    def __call__(
        self, x: np.ndarray, shots: Sequence[Shot], with_gradient: bool
    ) -> tuple[float, np.ndarray | None]:
        return self.operator.workers.total((x, with_gradient), shots)

    @property
    def plan(self) -> Plan:
        return self.operator.plan

    @property
    def unknowns(self) -> Unknowns:
        return self.plan.unknowns

    @property
    def samples(self) -> int:
        return self.job.data.size

    @property
    def pool(self) -> ShotPool:
        return self._pool

    @property
    def bounds(self) -> tuple[Bound, Bound]:
        return self.unknowns.bounds(self._limits)

    @property
    def first_step(self) -> float:
        """Bounds that are far wider than soft tissue needs announce a contrast to match."""
        water, (low, high) = self.unknowns.water_speed, self._limits["sound_speed"]
        return _FIRST_STEP * max(1.0, 2 * (water / low - water / high))

    def preconditioner(self, is_proximal: bool) -> Callable[[np.ndarray], np.ndarray]:
        ramp = 0.0 if is_proximal else RAMP_EXPONENT
        return Preconditioner(self.unknowns, self.operator.calibrated.scan, ramp)

    def variance(self, misfits: Sequence[float]) -> float:
        """Spectra have so few values that their first misfit would hold the image at water.

        So in the first draws, what exceeds their noise is taken for signal.
        """
        variance, calibrated = super().variance(misfits), self.operator.calibrated
        floor = None if calibrated.scan.spectra is None else calibrated.survey.floor
        if floor is None or len(misfits) > _FIRST_DRAWS or self.job.misfit != LeastSquares():
            return variance
        return min(variance, 2 * max(floor, _LEAST_NOISE) ** 2 * self.energy / self.samples)

    def prediction(self, most: int, medium: Medium) -> Prediction:
        """Predict at most so many shots, from all over the scan. This ends the evaluations."""
        data, setup = self.measured, self.job.setup
        shots = data.live[evenly_spaced_indices(len(data.live), most)]
        sampled = np.zeros_like(data.usable)
        sampled[shots] = data.usable[shots]
        values = data.traces.shape[2] * setup.scan.firing.emitters.shape[1]
        chosen = drawn(setup.scan, sampled, min(MOST_PAIRS, _MOST_COMPARED / values))
        traces = predicted(medium, chosen, self.plan, setup, self.operator.workers)
        period = 1 / self.plan.unknowns.frequency
        return prediction_of(data, self.plan.data, chosen, traces, period, bool(setup.redatuming))

    @property
    def _limits(self) -> dict[str, tuple[float, float]]:
        return default_bounds(self.unknowns.water_speed) | self.operator.settings.bounds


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


def _pool(settings: Settings, plan: Plan, data: Observations, encoding: Encoding) -> ShotPool:
    if remark := plan.remark_on_delays(settings):
        log.warning("%s", remark)
    if plan.grouping is None:
        if encoding.combines:
            cause = "A gate" if data.closing is not None else "This misfit"
            log.info("%s is not valid under source encoding: using subsets.", cause)
        return ShotPool(data.live, plan.level.batch)
    if len(groups := plan.grouping.groups) > 1:
        log.info("Shots differ in their receivers: firing %d groups.", len(groups))
    growth = settings.delay_growth and settings.delay_growth / data.time.step
    return ShotPool(data.live, plan.level.batch, groups, plan.delay, growth)


def _accurate(plan: Plan, job: GradientJob, shots: list[Shot], workers: Workers) -> Plan:
    """Keep the plan's time reversal if that agrees with an exact gradient, or else take that."""
    exact, gradients = plan.arranged(workers, ["checkpoints"], 0), []
    for way in (plan, exact):
        workers.install(replace(job, strategy=way.strategy), way.layout)
        gradients.append(next(workers.map((plan.unknowns.start(), True), shots))[1])
    error = np.linalg.norm(gradients[0] - gradients[1]) / np.linalg.norm(gradients[1])
    log.info("With this absorption, time reversal is %.2f %% off.", 100 * error)
    return plan if error < _REVERSAL_TOLERANCE else exact
