"""A whole optical reconstruction: the forward model, a problem, and the optimiser that is named."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwi.core.computation import Computation, Estimate, Progress, Steps
from fwi.core.findings import Finding
from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import OpticalImage
from fwi.light import verdict
from fwi.light.baselines.bfgs import Bfgs
from fwi.light.baselines.full_space import FullSpace
from fwi.light.baselines.line_search_free import LineSearchFree
from fwi.light.lbfgs import OpticalLbfgs
from fwi.light.operator import LightModel
from fwi.light.quasi_newton import QuasiNewton
from fwi.light.settings import Optical
from fwi.light.setup import Setting
from fwi.solve.priors import Prior, SmoothedTotalVariation
from fwi.solve.problem import Problem
from fwi.solve.stored_state import restore_stored

log = logging.getLogger(__name__)

# Setting up the linearised problem takes about so many seconds.
_SET_UP_SECONDS = 3.0
_METHODS: dict[str, type[QuasiNewton]] = {
    "lbfgs": OpticalLbfgs,
    "bfgs": Bfgs,
    "line_search_free": LineSearchFree,
    "full_space": FullSpace,
}


@dataclass(frozen=True, eq=False)
class State:
    """Where a reconstruction stands between two iterations."""

    image: OpticalImage
    residuals: list[float]
    """The root mean square of the logarithms' errors, at the start and after each iteration."""
    optimiser: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What a checkpoint holds."""

    state: State
    parameters: list[str]
    fit: dict[str, Any] = field(default_factory=dict)
    """Once the run has ended, this holds each measurement's distance, and its logarithm over the
    start's light as measured and as predicted."""


class OpticalReconstruction(Computation):
    """The reconstruction that the config's `optical` asks for.

    Its forecast needs only the optodes. Its steps need `take` to have been called.
    """

    def __init__(self, scan: OpticalScan, section: Optical, threads: int, memory: float) -> None:
        self.setting, self._section = Setting(scan, section, None, threads, memory), section
        self.method = _METHODS[section.method]
        self.iterations = section.iterations or self.method.ITERATIONS
        self.state = State(self.setting.canvas.image(self.setting.start_pixels), [], {})
        self._findings, self._fit = self.setting.judge(self.setting.start), dict[str, Any]()

    def take(self, scan: OpticalScan) -> None:
        """Take the measurements, and screen them. That solves for the start's light."""
        self.setting.scan = scan
        self._model = LightModel(self.setting)
        self.misfit, self._findings = self._model.comparison, self._model.findings

    @property
    def scan(self) -> OpticalScan:
        return self.setting.scan

    @property
    def findings(self) -> list[Finding]:
        return self._findings

    @property
    def share_done(self) -> float:
        return self.done / self.iterations

    @property
    def done(self) -> int:
        """The number of iterations so far."""
        return max(len(self.state.residuals) - 1, 0)

    def forecast(self) -> Iterator[Estimate | str]:
        seconds = (1 + self.iterations * self.method.SOLVES) * self.setting.time_solve()
        yield Estimate("reconstruct", _SET_UP_SECONDS + seconds, memory=self.setting.memory)
        yield self.setting.describe("reconstruct")

    def snapshot(self) -> Snapshot:
        return Snapshot(self.state, [*self._section.unknowns], self._fit)

    def restore(self, snapshot: Snapshot, was_finished: bool) -> None:
        self.state = snapshot.state

    def steps(self) -> Steps:
        used, others = self.misfit.used, ""
        if not used.all():
            others = " The others are missing, outliers, or too near their source."
        log.info("%s", self.setting.describe("reconstruct"))
        log.info("Using %d of %d measurements.%s", used.sum(), used.size, others)
        for _ in self.run():
            left = self.state.residuals[-1]
            note = f"the light is {100 * left:.2g} % off"
            yield Progress(note, self.state.image, 0, self.done, left)

    def run(self) -> Iterator[None]:
        """Take the iterations that are left, and yield after each."""
        section = self._section
        prior = section.weight * Prior.of(section.regulariser or SmoothedTotalVariation())
        self._optimiser = optimiser = self.method(Problem(self._model, prior=prior))
        if self.state.optimiser:
            restore_stored(optimiser, self.state.optimiser)
        while optimiser.iteration < self.iterations:
            residuals = self.state.residuals or [verdict.left(optimiser.at)]
            optimiser.update()
            image = self.setting.canvas.image(self.setting.pixels_of(optimiser.image))
            self.state = State(image, [*residuals, verdict.left(optimiser.at)], optimiser.state())
            yield

    def conclude(self) -> None:
        """Judge the image, and keep its fit for the report."""
        at, misfit = self._optimiser.at, self.misfit
        self._findings = [*self._findings, *verdict.of_image(at, at.x, self.state.residuals[0])]
        distances = np.broadcast_to(misfit.instrument.distances[..., None], misfit.used.shape)
        self._fit = {
            "distances": distances[misfit.used],
            "measured": np.log(misfit.data / misfit.of_start),
            "predicted": np.log(at.readings / misfit.of_start),
        }
