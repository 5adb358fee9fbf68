"""A whole photoacoustic reconstruction: of the pressure, of the optics, or of both in turn."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fwi.calibration.findings import Findings
from fwi.calibration.flashes import Ideal
from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.photoacoustic import OpticalImage, Recording, cells_of
from fwi.core.traces import Comparison
from fwi.errors import InputError, under
from fwi.light.propagation.light import Remembering, light_model
from fwi.parallel.workers import Workers
from fwi.photoacoustics import inputs, unmixing
from fwi.photoacoustics.coefficients import Coefficients, Observed, Pressures
from fwi.photoacoustics.data import Data, waves_to_reconstruct
from fwi.photoacoustics.optical import ITERATIONS, optical_optimiser
from fwi.photoacoustics.preparation import prepare
from fwi.photoacoustics.pressure import pressure_optimiser
from fwi.photoacoustics.resolution import default_spacing
from fwi.photoacoustics.settings import Photoacoustic, Reconstruct
from fwi.solve.base import Optimiser

_PRESSURE_ITERATIONS = 40
_REFINEMENT, _MARGIN = 1.5, 2
# In wavelengths across the box. Below it, the thin boundary of a 3D solver errs by more than the
# diffusion coefficient changes the traces.
_LOWEST_WAVES = 2.0
_CUT = (
    "The outline reaches beyond the box. The light is modelled as if the tissue ended there, "
    "so the "
    "coefficients near that edge are wrong. Widen photoacoustic.box."
)
_OF_PRESSURE = ("iterative", "time_reversal")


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
    findings: Findings = field(default_factory=Findings)
    warnings: list[str] = field(default_factory=list)


def _method(recording: Recording, options: Reconstruct) -> str:
    colours = recording.wavelengths
    is_one = len(recording.groups) == 1 and (colours is None or len(set(colours)) == 1)
    method = options.method or ("lagged_diffusivity" if recording.light and is_one else "iterative")
    if method not in _OF_PRESSURE and not is_one:
        raise InputError(
            f"{method} finds the coefficients of one wavelength and one frame: choose them with "
            "scan.wavelengths and scan.frames"
        )
    for key, owner in (("rounds", "interior_point"), ("data_multiplier", "admm")):
        if method != owner and getattr(options, key) != getattr(Reconstruct, key):
            raise InputError(f"`{key}` needs `method: {owner}`")
    return method


class PhotoacousticReconstruction:
    """Whoever iterates over `run` may stop between iterations, keep `state`, and go on later."""

    def __init__(
        self, recording: Recording, medium: Medium | None, section: Photoacoustic, workers: Workers
    ) -> None:
        options = section.reconstruct or Reconstruct()
        self._section, self._options, self._medium, self._workers = (
            section,
            options,
            medium,
            workers,
        )
        method, self._band = _method(recording, options), options.band or (0, np.inf)
        self.has_light = method not in _OF_PRESSURE
        if section.unmix and (why := unmixing.why_not(recording.wavelengths, recording.frames)):
            raise InputError(f"unmix: {why}")
        self.findings, self.warnings, spacing = Findings(), list[str](), options.spacing
        if recording.traces.any() or not section.simulate:
            is_given = bool(section.simulate or getattr(section.scan, "water_speed", None))
            found = prepare(recording, medium, is_given, self.has_light, workers.device)
            self.ideal, self.findings, self.warnings = found.ideal, found.findings, found.warnings
            spacing = spacing or default_spacing(
                self.ideal, self._band[1], medium is None, self.has_light
            )
        else:  # it is yet to be simulated
            self.ideal = Ideal(recording, np.ones(recording.traces.shape[:2], bool))
            spacing = spacing or section.simulate.spacing
        is_direct = self.has_light and method != "two_stage"
        if options.refinement and not is_direct:
            raise InputError(f"`refinement` does not apply to the method {method}")
        refinement = options.refinement or (_REFINEMENT if is_direct and not options.spacing else 1)
        self._take_grid(cells_of(recording.box, spacing), refinement)
        if is_direct and medium and self.grid.ndim == 3 and not options.band:
            side = np.ptp(recording.box, axis=0).max()
            self._band = _LOWEST_WAVES * self.waves.water_speed / side, np.inf

        if self.has_light and recording.lighting and (outline := recording.lighting.outline):
            beyond = np.subtract(outline.grid.box_of(outline.depth > 0), recording.box) * [
                [-1],
                [1],
            ]
            self.warnings += [_CUT] * bool(beyond.max() > 2 * spacing)

        self._frames = {"pressure": recording.groups[0]}
        for index, group in enumerate(recording.groups[1:], 1):
            self._frames[f"pressure {index}"] = group
        self.stages: dict[str, int] = {}
        """The iterations of each."""
        if method in ("iterative", "two_stage"):
            count = options.iterations if method == "iterative" else None
            self.stages = dict.fromkeys(self._frames, count or _PRESSURE_ITERATIONS)
        if self.has_light:
            self.stages["optics"] = options.iterations or ITERATIONS[self.grid.ndim][0]
        self.state = State(OpticalImage(self.grid), {}, {})
        self._comparison: Comparison | None = None

    def _take_grid(self, grid: Grid, refinement: float = 1) -> None:
        recording, coarse = self.ideal.recording, grid
        if refinement > 1:
            coarse = grid.grown_to([count + 2 * _MARGIN for count in grid.shape])
            grid = cells_of(recording.box, grid.spacing[0] / refinement)
        self.grid = grid
        self.waves = waves_to_reconstruct(recording, self._medium, coarse, self._workers)
        if self.has_light:
            self.light = Remembering(light_model(self._section.light, grid, recording.light))

    def restore(self, state: State) -> None:
        """A saved run keeps its grid, whatever the default has become."""
        if (grid := state.image.grid) != self.grid:
            box = grid.box[0] - grid.spacing[0] / 2, grid.box[1] + grid.spacing[0] / 2
            self.ideal = replace(self.ideal, recording=replace(self.ideal.recording, box=box))
            self._take_grid(grid)
        self.state = state

    def snapshot(self) -> Snapshot:
        return Snapshot(self.state, self._comparison, self.findings, self.warnings)

    @property
    def jacobians(self) -> int:
        """Products with the light's Jacobian and its transpose, at most."""
        inner = self._options.inner or ITERATIONS[self.grid.ndim][1]
        return self.stages.get("optics", 0) * (inner + 3)

    @property
    def solves(self) -> int:
        """Of the wave equation, at most."""
        direct = self.jacobians * ("pressure" not in self.stages)
        return 2 * len(self.ideal.usable) * (1 + self.stages.get("pressure", 0) + direct)

    def run(self) -> Iterator[str]:
        """Yields the stage after each iteration."""
        for stage, flashes in (
            self._frames.items() if "pressure" in self.stages or not self.stages else ()
        ):
            yield from self._pressure(stage, flashes)
        if self.has_light:
            observed: Observed
            if "pressure" in self.stages:
                observed = Pressures(self.state.optimisers["pressure"]["x"])
            else:
                observed = self._data(self._frames["pressure"])
            start = self._options.start.absorption, self._options.start.diffusion
            model = Coefficients(self.light, observed, start, self._section.gain)
            optimiser = optical_optimiser(model, self.grid.shape, self._options)
            for x in self._iterate("optics", optimiser, observed):
                values = model.values(x)
                self._show(slice(None), model.gain * self.light(values).energy, *values)
                yield "optics"

    def conclude(self) -> None:
        """Unmixes, and compares the first flash's traces with those that the image predicts."""
        image, recording, first = self.state.image, self.ideal.recording, self._frames["pressure"]
        assert image.initial_pressure is not None
        data = self._data(first)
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

    def _data(self, flashes: np.ndarray) -> Data:
        return Data.of(self.ideal.part(flashes), self.waves, self._band, self._workers, self.grid)

    def _pressure(self, stage: str, flashes: np.ndarray) -> Iterator[str]:
        """Of a stack, only the frame under way keeps its optimiser."""
        done, is_alone = len(self.state.residuals.get(stage, [])), len(self._frames) == 1
        if done >= self.stages.get(stage, 1):
            return
        data = self._data(flashes)
        if not self.stages:
            return self._show(flashes, data.acoustics.time_reversal(data.traces))
        optimiser, so_far = (
            pressure_optimiser(data, self._options.weight),
            self.state.image.initial_pressure,
        )
        if done and stage not in self.state.optimisers and so_far is not None:
            optimiser.x = optimiser.ahead = so_far[flashes].astype(float)
            optimiser.iteration = done
        for pressures in self._iterate(stage, optimiser, data):
            is_last = optimiser.iteration == self.stages[stage]
            if is_alone or is_last or self.state.image.initial_pressure is None:
                self._show(flashes, pressures)
            if is_last and not is_alone:
                self.state = replace(self.state, optimisers={})
            yield stage

    def _show(self, flashes: np.ndarray | slice, pressures: np.ndarray, *maps: np.ndarray) -> None:
        recording, grid, held = (
            self.ideal.recording,
            self.grid,
            self.state.image.initial_pressure,
        )
        every = pressures
        if len(self._frames) > 1:
            every = (
                np.zeros((len(recording.traces), *grid.shape), np.float32)
                if held is None
                else held.copy()
            )
            every[flashes] = pressures
        outline = recording.lighting.outline if recording.lighting and maps else None
        labels: dict[str, Any] = {"wavelengths": recording.wavelengths, "frames": recording.frames}
        labels["mask"] = outline and outline.depth_at(grid.points) > 0
        self.state = replace(self.state, image=OpticalImage(grid, every, *maps, **labels))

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
