"""A whole photoacoustic reconstruction: of the pressure, of the optics, or of both in turn."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fwi.calibration.findings import Findings
from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.photoacoustic import OpticalImage, Recording
from fwi.core.traces import Comparison
from fwi.errors import InputError, under
from fwi.light.propagation.light import Light
from fwi.parallel.workers import Workers
from fwi.photoacoustics import inputs, methods, unmixing
from fwi.photoacoustics.acoustics import Waves
from fwi.photoacoustics.coefficients import CoefficientModel, Observed, Pressures
from fwi.photoacoustics.pressure import PressureModel
from fwi.photoacoustics.settings import Photoacoustic
from fwi.photoacoustics.setup import Setup
from fwi.photoacoustics.shells import Shells
from fwi.solve.base import Optimiser
from fwi.solve.first_order import Fista
from fwi.solve.stored_state import restore_stored


@dataclass(frozen=True, eq=False)
class State:
    """Where a reconstruction stands between two iterations."""

    image: OpticalImage
    residuals: dict[str, list[float]]
    """The residual's norm over the data's, for each stage and iteration."""
    optimisers: dict[str, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What a checkpoint holds. Only a run that has ended has a comparison."""

    state: State
    comparison: Comparison | None = None
    findings: Findings = field(default_factory=Findings)
    warnings: list[str] = field(default_factory=list)


