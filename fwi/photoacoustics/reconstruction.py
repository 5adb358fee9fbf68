"""A whole photoacoustic reconstruction: of the pressure, of the optics, or of both in turn."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fwi.calibration.summary import CalibrationSummary, log_calibration, sentences
from fwi.core.computation import Computation, Estimate, Progress, Steps
from fwi.core.findings import Finding, FindingKind
from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.photoacoustic import OpticalImage, Recording
from fwi.core.traces import Comparison
from fwi.errors import InputError, under
from fwi.parallel.workers import Workers
from fwi.photoacoustics import forecast, inputs, methods, unmixing
from fwi.photoacoustics.coefficients import CoefficientModel, Observed, Pressures
from fwi.photoacoustics.pressure import PressureModel
from fwi.photoacoustics.settings import Photoacoustic
from fwi.photoacoustics.setup import Setup
from fwi.solve.base import Optimiser
from fwi.solve.first_order import Fista
from fwi.solve.stored_state import restore_stored

log = logging.getLogger(__name__)

_MOST_RESIDUAL = 0.6
POOR_FIT = FindingKind(
    "poor_photoacoustic_fit",
    message="The image leaves {left:.0f} % of the data unexplained.",
    remedy="Check the traces' polarity, the water speed, scan.start, the positions and the box, "
    "unless the data are that noisy.",
    meaning="Over 60 % of the data are left. The box must hold all the sources.",
)


@dataclass(frozen=True, eq=False)
class State:
    """Where a reconstruction stands between two iterations."""

    image: OpticalImage
    residuals: dict[str, list[float]]
    """The residual's norm over the data's, for each stage and iteration."""
    optimisers: dict[str, dict[str, Any]]

    def judge_fit(self) -> list[Finding]:
        """Judge the last residual of each stage that has had three iterations."""
        left = max((values[-1] for values in self.residuals.values() if values[2:]), default=0)
        return [POOR_FIT(left=100 * left)] if left > _MOST_RESIDUAL else []


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What a checkpoint holds. Only a run that has ended has a comparison."""

    state: State
    comparison: Comparison | None = None
    calibration: CalibrationSummary = field(
        default_factory=CalibrationSummary, metadata={"alias": "findings"}
    )


class PhotoacousticReconstruction(Computation):
    """The stages of a reconstruction, each of which is a forward model, a problem and an optimiser.

    Attributes:
        stages: The number of iterations of each stage, by name.
        state: Where the run stands.
        has_light: Whether it finds optical coefficients.
    """

    def __init__(
        self, recording: Recording, medium: Medium | None, section: Photoacoustic, workers: Workers
    ) -> None:
        if section.unmix and (why := unmixing.why_not(recording.wavelengths, recording.frames)):
            raise InputError(f"unmix: {why}")
        self._setup = setup = Setup(recording, medium, section, workers)
        self._section, self._options = section, setup.options
        self._recording, self._workers = recording, workers
        self._findings, self.has_light = [*setup.findings], setup.has_light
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
    def scan(self) -> Recording:
        return self._recording

    @property
    def findings(self) -> list[Finding]:
        return self._findings

    @property
    def share_done(self) -> float:
        return sum(map(len, self.state.residuals.values())) / (sum(self.stages.values()) or 1)

    @property
    def is_complete(self) -> bool:
        """Time reversal has no stages, and so it has no iterations to add."""
        return self.share_done >= 1 or not self.stages

    def forecast(self) -> Iterator[Estimate | str]:
        yield from sentences(self._setup.calibration)
        yield from forecast.estimates(self._setup, self.stages, self._workers)

    def restore(self, snapshot: Snapshot, was_finished: bool) -> None:
        """Go on from a saved state, on that state's grid."""
        self._setup.keep_grid(snapshot.state.image.grid)
        self.state = snapshot.state

    def snapshot(self) -> Snapshot:
        return Snapshot(self.state, self._comparison, self._setup.calibration)

    def steps(self) -> Steps:
        log_calibration(self._setup.calibration)
        cells = " x ".join(map(str, self.grid.shape))
        log.info("Reconstructing %s cells of %.3g mm.", cells, 1e3 * self.grid.spacing[0])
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
            self._findings.append(unmixing.NOT_UNMIXED(why=why))
            return
        if keys and keys.fluence:
            outline = inputs.outline(self._section, image.grid.ndim)
            lighting = unmixing.usual_lighting(recording, image, outline)
            with under("photoacoustic"):
                fluence = unmixing.fluence_of(
                    image.grid, lighting, colours, keys.tissue, self._section.light
                )
        self._findings += unmixing.doubts(colours)
        self.state = replace(self.state, image=unmixing.unmixed(image, fluence))

    def _find_pressure(self, stage: str, flashes: np.ndarray) -> Steps:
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
            yield self._progress(stage)

    def _find_coefficients(self) -> Steps:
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
            yield self._progress("optics")

    def _progress(self, stage: str) -> Progress:
        residuals, index = self.state.residuals[stage], list(self.stages).index(stage)
        note = f"{stage}, residual {residuals[-1]:.3g}"
        return Progress(note, self.state.image, index, len(residuals), residuals[-1])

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
