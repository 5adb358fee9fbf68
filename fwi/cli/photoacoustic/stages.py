"""Simulating and reconstructing a photoacoustic scan in an output folder."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fwi.cli import folder as files
from fwi.cli.config import write_resolved
from fwi.cli.fingerprint import check_unchanged, fingerprint
from fwi.cli.photoacoustic import translate
from fwi.cli.progress import Meter
from fwi.cli.schema import Config
from fwi.cli.simulating import is_simulated
from fwi.cli.translate import under
from fwi.errors import InputError
from fwi.inversion.workers import Workers, check_grid_fits
from fwi.io.checkpoint_file import read_checkpoint, saving, write_checkpoint
from fwi.io.optical_file import read_optical_image, write_optical_image
from fwi.io.recording_file import read_recording, write_recording
from fwi.model.photoacoustic import Recording, cells_of
from fwi.photoacoustics import simulation
from fwi.photoacoustics.acoustics import Waves
from fwi.photoacoustics.reconstruction import PhotoacousticReconstruction

log = logging.getLogger(__name__)


class Photoacoustics:
    """Making one checks all that can be checked before --restart removes anything."""

    def __init__(self, config: Config, workers: Workers) -> None:
        assert config.photoacoustic is not None
        self._config, self._workers = config, workers
        self._section = section = config.photoacoustic
        self.files = files.OF_SIMULATION * bool(section.simulate)
        self.files += files.OF_INVERSION * bool(section.reconstruct)
        self._rng = np.random.default_rng([config.seed, 2])
        if section.simulate and section.box:
            box, spacing = translate.box(section.box), section.simulate.spacing
            check_grid_fits(box, spacing, workers, "photoacoustic.simulate.spacing")
            self._tissue = translate.tissue(section.simulate, cells_of(box, spacing), config.seed)
            given = self._tissue.initial_pressure
            flashes = len(section.illuminations or (() if given is None else given))
            self._like = translate.recording_to_simulate(section, flashes or 1)
            self._tissue = simulation.flashed(self._tissue, self._like.lit, section.gain)
        else:
            self._like = translate.recording(section)
        self._medium = translate.medium(section, self._like, config.seed)
        if config.truth and read_optical_image(config.truth).grid.ndim != len(self._like.box[0]):
            raise InputError(f"truth: {config.truth} has other dimensions than the scan")
        if section.simulate:
            rough = simulation.roughened(self._medium, section.simulate.medium_noise, self._rng)
            self._waves = simulation.waves_to_simulate(
                self._tissue.grid, rough, self._like, workers
            )
        self._reconstruction = self._reconstruction_of(self._like) if section.reconstruct else None

    def work(self) -> Iterator[tuple[str, Waves, int, int]]:
        """Each stage's name, waves, flashes and wave solves."""
        flashes = len(self._like.traces)
        if self._section.simulate:
            yield "simulate", self._waves, flashes, flashes
        if self._reconstruction:
            yield "reconstruct", self._reconstruction.waves, flashes, self._reconstruction.solves

    def run(self) -> None:
        folder, reconstruction = self._config.output, self._reconstruction
        if self._section.simulate:
            self._simulate(folder)
            if reconstruction:
                reconstruction = self._reconstruction_of(read_recording(folder / files.SCAN))
        if reconstruction:
            self._reconstruct(reconstruction, folder)
        write_resolved(self._config)

    def _reconstruction_of(self, recording: Recording) -> PhotoacousticReconstruction:
        options, simulate = translate.options(self._section, recording), self._section.simulate
        if simulate and not (options.spacing or recording.traces.any()):
            options = replace(options, spacing=simulate.spacing)  # there is no band to go by yet
        with under("photoacoustic.reconstruct"):
            return PhotoacousticReconstruction(recording, self._medium, options, self._workers)

    def _marks(self, *without: str) -> dict[str, str]:
        marks = fingerprint(photoacoustic=self._section, seed=self._config.seed)
        ignored = tuple(f"photoacoustic.{key}" for key in without)
        return {key: value for key, value in marks.items() if not key.startswith(ignored)}

    def _simulate(self, folder: Path) -> None:
        section, marks, began = self._section, self._marks("reconstruct"), time.perf_counter()
        if not section.simulate or is_simulated(folder, marks):
            return
        tissue = self._tissue
        assert tissue.initial_pressure is not None
        clean = simulation.record(tissue.initial_pressure, self._waves, self._like, self._workers)
        noisy = simulation.with_noise(clean.traces, section.simulate.noise, self._rng)
        write_optical_image(folder / files.TRUTH, tissue)
        write_recording(folder / files.SCAN, replace(clean, traces=noisy))
        seconds = time.perf_counter() - began
        write_checkpoint(folder / files.SIMULATION, {"fingerprint": marks, "seconds": seconds})

    def _reconstruct(self, reconstruction: PhotoacousticReconstruction, folder: Path) -> None:
        path, marks = folder / files.CHECKPOINT, self._marks("reconstruct.iterations")
        began, waves = time.perf_counter(), reconstruction.waves
        if path.exists():
            saved = read_checkpoint(path)
            check_unchanged(saved["fingerprint"], marks, folder)
            reconstruction.restore(saved["state"])
            began -= saved["seconds"]
            log.info("Resuming from %s.", path)
        log.info(
            "Reconstructing %s cells of %.3g mm, with %d steps a wave.",
            " x ".join(map(str, waves.grid.shape)),
            1e3 * waves.domain.spacing,
            waves.steps,
        )

        def snapshot() -> dict[str, Any]:
            seconds = time.perf_counter() - began
            return {"fingerprint": marks, "seconds": seconds, "state": reconstruction.state()}

        def done() -> int:
            return sum(map(len, reconstruction.residuals.values()))

        total = sum(reconstruction.stages.values()) or 1
        with saving(path) as keep, Meter("Reconstructing", total, done()) as meter:
            for stage in reconstruction.run():
                keep(snapshot())
                meter.show(done(), f"{stage}, residual {reconstruction.residuals[stage][-1]:.3g}")
            keep(snapshot() | {"comparison": reconstruction.comparison()})
        write_optical_image(folder / files.IMAGE, reconstruction.image)
