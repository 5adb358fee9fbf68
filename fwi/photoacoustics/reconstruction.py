"""A whole photoacoustic reconstruction: of the pressure, of the optics, or of both in turn."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fwi.model.medium import Medium
from fwi.model.photoacoustic import OpticalImage, Recording
from fwi.model.traces import Comparison
from fwi.optics.light import diffusion_model
from fwi.optimize.base import Optimiser
from fwi.optimize.least_squares import Admm, InteriorPoint, LaggedDiffusivity
from fwi.parallel.workers import Workers
from fwi.photoacoustics.coefficients import Coefficients, Observed, Pressures
from fwi.photoacoustics.data import Data, default_spacing, waves_to_reconstruct
from fwi.photoacoustics.pressure import pressure_optimiser
from fwi.photoacoustics.settings import Reconstruct

_PRESSURE_ITERATIONS = 40
# By dimensions: updates of the optical coefficients, and Jacobians in each.
_OPTICAL_ITERATIONS = {2: (12, 24), 3: (7, 12)}
# The prior's mean slope per cell, in the logarithms of absorption and of diffusion.
_SLOPES = np.array([0.035, 0.07])
# At first the residual is not noise, so absorption is let go. Diffusion is held, or it would take
# up the errors of absorption for good. These factors ease to one over some updates.
_FIRST_WEIGHTS, _EASING = np.array([0.2, 100.0]), 6


@dataclass(frozen=True, eq=False)
class State:
    image: OpticalImage
    residuals: dict[str, list[float]]
    """Per stage and iteration: the residual's norm over the data's."""
    optimisers: dict[str, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What a checkpoint holds. Only a run that has ended has a comparison."""

    state: State
    comparison: Comparison | None = None


class PhotoacousticReconstruction:
    """Whoever iterates over `run` may stop between iterations, keep `state`, and go on later."""

    def __init__(
        self,
        recording: Recording,
        medium: Medium,
        options: Reconstruct,
        gain: float,
        workers: Workers,
    ) -> None:
        self._gain = gain
        self._recording, self._options, self._workers = recording, options, workers
        self._band = options.band or (0, np.inf)
        spacing = options.spacing or default_spacing(recording, self._band[1])
        self.waves = waves_to_reconstruct(recording, medium, spacing, workers)
        grid = self.waves.grid
        method = options.method or ("iterative" if recording.lit is None else "lagged_diffusivity")
        updates, inner = _OPTICAL_ITERATIONS[grid.ndim]
        self._inner = options.inner or inner
        self.stages: dict[str, int] = {}
        """The iterations of each."""
        if method in ("iterative", "two_stage"):
            self.stages["pressure"] = _PRESSURE_ITERATIONS
        if method not in ("iterative", "time_reversal"):
            self.stages["optics"], self._light = updates, diffusion_model(grid, recording.lit)
        if options.iterations and self.stages:
            self.stages[list(self.stages)[-1]] = options.iterations
        self.state = State(OpticalImage(grid), {}, {})

    @property
    def solves(self) -> int:
        """Of the wave equation, at most."""
        direct = self.stages.get("optics", 0) * (self._inner + 3) * ("pressure" not in self.stages)
        return 2 * len(self._recording.traces) * (1 + self.stages.get("pressure", 0) + direct)

    def run(self) -> Iterator[str]:
        """Yields the stage after each iteration."""
        self.data = data = Data.of(self._recording, self.waves, self._band, self._workers)
        observed: Observed = data
        if not self.stages:
            self._show(data.acoustics.time_reversal(data.traces))
        if "pressure" in self.stages:
            optimiser = pressure_optimiser(data, self._options.weight)
            for pressures in self._iterate("pressure", optimiser, data):
                self._show(pressures)
                yield "pressure"
            observed = Pressures(optimiser.x)
        if "optics" in self.stages:
            start = self._options.start.absorption, self._options.start.diffusion
            model = Coefficients(self._light, observed, start, self._gain)
            for x in self._iterate("optics", self._optical_optimiser(model), observed):
                values = model.values(x)
                self._show(model.gain * self._light(values).energy, *values)
                yield "optics"

    def comparison(self) -> Comparison:
        """The first flash's traces, as measured and as the image predicts them, after `run`."""
        data, pressures = self.data, self.state.image.initial_pressure
        assert pressures is not None
        return Comparison(
            data.traces[0], data.apply(pressures)[0], 4 * data.time.step, data.time.times
        )

    def _show(self, *maps: np.ndarray) -> None:
        self.state = replace(self.state, image=OpticalImage(self.waves.grid, *maps))

    def _iterate(self, stage: str, optimiser: Optimiser, fitted: Observed) -> Iterator[np.ndarray]:
        if stage in self.state.optimisers:
            optimiser.restore(self.state.optimisers[stage])
        while optimiser.iteration < self.stages[stage]:
            optimiser.update()
            state, residual = self.state, np.sqrt(2 * optimiser.value / np.sum(fitted.traces**2))
            self.state = replace(
                state,
                residuals=state.residuals
                | {stage: [*state.residuals.get(stage, []), float(residual)]},
                optimisers=state.optimisers | {stage: optimiser.state()},
            )
            yield optimiser.x

    def _optical_optimiser(self, model: Coefficients) -> Optimiser:
        from fwi.optics.elliptic import solver  # an extra, which the light has shown to be there

        grid, options = self.waves.grid, self._options

        def weights(update: int) -> np.ndarray:
            return options.weight / _SLOPES * _FIRST_WEIGHTS ** max(1 - update / _EASING, 0)

        shared = model, np.zeros((2, *grid.shape)), weights, self._inner
        if options.method == "admm":
            return Admm(*shared)
        kind = InteriorPoint if options.method == "interior_point" else LaggedDiffusivity
        return kind(*shared, partial(solver, ndim=grid.ndim, exact=False))
