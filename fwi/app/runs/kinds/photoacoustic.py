"""The tasks of a photoacoustic run: `simulate` and `reconstruct`."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fwi.acoustics.simulation.timing import seconds_per_step
from fwi.acoustics.wave.workspace import check_grid_fits
from fwi.app.report import photoacoustic as report
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.kind import Inputs, Keys, Kind
from fwi.app.runs.kinds import simulation as ultrasound
from fwi.app.runs.kinds.simulation import OneStepSimulation
from fwi.app.runs.outcomes import Outcome, Run
from fwi.app.runs.result import Result
from fwi.calibration.summary import log_calibration, sentences
from fwi.core.computation import Computation, Estimate, Progress, Steps
from fwi.core.findings import Finding
from fwi.core.medium import Medium
from fwi.core.photoacoustic import OpticalImage, Recording, cells_of
from fwi.core.scan import Scan
from fwi.errors import InputError, under
from fwi.io.images import load_optical_image
from fwi.parallel.workers import Workers
from fwi.photoacoustics import forecast, inputs, simulation
from fwi.photoacoustics.acoustics import Waves
from fwi.photoacoustics.reconstruction import PhotoacousticReconstruction, Snapshot
from fwi.photoacoustics.settings import Photoacoustic

log = logging.getLogger(__name__)

_OF_LIGHT = "illuminations", "lights", "light", "outline"


def _estimate(name: str, waves: Waves, flashes: int, solves: int, workers: Workers) -> Estimate:
    layout, ends = workers.layout(waves.cells, flashes), waves.receivers
    step = seconds_per_step(
        workers, waves.domain, waves.physics, Scan(ends[:1], ends), layout, None
    )
    seconds = solves * waves.steps * step
    return Estimate(name, seconds, waves.domain.grid, waves.memory(layout), waves.steps)


class Simulation:
    """A photoacoustic scan of a known tissue."""

    def __init__(self, section: Photoacoustic, seed: int, workers: Workers) -> None:
        self._workers, self.findings = workers, list[Finding]()
        assert section.simulate and section.box
        box, self._keys = inputs.box(section.box), section.simulate
        key, spacing = "photoacoustic.simulate.spacing", self._keys.spacing
        check_grid_fits(box, spacing, workers.memory()[0], key)
        tissue = inputs.tissue(self._keys, cells_of(box, spacing), seed)
        given = tissue.initial_pressure
        flashes = inputs.flashes(section) or (1 if given is None else len(given))
        self.like = inputs.recording_to_simulate(section, flashes)
        if tissue.wavelengths is not None and len(tissue.wavelengths) == flashes:
            self.like = replace(self.like, wavelengths=tissue.wavelengths, frames=tissue.frames)
        self._tissue = simulation.flashed(tissue, self.like, section.gain, section.light)
        self._rng = np.random.default_rng([seed, 2])
        medium = inputs.medium(section, self.like, seed) or Medium.water(cells_of(box, np.inf))
        rough = simulation.roughened(medium, self._keys.medium_noise, self._rng)
        self._waves = simulation.waves_to_simulate(tissue.grid, rough, self.like, workers)

    def forecast(self) -> Iterator[Estimate]:
        flashes = len(self.like.traces)
        yield _estimate("simulate", self._waves, flashes, flashes, self._workers)

    def run(self) -> tuple[Recording, OpticalImage]:
        pressures = self._tissue.initial_pressure
        assert pressures is not None
        clean = simulation.record(pressures, self._waves, self.like, self._workers)
        noisy = simulation.with_noise(clean.traces, self._keys.noise, self._rng)
        return replace(clean, traces=noisy), self._tissue


class _Reconstruction(Computation):
    def __init__(
        self, recording: Recording, medium: Medium | None, section: Photoacoustic, workers: Workers
    ) -> None:
        self._recording, self._workers = recording, workers
        self._run = PhotoacousticReconstruction(recording, medium, section, workers)
        self.has_light = self._run.has_light

    @property
    def scan(self) -> Recording:
        return self._recording

    @property
    def findings(self) -> list[Finding]:
        return [Finding.of(warning) for warning in self._run.warnings]

    @property
    def share_done(self) -> float:
        done = sum(map(len, self._run.state.residuals.values()))
        return done / (sum(self._run.stages.values()) or 1)

    @property
    def is_complete(self) -> bool:
        return self.share_done >= 1 or not self._run.stages

    def forecast(self) -> Iterator[Estimate | str]:
        run, flashes = self._run, len(self.scan.groups[0])
        yield from sentences(run.findings)
        if isinstance(run.waves, Waves):
            yield _estimate("reconstruct", run.waves, flashes, run.solves, self._workers)
        else:
            seconds = run.solves * forecast.shell_seconds(run.waves, flashes, self._workers)
            memory = run.waves.memory(self._workers.layout(run.waves.cells, flashes))
            yield Estimate("reconstruct", seconds, run.grid, memory + 4 * self.scan.traces.nbytes)
        if "pressure" in run.stages:
            steps = run.stages["pressure"] * len(self.scan.traces)
            yield Estimate("total variation", steps * forecast.penalty_seconds(run.grid))
        if run.has_light:
            once, product = forecast.light_seconds(run.light, run.grid)
            seconds = 3 * run.stages["optics"] * once + run.jacobians * product
            yield Estimate("light", seconds, run.grid, forecast.light_bytes(run.grid, flashes))

    def steps(self) -> Steps:
        run, grid = self._run, self._run.grid
        log_calibration(run.findings)
        cells = " x ".join(map(str, grid.shape))
        log.info("Reconstructing %s cells of %.3g mm.", cells, 1e3 * grid.spacing[0])
        for stage in run.run():
            values, index = run.state.residuals[stage], list(run.stages).index(stage)
            note = f"{stage}, residual {values[-1]:.3g}"
            yield Progress(note, run.state.image, index, len(values), values[-1])

    def conclude(self) -> None:
        self._run.conclude()

    def snapshot(self) -> Snapshot:
        return self._run.snapshot()

    def restore(self, snapshot: Snapshot, was_finished: bool) -> None:
        self._run.restore(snapshot.state)


def _build_simulation(given: Inputs) -> OneStepSimulation:
    config = given.config
    assert config.photoacoustic is not None
    simulator = Simulation(config.photoacoustic, config.seed, given.workers)
    return OneStepSimulation(simulator, config.output)


def _build(given: Inputs) -> _Reconstruction:
    section, truth = given.config.photoacoustic, given.config.truth
    assert section is not None
    recording = given.earlier.scan if given.earlier else inputs.recording(section)
    medium = inputs.medium(section, recording, given.config.seed)
    truth = load_optical_image(truth) if isinstance(truth, Path) else truth
    if truth and truth.grid.ndim != len(recording.box[0]):
        raise InputError("truth: it has other dimensions than the scan")
    with under("photoacoustic"):
        return _Reconstruction(recording, medium, section, given.workers)


def _fingerprint(config: Config, _: object) -> Fingerprint:
    return fingerprint(photoacoustic=config.photoacoustic, seed=config.seed)


def _may_change(key: str, stored: Keys, reconstruction: _Reconstruction) -> bool:
    """The iterations and the unmixing may change, and so may light that is not modelled."""
    key = key.removeprefix("photoacoustic.")
    if key.partition(".")[0] in _OF_LIGHT:
        residuals = stored.get("state", {}).get("residuals", ())
        return not (reconstruction.has_light or "optics" in residuals)
    return key.startswith(("reconstruct.iterations", "unmix"))


def _describe(checkpoint: Checkpoint, run: Run) -> Outcome:
    snapshot: Snapshot = checkpoint.snapshot
    start = run.keys["photoacoustic"]["reconstruct"]["start"]
    result = Result(
        image=snapshot.state.image,
        findings=[*checkpoint.findings, *report.of_fit(snapshot.state.residuals)],
        calibration=snapshot.findings,
        finished=checkpoint.finished,
        summary=report.summary(snapshot, checkpoint.seconds, run.truth, start),
    )
    return Outcome(result, run, partial(report.details, snapshot))


SIMULATION = replace(
    ultrasound.SIMULATION,
    is_asked=lambda keys: "simulate" in keys.get("photoacoustic", ()),
    build=_build_simulation,
    fingerprint=_fingerprint,
    may_change=lambda key, *_: key.startswith(("photoacoustic.reconstruct", "photoacoustic.unmix")),
)
RECONSTRUCTION = Kind(
    name="reconstruction",
    activity="Reconstructing",
    is_asked=lambda keys: "reconstruct" in keys.get("photoacoustic", ()),
    build=_build,
    fingerprint=_fingerprint,
    may_change=_may_change,
    on_change="conclude",
    snapshot=Snapshot,
    describe=_describe,
)
