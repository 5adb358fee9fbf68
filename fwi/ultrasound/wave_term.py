"""The waves of one level: its data on the workers, and their misfit."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from fwi.acoustics.operators.job import GradientJob, Request
from fwi.acoustics.operators.session import Session
from fwi.acoustics.wave.solver import Setup
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.refinement import Prediction
from fwi.core.medium import Medium
from fwi.parallel.workers import Workers
from fwi.solve.data_term import DataTerm
from fwi.solve.encodings import Encoding, Shot, ShotPool
from fwi.solve.minimisation import Bound
from fwi.solve.misfits import LeastSquares, Misfit
from fwi.ultrasound.matching import fill_missing_traces
from fwi.ultrasound.observations import Observations
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.predictions import predict
from fwi.ultrasound.settings import Settings
from fwi.ultrasound.unknowns import Unknowns, default_bounds

log = logging.getLogger(__name__)

_FIRST_STEP = 10.0  # m/s
_FIRST_DRAWS = 3
_REVERSAL_TOLERANCE = 0.015
_LENGTHS = 4


@dataclass(eq=False)
class WaveTerm(DataTerm):
    """The misfit of a level's shots, which the workers evaluate."""

    calibrated: CalibratedScan
    settings: Settings
    plan: Plan
    session: Session
    job: GradientJob
    measured: Observations
    """The data with no gap filled."""
    energy: float
    """Half the squared norm of the measured traces."""
    _pool: ShotPool
    _key: object = field(default_factory=object)

    @classmethod
    def of(
        cls,
        calibrated: CalibratedScan,
        settings: Settings,
        plan: Plan,
        session: Session,
        misfit: Misfit,
        encoding: Encoding,
    ) -> "WaveTerm":
        """Bring the data to the level's band, and install the job on the workers."""
        with session.exclusive() as workers:
            setup = plan.setup(plan.time)
            measured, data = fill_missing_traces(plan, setup, workers)
            data = data.held_by(workers, calibrated.scan) if plan.holds_data(workers) else data
            is_scattered = bool(setup.redatuming and plan.grouping)
            energy = (measured if is_scattered else data).energy(measured.usable)
            pool = _pool(settings, plan, data, encoding)

            period = 1 / (plan.unknowns.frequency * data.time.step)
            misfit = misfit.for_data(float(np.sqrt(2 * energy / data.size)), period)
            adds_direct = bool(setup.redatuming) and not is_scattered
            shorter = _shorter_setups(plan) if settings.delay_growth else {}
            job = GradientJob(
                setup, plan.unknowns, data, plan.replay_choice, misfit, adds_direct, shorter
            )
            is_unsure = settings.gradient == "auto" and plan.replay_choice.method == "time_reversal"
            if is_unsure and plan.physics.absorption:
                shots = encoding.draw(pool, np.random.default_rng(0))[:1]
                plan = _accurate(plan, job, shots, workers)
                job = replace(job, replay_choice=plan.replay_choice)
        term = cls(calibrated, settings, plan, session, job, measured, energy, pool)
        with session.running(term._key, lambda workers: workers.install(job, plan.layout)):
            return term

    def __call__(
        self, x: np.ndarray, shots: Sequence[Shot], with_gradient: bool
    ) -> tuple[float, np.ndarray | None]:
        with self.session.running(self._key, self._install_again) as workers:
            return workers.total(Request("gradient" if with_gradient else "misfit", x), shots)

    @property
    def unknowns(self) -> Unknowns:
        return self.plan.unknowns

    @property
    def samples(self) -> int:
        return self._fitted.size

    @property
    def pool(self) -> ShotPool:
        return self._pool

    @property
    def bounds(self) -> tuple[Bound, Bound]:
        return self.unknowns.bounds(self.limits)

    @property
    def first_step(self) -> float:
        """Bounds that are far wider than soft tissue needs announce a contrast to match."""
        water, (low, high) = self.unknowns.water_speed, self.limits["sound_speed"]
        return _FIRST_STEP * max(1.0, 2 * (water / low - water / high))

    def variance(self, misfits: Sequence[float]) -> float:
        """In the first draws, the data may say how much of the residual is signal."""
        variance, noise = super().variance(misfits), self.measured.first_noise
        if len(misfits) > _FIRST_DRAWS or self.job.misfit != LeastSquares() or np.isinf(noise):
            return variance
        return min(variance, 2 * noise**2 * self.energy / self.samples)

    def prediction(self, most: int, medium: Medium) -> Prediction:
        """Predict at most so many shots, from all over the scan."""
        with self.session.exclusive() as workers:
            return predict(self.plan, self.job.setup, self.measured, medium, most, workers)

    def _install_again(self, workers: Workers) -> None:
        """Another job has taken this one's place, and on a cluster that of its data too."""
        if self.plan.holds_data(workers):
            self.job = replace(self.job, data=self._fitted.held_again(workers))
        workers.install(self.job, self.plan.layout)

    @property
    def _fitted(self) -> Observations:
        return cast(Observations, self.job.data)

    @property
    def limits(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value of each property."""
        return default_bounds(self.unknowns.water_speed) | self.settings.bounds


def _shorter_setups(plan: Plan) -> dict[int, Setup]:
    """While delays grow, shots are lengthened in a few steps, since each takes a new solver."""
    spans = (step * plan.delay // _LENGTHS for step in range(1, _LENGTHS))
    times = {span: plan.time_for(span) for span in spans}
    return {span: plan.setup(time) for span, time in times.items() if time != plan.time}


def _pool(settings: Settings, plan: Plan, data: Observations, encoding: Encoding) -> ShotPool:
    if remark := plan.remark_on_delays(settings):
        log.warning("%s", remark)
    if plan.grouping is None:
        if encoding.combines:
            cause = "A gate" if data.is_gated else "This misfit"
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
        workers.install(replace(job, replay_choice=way.replay_choice), way.layout)
        gradients.append(next(workers.map(Request("gradient", plan.unknowns.start()), shots))[1])
    error = np.linalg.norm(gradients[0] - gradients[1]) / np.linalg.norm(gradients[1])
    log.info("With this absorption, time reversal is %.2f %% off.", 100 * error)
    return plan if error < _REVERSAL_TOLERANCE else exact
