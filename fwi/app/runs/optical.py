"""The tasks of optical tomography: `simulate`, and the reconstruction."""

import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fwi.app.runs import folder as files
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.task import Progress, Saved, Steps, Task, Timed
from fwi.core.optical import OpticalScan
from fwi.errors import InputError, under
from fwi.io.checkpoint_file import parts_of, typed
from fwi.io.optical_file import read_optical_image, write_optical_image
from fwi.io.optical_scan_file import load_optical_scan, write_optical_scan
from fwi.io.sources import OpticalSource
from fwi.light import instrument
from fwi.light.reconstruction import OpticalReconstruction, Setting, Simulation, Snapshot
from fwi.parallel.workers import Workers

log = logging.getLogger(__name__)
# What the linearised problem takes, about.
_SET_UP_SECONDS = 3.0


class _Optical(Task):
    FREE: tuple[str, ...]
    """Saved work does not depend on these keys."""

    def __init__(self, config: Config, workers: Workers) -> None:
        super().__init__(config, workers)
        assert config.optical is not None
        self._section, self._began = config.optical, time.perf_counter()
        self._resources = config.compute.cores, config.compute.host_memory

    def open(self, earlier: Any) -> Fingerprint:
        return fingerprint(optical=self._section, seed=self.config.seed)

    def may_change(self, key: str, saved: Saved) -> bool:
        return key.removeprefix("optical.").partition(".")[0] in self.FREE

    def _rows(
        self, name: str, setting: Setting, solves: float, more: float = 0
    ) -> Iterator[Timed | str]:
        began = time.perf_counter()
        setting.model(1.01 * setting.start, setting.scan.frequencies.max())
        seconds = solves * len(setting.scan.frequencies) * (time.perf_counter() - began)
        yield Timed(name, seconds + more, None, setting.memory)
        yield _described(name, setting)


def _described(name: str, setting: Setting) -> str:
    mesh = setting.mesh
    cells = f"{len(mesh.cells)} {'triangles' if mesh.ndim == 2 else 'tetrahedra'}"
    return f"To {name}, the body has {cells} of about {1e3 * mesh.spacing:.2g} mm."


class Illuminating(_Optical):
    NAME, ACTIVITY = "simulation", "Simulating"
    CHECKPOINT, FILES = files.SIMULATION, files.OF_SIMULATION
    FREE = "parameters", "iterations", "weight", "coupling"

    def __init__(self, config: Config, workers: Workers) -> None:
        super().__init__(config, workers)
        self.like = instrument.scan_to_simulate(self._section)
        self._simulation = Simulation(self.like, self._section, *self._resources)
        self.set_up = time.perf_counter() - self._began

    @property
    def scan(self) -> OpticalScan:
        return load_optical_scan(OpticalSource(self.config.output / files.SCAN))

    def forecast(self) -> Iterator[Timed | str]:
        keys = self._section.simulate
        yield from self._rows(
            "simulate", self._simulation.setting, 1 + bool(keys and keys.reference)
        )
        yield from (f"Warning: {warning}" for warning in self._simulation.warnings)

    def resume(self, saved: Saved | None) -> bool:
        return bool(saved and saved.finished and (self.config.output / files.SCAN).exists())

    def share_done(self) -> float:
        return 0.0

    def steps(self) -> Steps:
        yield from ()

    def snapshot(self) -> dict[str, Any]:
        return {"warnings": self._simulation.warnings}

    def conclude(self) -> None:
        log.info("%s", _described("simulate", self._simulation.setting))
        for warning in self._simulation.warnings:
            log.warning("%s", warning)
        scan = self._simulation.scan(np.random.default_rng([self.config.seed, 3]))
        write_optical_image(self.config.output / files.TRUTH, self._simulation.truth())
        write_optical_scan(self.config.output / files.SCAN, scan)


class Tomography(_Optical):
    NAME, ACTIVITY, FREE = "reconstruction", "Reconstructing", ("iterations",)

    def __init__(self, config: Config, workers: Workers, simulated: OpticalScan | None) -> None:
        """`simulated` is the scan that the task before will make, without its measurements."""
        super().__init__(config, workers)
        source, truth = self._section.scan, config.truth
        with under("optical.scan"):
            scan = (
                instrument.placed(instrument.loaded(source), self._section.shape)
                if source
                else simulated
            )
        assert scan is not None
        truth = read_optical_image(truth) if isinstance(truth, Path) else truth
        if truth and (truth.grid.ndim != scan.ndim or "optical_absorption" not in truth.maps):
            raise InputError("truth: it must be an optical image, with the scan's dimensions")
        self._run = OpticalReconstruction(scan, self._section, *self._resources)
        if source:
            self._run.take(scan)
        self.set_up = time.perf_counter() - self._began

    @property
    def scan(self) -> OpticalScan:
        return self._run.setting.scan

    def forecast(self) -> Iterator[Timed | str]:
        run = self._run
        yield from self._rows(
            "reconstruct", run.setting, 1 + run.iterations * run.method.SOLVES, _SET_UP_SECONDS
        )
        yield from (f"Warning: {warning}" for warning in run.warnings)

    def open(self, earlier: Any) -> Fingerprint:
        if earlier:
            self._run.take(earlier)
        return super().open(earlier)

    def resume(self, saved: Saved | None) -> bool:
        if saved:
            self._run.state = typed(Snapshot, saved.tree).state
        return bool(saved and saved.finished and self.share_done() >= 1)

    def share_done(self) -> float:
        return self._run.done / self._run.iterations

    def steps(self) -> Steps:
        run = self._run
        used = run.misfit.used
        log.info("%s", _described("reconstruct", run.setting))
        others = " The others are missing, outliers, or too near their source." * (not used.all())
        log.info("Using %d of %d measurements.%s", used.sum(), used.size, others)
        for _ in run.run():
            left = run.state.residuals[-1]
            yield Progress(
                f"the light is {100 * left:.2g} % off", run.state.image, 0, run.done, left
            )

    def snapshot(self) -> dict[str, Any]:
        return parts_of(self._run.snapshot())

    def conclude(self) -> None:
        self._run.conclude()
        for warning in self._run.warnings:
            log.warning("%s", warning)

    def finish(self) -> None:
        write_optical_image(self.config.output / files.IMAGE, self._run.state.image)