class PhotoacousticReconstruction:
    """The stages of a reconstruction, each of which is a forward model, a problem and an optimiser.

    Whoever iterates over `run` may stop between iterations, keep `state`, and go on later.

    Attributes:
        stages: The number of iterations of each stage, by name.
        state: Where the run stands.
        findings: What the calibration has found.
        warnings: The doubts about the recording and its image.
    """

    def __init__(
        self, recording: Recording, medium: Medium | None, section: Photoacoustic, workers: Workers
    ) -> None:
        if section.unmix and (why := unmixing.why_not(recording.wavelengths, recording.frames)):
            raise InputError(f"unmix: {why}")
        self._setup = setup = Setup(recording, medium, section, workers)
        self._section, self._options = section, setup.options
        self.findings, self.warnings = setup.findings, [*setup.warnings]
        self._frames = {"pressure": recording.groups[0]}
        for index, group in enumerate(recording.groups[1:], 1):
            self._frames[f"pressure {index}"] = group
        self.stages: dict[str, int] = {}
        if setup.method in ("iterative", "two_stage"):
            count = self._options.iterations if setup.method == "iterative" else None
            self.stages = dict.fromkeys(self._frames, count or methods.PRESSURE_ITERATIONS)
        if setup.has_light:
            self.stages["optics"] = self._options.iterations or methods.UPDATES[self.grid.ndim]
        self.state = State(OpticalImage(self.grid), {}, {})
        self._comparison: Comparison | None = None

    @property
    def grid(self) -> Grid:
        return self._setup.grid

    @property
    def waves(self) -> Waves | Shells:
        return self._setup.waves

    @property
    def has_light(self) -> bool:
        return self._setup.has_light

    @property
    def light(self) -> Light:
        return self._setup.light

    @property
    def jacobians(self) -> int:
        """The largest number of products with the light's Jacobian and its transpose."""
        inner = self._options.inner or methods.INNER_ITERATIONS[self.grid.ndim]
        return self.stages.get("optics", 0) * (inner + 3)

    @property
    def solves(self) -> int:
        """The largest number of solves of the wave equation."""
        gradients = self.stages.get("pressure", self.jacobians)
        return 2 * len(self._setup.ideal.usable) * (1 + gradients)

    def restore(self, state: State) -> None:
        """Go on from a saved state, on that state's grid."""
        self._setup.keep_grid(state.image.grid)
        self.state = state

    def snapshot(self) -> Snapshot:
        """Return what a checkpoint holds."""
        return Snapshot(self.state, self._comparison, self.findings, self.warnings)

    def run(self) -> Iterator[str]:
        """Take the iterations that are left, and yield the stage's name after each."""
        if "pressure" in self.stages or not self.has_light:
            for stage, flashes in self._frames.items():
                yield from self._find_pressure(stage, flashes)
        if self.has_light:
            yield from self._find_coefficients()

    def conclude(self) -> None:
        """Compare the first flash's traces with those that the image predicts, and unmix."""
        image, recording = self.state.image, self._setup.ideal.recording
        assert image.initial_pressure is not None
        first = self._frames["pressure"]
        data = self._setup.data(first)
        predicted = data.apply(image.initial_pressure[first].astype(float))
        self._comparison = Comparison(
            data.traces[0], predicted[0], 4 * data.time.step, data.time.times
        )
        colours, keys, fluence = recording.wavelengths, self._section.unmix, None
        if colours is None or len(set(colours)) < 2:
            return
        if why := unmixing.why_not(colours, recording.frames):
            return self.warnings.append(f"The wavelengths are not unmixed, since {why}.")
        if keys and keys.fluence:
            outline = inputs.outline(self._section, image.grid.ndim)
            lighting = unmixing.usual_lighting(recording, image, outline)
            with under("photoacoustic"):
                fluence = unmixing.fluence_of(
                    image.grid, lighting, colours, keys.tissue, self._section.light
                )
        self.warnings += unmixing.doubts(colours)
        self.state = replace(self.state, image=unmixing.unmixed(image, fluence))

    def _find_pressure(self, stage: str, flashes: np.ndarray) -> Iterator[str]:
        """Image one frame. Of a stack, only the frame under way keeps its optimiser."""
        done, is_alone = len(self.state.residuals.get(stage, [])), len(self._frames) == 1
        if done >= self.stages.get(stage, 1):
            return
        model = PressureModel(self._setup.data(flashes), self._setup.no_pressure(flashes))
        if not self.stages:
            return self._show(flashes, model.time_reversal())
        problem = methods.pressure_problem(model, self._options)
        optimiser = Fista(problem)
        if stage in self.state.optimisers:
            restore_stored(optimiser, self.state.optimisers[stage])
        elif done and (so_far := self.state.image.initial_pressure) is not None:
            x = so_far[flashes].astype(float)
            restore_stored(optimiser, {"x": x, "ahead": x, "iteration": done})
        while optimiser.iteration < self.stages[stage]:
            optimiser.update()
            self._record(stage, optimiser, problem.misfits[-1], model.observed)
            is_last = optimiser.iteration == self.stages[stage]
            if is_alone or is_last or self.state.image.initial_pressure is None:
                self._show(flashes, optimiser.image)
            if is_last and not is_alone:
                self.state = replace(self.state, optimisers={})
            yield stage

    def _find_coefficients(self) -> Iterator[str]:
        setup, flashes = self._setup, self._frames["pressure"]
        observed: Observed
        if "pressure" in self.stages:
            pressures = self.state.optimisers["pressure"]["x"]
            observed = Pressures(pressures.reshape(len(flashes), *self.grid.shape))
        else:
            observed = setup.data(flashes)
        model = CoefficientModel(setup.light, observed, setup.uniform_tissue(), self._section.gain)
        optimiser = methods.coefficient_optimiser(model, self._options)
        if "optics" in self.state.optimisers:
            restore_stored(optimiser, self.state.optimisers["optics"])
        while optimiser.iteration < self.stages["optics"]:
            optimiser.update()
            self._record("optics", optimiser, optimiser.value, model.observed)
            tissue = optimiser.image
            self._show(flashes, replace(tissue, initial_pressure=model.initial_pressure(tissue)))
            yield "optics"

    def _record(self, stage: str, optimiser: Optimiser, misfit: float, data: np.ndarray) -> None:
        state, residual = self.state, float(np.sqrt(2 * misfit / np.sum(data**2)))
        self.state = replace(
            state,
            residuals=state.residuals | {stage: [*state.residuals.get(stage, []), residual]},
            optimisers=state.optimisers | {stage: optimiser.state()},
        )

    def _show(self, flashes: np.ndarray, image: OpticalImage) -> None:
        """Put the image of these flashes into the state's, beside the other frames."""
        recording, pressures = self._setup.ideal.recording, image.initial_pressure
        if len(self._frames) > 1:
            pressures = np.zeros((len(recording.traces), *self.grid.shape), np.float32)
            if self.state.image.initial_pressure is not None:
                pressures[:] = self.state.image.initial_pressure
            pressures[flashes] = image.initial_pressure
        labels: dict[str, Any] = {"wavelengths": recording.wavelengths, "frames": recording.frames}
        self.state = replace(self.state, image=replace(image, initial_pressure=pressures, **labels))
