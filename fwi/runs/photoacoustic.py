"""The tasks of a photoacoustic run: `simulate` and `reconstruct`."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fwi.errors import InputError, under
from fwi.io.checkpoint_file import parts_of, typed
from fwi.io.optical_file import read_optical_image, write_optical_image
from fwi.io.recording_file import read_recording, write_recording
from fwi.model.photoacoustic import Recording, cells_of
from fwi.model.scan import Scan
from fwi.model.traces import Comparison
from fwi.parallel.workers import Workers
from fwi.photoacoustics import inputs, simulation
from fwi.photoacoustics.acoustics import Waves
from fwi.photoacoustics.reconstruction import PhotoacousticReconstruction, Snapshot
from fwi.runs import folder as files
from fwi.runs.config import Config
from fwi.runs.fingerprint import Fingerprint, fingerprint
from fwi.runs.task import Progress, Saved, Steps, Task, Work
from fwi.wave.workspace import check_grid_fits

log = logging.getLogger(__name__)


class _Photoacoustic(Task):
    FREE: str
    """Saved work does not depend on the keys that start with this."""

    def open(self, earlier: Any) -> Fingerprint:
        return fingerprint(photoacoustic=self.config.photoacoustic, seed=self.config.seed)

    def may_change(self, key: str, saved: Saved) -> bool:
        return key.startswith(self.FREE)

    def _work(self, name: str, waves: Waves, flashes: int, solves: int) -> Work:
        layout, ends = self._workers.layout(waves.cells, flashes), waves.receivers
        where = waves.domain, waves.physics, Scan(ends[:1], ends)
        return Work(name, *where, layout, waves.steps, solves, waves.memory(layout))


class Flashing(_Photoacoustic):
    NAME, ACTIVITY, FREE = "simulation", "Simulating", "photoacoustic.reconstruct"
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
        flashes = len(section.illuminations or (() if given is None else given))
        self.like = inputs.recording_to_simulate(section, flashes or 1)
        self._tissue = simulation.flashed(tissue, self.like.lit, section.gain)
        self._rng = np.random.default_rng([config.seed, 2])
        medium = inputs.medium(section, self.like, config.seed)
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
    NAME, ACTIVITY, FREE = (
        "reconstruction",
        "Reconstructing",
        "photoacoustic.reconstruct.iterations",
    )

    def __init__(self, config: Config, workers: Workers, simulated: Recording | None) -> None:
        """`simulated` is the scan that the task before will make, with traces of zero."""
        super().__init__(config, workers)
        assert config.photoacoustic is not None
        self._section, truth = config.photoacoustic, config.truth
        self._comparison: Comparison | None = None
        recording = simulated or inputs.recording(self._section)
        self._medium = inputs.medium(self._section, recording, config.seed)
        truth = read_optical_image(truth) if isinstance(truth, Path) else truth
        if truth and truth.grid.ndim != len(recording.box[0]):
            raise InputError("truth: it has other dimensions than the scan")
        self._take(recording)

    @property
    def scan(self) -> Recording:
        return self._recording

    def forecast(self) -> Iterator[Work]:
        yield self._work("reconstruct", self._run.waves, len(self.scan.traces), self._run.solves)

    def open(self, earlier: Any) -> Fingerprint:
        if earlier:
            self._take(earlier)
        return super().open(earlier)

    def resume(self, saved: Saved | None) -> bool:
        if saved:
            self._run.state = typed(Snapshot, saved.tree).state
        return bool(saved and saved.finished and (self.share_done() >= 1 or not self._run.stages))

    def share_done(self) -> float:
        done = sum(map(len, self._run.state.residuals.values()))
        return done / (sum(self._run.stages.values()) or 1)

    def steps(self) -> Steps:
        run, waves = self._run, self._run.waves
        log.info(
            "Reconstructing %s cells of %.3g mm, with %d steps a wave.",
            " x ".join(map(str, waves.grid.shape)),
            1e3 * waves.domain.spacing,
            waves.steps,
        )
        for stage in run.run():
            values, index = run.state.residuals[stage], list(run.stages).index(stage)
            note = f"{stage}, residual {values[-1]:.3g}"
            yield Progress(note, run.state.image, index, len(values), values[-1])

    def snapshot(self) -> dict[str, Any]:
        return parts_of(Snapshot(self._run.state, self._comparison))

    def conclude(self) -> None:
        self._comparison = self._run.comparison()

    def finish(self) -> None:
        write_optical_image(self.config.output / files.IMAGE, self._run.state.image)

    def _take(self, recording: Recording) -> None:
        section, options = self._section, self._section.reconstruct
        assert options is not None
        if section.simulate and not (options.spacing or recording.traces.any()):
            options = replace(options, spacing=section.simulate.spacing)  # it has no band yet
        self._recording = recording
        with under("photoacoustic.reconstruct"):
            self._run = PhotoacousticReconstruction(
                recording, self._medium, options, section.gain, self._workers
            )
