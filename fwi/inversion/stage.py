"""One level at work: its data on the workers, its objective, and its optimiser."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fwi.gradient import misfits
from fwi.gradient.encoding import Encoding, Everything, Shot, Signs, Subsets
from fwi.gradient.probes import POWER
from fwi.gradient.replay import Method
from fwi.inversion.grouping import Grouping
from fwi.inversion.jobs import GradientJob, TraceJob
from fwi.inversion.layout import Arrangement, LevelPlan
from fwi.inversion.level_data import LevelData
from fwi.inversion.near_field import near_field_errors
from fwi.inversion.objective import Objective
from fwi.inversion.preconditioner import Preconditioner
from fwi.inversion.predictions import prediction_of
from fwi.inversion.settings import PROXIMAL_REGULARISERS, Settings
from fwi.inversion.unknowns import default_bounds
from fwi.inversion.workers import Workers, gigabytes
from fwi.model.medium import Medium
from fwi.model.scan import Scan
from fwi.optimize import regularisers
from fwi.optimize.base import Optimiser, Problem
from fwi.optimize.first_order import DualAveraging, Sgd, WeightedDualAveraging
from fwi.optimize.lbfgsb import Lbfgsb
from fwi.optimize.slbfgs import StochasticLbfgs
from fwi.scanner.coverage import has_blind_spots
from fwi.scanner.pairs import MOST_PAIRS, drawn
from fwi.scanner.preparation import Prepared
from fwi.scanner.refinement import Prediction
from fwi.signal.band import spread
from fwi.wave.clock import Clock
from fwi.wave.solver import Setup

log = logging.getLogger(__name__)

_FIRST_STEP = 10.0  # m/s
_SHARPENING = 1.5
_BLIND_WEIGHT = 3.0
_LEAST_NOISE = 0.03
_MOST_COMPARED = 4e6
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


def _prior_factor(prepared: Prepared) -> float:
    """Blind spots let errors pass for signal.

    Beside spectra and in 3D the prior is strong already, and more of it would cost contrast.
    """
    is_weak = prepared.scan.ndim == 2 and prepared.scan.spectra is None
    return _BLIND_WEIGHT if is_weak and has_blind_spots(prepared) else 1.0


class Stage:
    def __init__(
        self, prepared: Prepared, settings: Settings, plan: LevelPlan, index: int, workers: Workers
    ) -> None:
        self.plan, self._settings, self._workers = plan, settings, workers
        scan, level, unknowns = prepared.scan, plan.level, plan.unknowns
        self._arrangement = plan.arrange(workers, gradient_methods(plan, settings), settings.layer)
        clock = Clock.between(plan.time, plan.domain, *plan.data.passband)
        heard = plan.data.heard([Shot.single(int(plan.data.usable.any(axis=1).argmax()))])
        self._setup = setup = Setup(
            plan.domain, plan.physics, clock, scan.bare, heard if plan.data.is_sparse else None
        )
        data = plan.data
        near = near_field_errors(scan, data.sources, data.time, data.passband, plan.domain)
        near = {s: (r[data.usable[s, r]], v[data.usable[s, r]]) for s, (r, v) in near.items()}
        self._measured = data = data.plus(near)
        grouping = None
        if not level.single_emitters:
            estimates = level.evaluations * min(level.batch, max(2, workers.count))
            grouping = Grouping.of(prepared, settings.processing.gaps, estimates)
        if grouping and grouping.filled is not None:
            data = self._filled(data, grouping.filled)
        data = data.in_memory() if plan.holds_data(workers) else data
        live = np.flatnonzero(data.usable.any(axis=1))
        measured = [
            np.sum(data.traces.rows(shot)[plan.data.usable[shot, data.usable[shot]]] ** 2)
            for shot in live[spread(len(live), 16)].tolist()
        ]
        self._energy = len(live) * np.mean(measured) / 2
        self._earlier: list[float] = []
        encoding = self._encoding(data, grouping)
        self.job = GradientJob(
            setup, unknowns, data, self._misfit(data), self._arrangement.strategy
        )
        self._install(encoding)
        self.objective = Objective(
            workers,
            unknowns,
            encoding,
            level.batch,
            (settings.seed, index),
            _REGULARISERS[settings.regulariser],
            settings.weight * _prior_factor(prepared),
            data.size,
            self._most_noise(prepared),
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
            return self._earlier + np.sqrt(values / self._energy).tolist()
        return self._earlier + (values / (values[:1] + 1e-300)).tolist()

    def prediction(self, most: int, medium: Medium | None = None) -> Prediction:
        """For at most so many shots, from all over the scan. It ends the level."""
        data, scan = self._measured, self._setup.scan
        live, sampled = np.flatnonzero(data.usable.any(axis=1)), np.zeros_like(data.usable)
        shots = live[spread(len(live), most)]
        sampled[shots] = data.usable[shots]
        values = data.traces.shape[2] * scan.firing.emitters.shape[1]
        chosen = drawn(scan, sampled, min(MOST_PAIRS, _MOST_COMPARED / values))
        predicted = self._predicted(medium or self.medium, chosen)
        return prediction_of(data, scan, chosen, predicted, 1 / self.plan.unknowns.frequency)

    def state(self) -> dict[str, Any]:
        objective = {"misfits": list(self.objective.misfits), "solves": self.objective.solves}
        return {"optimiser": self.optimiser.state(), "earlier": self._earlier, **objective}

    def restore(self, state: dict[str, Any]) -> None:
        self.optimiser.restore(state["optimiser"])
        self.objective.misfits, self.objective.solves = state["misfits"], state["solves"]
        self._earlier = state["earlier"]

    def take_over(self, record: dict[str, Any]) -> None:
        """Count the work of a level that began under another calibration, and so another grid."""
        self.optimiser.evaluations, self._earlier = record["evaluations"], record["residuals"]
        self.objective.solves = record["wave_solves"]

    def _most_noise(self, prepared: Prepared) -> float:
        """Spectra have so few values that their first misfit would hold the image at water."""
        floor, is_squares = prepared.survey.floor, self.plan.level.misfit == "least_squares"
        if prepared.scan.spectra is None or floor is None or not is_squares:
            return np.inf
        return float(max(floor, _LEAST_NOISE) ** 2 * self._energy)

    def _predicted(self, medium: Medium, wanted: np.ndarray) -> Iterator[np.ndarray]:
        job = TraceJob(self._setup, medium, self.plan.data.sources, wanted)
        self._workers.install(job, self._arrangement.layout)
        return self._workers.map(None, np.flatnonzero(wanted.any(axis=1)).tolist())

    def _filled(self, data: LevelData, live: np.ndarray) -> LevelData:
        gaps, unknowns = live & ~data.usable, self.plan.unknowns
        predicted = self._predicted(unknowns.medium(unknowns.start()), gaps)
        shots = np.flatnonzero(gaps.any(axis=1)).tolist()
        fills = {shot: (np.flatnonzero(gaps[shot]), rows) for shot, rows in zip(shots, predicted)}
        return data.plus(fills, live)

    def _encoding(self, data: LevelData, grouping: Grouping | None) -> Encoding:
        settings, shots = self._settings, np.flatnonzero(data.usable.any(axis=1))
        if settings.optimiser == "lbfgsb":
            return Everything(shots)
        if grouping is None:
            if settings.encoding != "subsets":
                cause = (
                    "A gate" if data.closing is not None else f"The {self.plan.level.misfit} misfit"
                )
                log.info("%s is not valid under source encoding: using subsets.", cause)
            return Subsets(shots)
        if settings.encoding == "delayed" and not self.plan.delay:
            log.info("Delays need whole records in time: encoding by signs alone.")
        if len(grouping.groups) > 1:
            log.info("Shots differ in their receivers: firing %d groups.", len(grouping.groups))
        return Signs(grouping.groups, self.plan.delay)

    def _misfit(self, data: LevelData) -> misfits.Misfit:
        mean_square = 2 * self._energy / data.size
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
        bounds = default_bounds(scan.water) | settings.bounds
        lower, upper = unknowns.bounds(bounds)
        # Bounds that are far wider than soft tissue needs announce a contrast to match.
        low, high = bounds["sound_speed"]
        first_step = _FIRST_STEP * max(1.0, 2 * (scan.water / low - scan.water / high))
        problem = Problem(objective, lower, upper, first_step=first_step, value=objective.value)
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
