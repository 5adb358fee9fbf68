"""A whole optical reconstruction: the forward model, a problem, and the optimiser that is named."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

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
from fwi.light.simulation import Simulation
from fwi.solve.priors import Prior, SmoothedTotalVariation
from fwi.solve.problem import Problem
from fwi.solve.stored_state import restore_stored

__all__ = ["OpticalReconstruction", "Setting", "Simulation", "Snapshot", "State"]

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
    warnings: list[str] = field(default_factory=list)
    fit: dict[str, Any] = field(default_factory=dict)
    """Once the run has ended, this holds each measurement's distance, and its logarithm over the
    start's light as measured and as predicted."""


class OpticalReconstruction:
    """The reconstruction that the config's `optical` asks for.

    Whoever iterates over `run` may stop between iterations, keep `snapshot`, and go on later.
    """

    def __init__(self, scan: OpticalScan, section: Optical, threads: int, memory: float) -> None:
        self.setting, self._section = Setting(scan, section, None, threads, memory), section
        self.method = _METHODS[section.method]
        self.iterations = section.iterations or self.method.ITERATIONS
        self.state = State(self.setting.canvas.image(self.setting.start_pixels), [], {})
        self.warnings, self._fit = self.setting.warnings(self.setting.start), dict[str, Any]()

    def take(self, scan: OpticalScan) -> None:
        """Take the measurements, which a simulation has only now, and screen them."""
        self.setting.scan = scan
        self._model = LightModel(self.setting)
        self.misfit, self.warnings = self._model.comparison, self._model.warnings

    def snapshot(self) -> Snapshot:
        """Return what a checkpoint holds."""
        return Snapshot(self.state, [*self._section.unknowns], self.warnings, self._fit)

    @property
    def done(self) -> int:
        """The number of iterations so far."""
        return max(len(self.state.residuals) - 1, 0)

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
        self.warnings = [*self.warnings, *verdict.of_image(at, at.x, self.state.residuals[0])]
        distances = np.broadcast_to(misfit.instrument.distances[..., None], misfit.used.shape)
        self._fit = {
            "distances": distances[misfit.used],
            "measured": np.log(misfit.data / misfit.of_start),
            "predicted": np.log(at.readings / misfit.of_start),
        }
