"""The tasks of a photoacoustic run: `simulate` and `reconstruct`."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fwi.acoustics.wave.workspace import check_grid_fits
from fwi.app.runs import folder as files
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.task import Progress, Saved, Steps, Task, Timed, Work
from fwi.calibration.findings import log_findings, sentences
from fwi.core.medium import Medium
from fwi.core.photoacoustic import Recording, cells_of
from fwi.core.scan import Scan
from fwi.errors import InputError, under
from fwi.io.checkpoint_file import parts_of, typed
from fwi.io.optical_file import read_optical_image, write_optical_image
from fwi.io.recording_file import read_recording, write_recording
from fwi.parallel.workers import Workers
from fwi.photoacoustics import forecast, inputs, simulation
from fwi.photoacoustics.acoustics import Waves
from fwi.photoacoustics.reconstruction import PhotoacousticReconstruction, Snapshot

log = logging.getLogger(__name__)


class _Photoacoustic(Task):
    FREE: tuple[str, ...]
    """Saved work does not depend on the keys that start with one of these."""

    def open(self, earlier: Any) -> Fingerprint:
        self._now = fingerprint(photoacoustic=self.config.photoacoustic, seed=self.config.seed)
        return self._now

    def may_change(self, key: str, saved: Saved) -> bool:
        return key.removeprefix("photoacoustic.").startswith(self.FREE)

    def _work(self, name: str, waves: Waves, flashes: int, solves: int) -> Work:
        layout, ends = self._workers.layout(waves.cells, flashes), waves.receivers
        where = waves.domain, waves.physics, Scan(ends[:1], ends)
        return Work(name, *where, layout, waves.steps, solves, waves.memory(layout))


class SimulatePhotoacoustic(_Photoacoustic):
    NAME, ACTIVITY, FREE = "simulation", "Simulating", ("reconstruct", "unmix")
    CHECKPOINT, FILES = files.SIMULATION, files.OF_SIMULATION

    def __init__(self, config: Config, workers: Workers) -> None:
        super().__init__(config, workers)
        section = config.photoacoustic
        assert section and section.simulate and section.box
        box, self._keys = inputs.box(section.box), section.simulate
        key, spacing = "photoacoustic.simulate.spacing", self._keys.spacing
        check_grid_fits(box, spacing, workers.memory()[0], key)
        tissue = inputs.tissue(self._keys, cells_of(box, spacing), config.seed)
        given = tissue.initial_pressure
        flashes = inputs.flashes(section) or (1 if given is None else len(given))
        self.like = inputs.recording_to_simulate(section, flashes)
        if tissue.wavelengths is not None and len(tissue.wavelengths) == flashes:
            self.like = replace(self.like, wavelengths=tissue.wavelengths, frames=tissue.frames)
        self._tissue = simulation.flashed(tissue, self.like, section.gain, section.light)
        self._rng = np.random.default_rng([config.seed, 2])
        medium = inputs.medium(section, self.like, config.seed) or Medium.water(
            cells_of(box, np.inf)
        )
        rough = simulation.roughened(medium, self._keys.medium_noise, self._rng)
        self._waves = simulation.waves_to_simulate(tissue.grid, rough, self.like, workers)

    def forecast(self) -> Iterator[Work]:
        yield self._work("simulate", self._waves, len(self.like.traces), len(self.like.traces))

    def resume(self, saved: Saved | None) -> bool:
        return bool(saved and saved.finished and (self.config.output / files.SCAN).exists())

    def share_done(self) -> float:
        return 0.0

    def steps(self) -> Steps:
        yield from ()

    def conclude(self) -> None:
        folder, pressures = self.config.output, self._tissue.initial_pressure
        assert pressures is not None
        clean = simulation.record(pressures, self._waves, self.like, self._workers)
        noisy = simulation.with_noise(clean.traces, self._keys.noise, self._rng)
        write_optical_image(folder / files.TRUTH, self._tissue)
        write_recording(folder / files.SCAN, replace(clean, traces=noisy))

    @property
    def scan(self) -> Recording:
        return read_recording(self.config.output / files.SCAN)


class Reconstructing(_Photoacoustic):
    NAME, ACTIVITY = "reconstruction", "Reconstructing"
    FREE = "reconstruct.iterations", "unmix"

    def __init__(self, config: Config, workers: Workers, simulated: Recording | None) -> None:
        """`simulated` is the scan that the task before will make, with traces of zero."""
        super().__init__(config, workers)
        assert config.photoacoustic is not None
        self._section, truth = config.photoacoustic, config.truth
        began = time.perf_counter()
        recording = simulated or inputs.recording(self._section)
        self._medium = inputs.medium(self._section, recording, config.seed)
        truth = read_optical_image(truth) if isinstance(truth, Path) else truth
        if truth and truth.grid.ndim != len(recording.box[0]):
            raise InputError("truth: it has other dimensions than the scan")
        self._take(recording)
        self.set_up = time.perf_counter() - began

    @property
    def scan(self) -> Recording:
        return self._recording

    def forecast(self) -> Iterator[Work | Timed | str]:
        run, flashes = self._run, len(self.scan.groups[0])
        yield from sentences(run.findings)
        yield from (f"Warning: {warning}" for warning in run.warnings)
        if isinstance(run.waves, Waves):
            yield self._work("reconstruct", run.waves, flashes, run.solves)
        else:
            seconds = run.solves * forecast.shell_seconds(run.waves, flashes, self._workers)
            memory = run.waves.memory(self._workers.layout(run.waves.cells, flashes))
            yield Timed("reconstruct", seconds, run.grid, memory + 4 * self.scan.traces.nbytes)
        if "pressure" in run.stages:
            steps = run.stages["pressure"] * len(self.scan.traces)
            yield Timed("total variation", steps * forecast.penalty_seconds(run.grid))
        if run.has_light:
            once, product = forecast.light_seconds(run.light, run.grid)
            seconds = 3 * run.stages["optics"] * once + run.jacobians * product
            yield Timed("light", seconds, run.grid, forecast.light_bytes(run.grid, flashes))

    def may_change(self, key: str, saved: Saved) -> bool:
        is_light = key.split(".")[1:2] in (["illuminations"], ["lights"], ["light"], ["outline"])
        is_unused = not (self._run.has_light or "optics" in saved.tree["state"]["residuals"])
        return super().may_change(key, saved) or (is_light and is_unused)

    def open(self, earlier: Any) -> Fingerprint:
        if earlier:
            self._take(earlier)
        return super().open(earlier)

    def resume(self, saved: Saved | None) -> bool:
        if saved:
            self._run.restore(typed(Snapshot, saved.tree).state)
        is_same = bool(saved and saved.finished and saved.fingerprint == self._now)
        return is_same and (self.share_done() >= 1 or not self._run.stages)

    def share_done(self) -> float:
        done = sum(map(len, self._run.state.residuals.values()))
        return done / (sum(self._run.stages.values()) or 1)

    def steps(self) -> Steps:
        run, grid = self._run, self._run.grid
        log_findings(run.findings)
        cells = " x ".join(map(str, grid.shape))
        log.info("Reconstructing %s cells of %.3g mm.", cells, 1e3 * grid.spacing[0])
        for stage in run.run():
            values, index = run.state.residuals[stage], list(run.stages).index(stage)
            note = f"{stage}, residual {values[-1]:.3g}"
            yield Progress(note, run.state.image, index, len(values), values[-1])

    def snapshot(self) -> dict[str, Any]:
        return parts_of(self._run.snapshot())

    def conclude(self) -> None:
        self._run.conclude()
        for warning in self._run.warnings:
            log.warning("%s", warning)

    def finish(self) -> None:
        write_optical_image(self.config.output / files.IMAGE, self._run.state.image)

    def _take(self, recording: Recording) -> None:
        self._recording = recording
        with under("photoacoustic"):
            self._run = PhotoacousticReconstruction(
                recording, self._medium, self._section, self._workers
            )
