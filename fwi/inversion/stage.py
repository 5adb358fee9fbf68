"""One level at work: its data on the workers, its objective, and its optimiser."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from fwi.gradient import misfits
from fwi.gradient.encoding import Encoding, Everything, Shot, Signs, Subsets, widest_sectors
from fwi.gradient.probes import POWER
from fwi.gradient.replay import Method
from fwi.inversion.gaps import fill_and_refine, live_pairs
from fwi.inversion.jobs import GradientJob, TraceJob
from fwi.inversion.layout import Arrangement, LevelPlan
from fwi.inversion.level_data import LevelData
from fwi.inversion.near_field import near_field_errors
from fwi.inversion.objective import Objective
from fwi.inversion.preconditioner import Preconditioner
from fwi.inversion.preparation import Prepared
from fwi.inversion.settings import PROXIMAL_REGULARISERS, Settings
from fwi.inversion.unknowns import default_bounds
from fwi.inversion.workers import Layout, Workers, gigabytes
from fwi.model.medium import Medium
from fwi.model.scan import Scan
from fwi.model.traces import in_memory
from fwi.optimize import regularisers
from fwi.optimize.base import Optimiser, Problem
from fwi.optimize.first_order import DualAveraging, Sgd, WeightedDualAveraging
from fwi.optimize.lbfgsb import Lbfgsb
from fwi.optimize.slbfgs import StochasticLbfgs
from fwi.signal.band import spread
from fwi.wave.clock import Clock
from fwi.wave.solver import Setup

log = logging.getLogger(__name__)

_FIRST_STEP = 10.0  # m/s
_SHARPENING = 1.5
_MOST_SECTORS = 8
_REVERSAL_TOLERANCE = 0.015
_REGULARISERS: dict[str, regularisers.Regulariser | None] = {
    "none": None,
    "smoothed_tv": regularisers.SmoothedTotalVariation(softness=2.0),
    "tv": regularisers.TotalVariation(),
    "wavelet": regularisers.WaveletL1(),
}


def gradient_methods(plan: LevelPlan, settings: Settings) -> list[Method]:
    """In order of preference."""
    if settings.gradient != "auto":
        return [settings.gradient]
    # Running backwards must damp the shortest waves, to which absorption's gradient is sensitive.
    if {"absorption", POWER} & set(plan.level.parameters):
        return ["stored", "checkpoints"]
    return ["stored", "time_reversal", "checkpoints"]


class Stage:
    def __init__(
        self, prepared: Prepared, settings: Settings, plan: LevelPlan, index: int, workers: Workers
    ) -> None:
        self.plan, self._settings, self._workers = plan, settings, workers
        scan, level, unknowns = prepared.scan, plan.level, plan.unknowns
        self._arrangement = plan.arrange(workers, gradient_methods(plan, settings), settings.layer)
        clock = Clock.between(plan.time, plan.domain, *plan.data.passband)
        setup = Setup(plan.domain, plan.physics, clock, scan.bare)

        data = self._complete_data(prepared, setup)
        sample = spread(len(data.usable), 16).tolist()
        self._energy = len(data.usable) * np.mean([np.sum(data.traces[e] ** 2) for e in sample]) / 2
        encoding = self._encoding(data, scan.emitters)
        # A draw that leaves out part of the array is too noisy to learn curvature from.
        sectors = len(encoding.groups) if isinstance(encoding, Signs) else 1
        self.job = GradientJob(
            setup, unknowns, data, self._misfit(data), self._arrangement.strategy
        )
        self._install(encoding)
        self.objective = Objective(
            workers,
            unknowns,
            encoding,
            max(level.batch, min(sectors, _MOST_SECTORS)),
            (settings.seed, index),
            _REGULARISERS[settings.regulariser],
            settings.weight,
            int(data.usable.sum()) * data.time.count,
        )
        self.optimiser = self._optimiser(scan)
        log.info(
            "Level %d: %g mm, up to %.0f kHz, %s cells, %d steps, %s gradient of %s, about %s.",
            index + 1,
            1e3 * level.spacing,
            level.frequency / 1e3,
            " x ".join(map(str, plan.domain.grid.shape)),
            plan.steps,
            self.job.strategy.method.replace("_", "-"),
            ", ".join(level.parameters).replace("_", " "),
            gigabytes(self._arrangement.memory),
        )

    @property
    def medium(self) -> Medium:
        return self.plan.unknowns.medium(self.optimiser.estimate)

    @property
    def residuals(self) -> list[float]:
        """Per iteration: the residual's norm over the data's, or for other misfits their own
        value over the first."""
        values = np.array(self.objective.misfits)
        if self.plan.level.misfit == "least_squares":
            return np.sqrt(values / self._energy).tolist()
        return (values / (values[:1] + 1e-300)).tolist()

    def comparison(self) -> dict[str, Any]:
        """One emitter's traces, as measured and as the image predicts them. It ends the level."""
        data = self.job.data
        emitter = int(self.plan.data.usable.sum(axis=1).argmax())
        job = TraceJob(self.job.setup, self.medium, data.pulses)
        self._workers.install(job, Layout(1, 1))
        weights = self.plan.data.weights(np.array([emitter]), data.time.count)
        return {
            "emitter": emitter,
            "times": data.time.times,
            "period": 1 / self.plan.unknowns.frequency,
            "measured": (weights * data.traces[emitter]).astype(np.float32),
            "predicted": (weights * next(self._workers.map(None, [emitter]))).astype(np.float32),
        }

    def state(self) -> dict[str, Any]:
        objective = {"misfits": list(self.objective.misfits), "solves": self.objective.solves}
        return {"optimiser": self.optimiser.state(), **objective}

    def restore(self, state: dict[str, Any]) -> None:
        self.optimiser.restore(state["optimiser"])
        self.objective.misfits, self.objective.solves = state["misfits"], state["solves"]

    def _complete_data(self, prepared: Prepared, setup: Setup) -> LevelData:
        plan, level, data = self.plan, self.plan.level, self.plan.data
        errors = near_field_errors(
            prepared.scan, data.pulses, data.time, data.passband, plan.domain
        )
        data = data.plus({e: (r, v * data.usable[e, r, None]) for e, (r, v) in errors.items()})
        # Predictions cost a solve per emitter. Sectors would about quadruple the level's own two
        # solves a shot instead.
        affordable = len(data.usable) <= 6 * level.evaluations * level.batch
        gaps = self._settings.processing.gaps
        fill = not level.single_emitters and (data.usable != live_pairs(data.usable)).any()
        fill = bool(fill) and (gaps == "fill" or (gaps == "auto" and affordable))
        refine = prepared.is_calibrated and affordable
        if fill or refine:
            job = TraceJob(setup, plan.unknowns.medium(plan.unknowns.start()), data.pulses)
            layout = self._arrangement.layout
            data = fill_and_refine(self._workers, job, layout, data, fill, refine)
        return (
            replace(data, traces=in_memory(data.traces)) if plan.holds_data(self._workers) else data
        )

    def _encoding(self, data: LevelData, positions: np.ndarray) -> Encoding:
        settings, emitters = self._settings, np.flatnonzero(data.usable.any(axis=1))
        if settings.optimiser == "lbfgsb":
            return Everything(emitters)
        if self.plan.level.single_emitters:
            if settings.encoding != "subsets":
                cause = (
                    "A gate" if data.closing is not None else f"The {self.plan.level.misfit} misfit"
                )
                log.info("%s is not valid under source encoding: using subsets.", cause)
            return Subsets(emitters)
        if (data.usable == live_pairs(data.usable)).all():
            return Signs([emitters], self.plan.delay)
        groups = widest_sectors(positions, data.usable)
        log.info("Shots differ in their receivers: encoding %d sectors apart.", len(groups))
        return Signs(groups, self.plan.delay)

    def _misfit(self, data: LevelData) -> misfits.Misfit:
        mean_square = 2 * self._energy / (data.usable.sum() * data.time.count)
        period = 1 / (self.plan.unknowns.frequency * data.time.step)
        choices: dict[str, misfits.Misfit] = {
            "least_squares": misfits.LeastSquares(),
            "huber": misfits.Huber(float(np.sqrt(mean_square))),
            "normalised": misfits.Normalised(),
            "envelope": misfits.Envelope(),
            "travel_time": misfits.TravelTime(),
            "optimal_transport": misfits.OptimalTransport(reach=4 * period),
        }
        return choices[self.plan.level.misfit]

    def _install(self, encoding: Encoding) -> None:
        """With loss, `auto` keeps time reversal only if it agrees with an exact gradient."""
        self._workers.install(self.job, self._arrangement.layout)
        reversed_ = self.job.strategy.method == "time_reversal"
        if not (reversed_ and self._settings.gradient == "auto" and self.plan.physics.absorption):
            return
        shots = encoding.draw(np.random.default_rng(0), 1)[:1]
        fast, exact = self._arrangement, self.plan.arrange(self._workers, ["checkpoints"], 0)
        gradients = [self._gradient(shots), self._gradient(shots, exact)]
        error = np.linalg.norm(gradients[0] - gradients[1]) / np.linalg.norm(gradients[1])
        log.info("With this absorption, time reversal is %.2f %% off.", 100 * error)
        if error < _REVERSAL_TOLERANCE:
            self._switch(fast)

    def _gradient(self, shots: list[Shot], arrangement: Arrangement | None = None) -> np.ndarray:
        if arrangement:
            self._switch(arrangement)
        return next(self._workers.map((self.plan.unknowns.start(), True), shots))[1]

    def _switch(self, arrangement: Arrangement) -> None:
        self._arrangement = arrangement
        self.job = replace(self.job, strategy=arrangement.strategy)
        self._workers.install(self.job, arrangement.layout)

    def _optimiser(self, scan: Scan) -> Optimiser:
        settings, unknowns, objective = self._settings, self.plan.unknowns, self.objective
        lower, upper = unknowns.bounds(default_bounds(scan.water) | settings.bounds)
        problem = Problem(objective, lower, upper, first_step=_FIRST_STEP, value=objective.value)
        proximal = settings.regulariser in PROXIMAL_REGULARISERS
        sharpening = settings.sharpening
        if sharpening is None:
            # A prox is taken in the plain metric, so its gradient must be too.
            sharpening = 0.0 if proximal else _SHARPENING
        smoothing = settings.smoothing / self.plan.level.spacing
        problem = replace(
            problem, precondition=Preconditioner(unknowns, scan, sharpening, smoothing)
        )
        if proximal:
            problem = replace(problem, prox=objective.prox, penalty=objective.penalty)

        name = settings.optimiser or ("dual_averaging" if proximal else "slbfgs")
        start, averaging = unknowns.start(), settings.averaging
        if name == "lbfgsb":
            return Lbfgsb(problem, start, self.plan.history)
        if name == "slbfgs":
            return StochasticLbfgs(
                problem, start, averaging, self.plan.history, settings.step or 1.0
            )
        if name == "sgd":
            return Sgd(problem, start, averaging, settings.step or 0.5, settings.momentum)
        kind = DualAveraging if name == "dual_averaging" else WeightedDualAveraging
        return kind(problem, start, averaging, settings.step or 0.5)
