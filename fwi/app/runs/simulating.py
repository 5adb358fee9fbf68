"""The task `simulate`. It resumes at the first shot that is not on disk."""

import logging
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from fwi.acoustics.simulation.scans import planned, recorded
from fwi.app.runs import folder as files
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.task import Progress, Saved, Steps, Task, Work
from fwi.core.scan import Scan
from fwi.core.traces import LazyTraces
from fwi.io.image_file import write_image
from fwi.io.scan_file import read_scan, write_scan
from fwi.parallel.workers import Workers

log = logging.getLogger(__name__)


class Simulating(Task):
    NAME, ACTIVITY = "simulation", "Simulating"
    CHECKPOINT, FILES = files.SIMULATION, files.OF_SIMULATION

    def __init__(self, config: Config, workers: Workers) -> None:
        super().__init__(config, workers)
        assert config.simulate is not None
        self._section, self._partial = config.simulate, config.output / files.SHOTS
        self.like, self._medium, self._runs = planned(config.simulate, config.seed, workers)
        self._shape = self.like.shots, len(self.like.receivers), self.like.axis.count
        self._bytes, self._total = (
            4 * self._shape[1] * self._shape[2],
            len(self._runs) * self._shape[0],
        )

    @property
    def scan(self) -> Scan:
        return read_scan(self.config.output / files.SCAN)

    def forecast(self) -> Iterator[Work]:
        run = self._runs[0]
        domain, physics, steps = (
            run.job.setup.domain,
            run.job.setup.physics,
            run.job.setup.clock.steps,
        )
        yield Work(
            "simulate", domain, physics, self.like, run.layout, steps, self._total, run.memory
        )

    def open(self, earlier: object) -> Fingerprint:
        return fingerprint(simulate=self.config.simulate, seed=self.config.seed)

    def resume(self, saved: Saved | None) -> bool:
        if saved is None:
            self._partial.unlink(missing_ok=True)
        return bool(saved and saved.finished and (self.config.output / files.SCAN).exists())

    def share_done(self) -> float:
        return self._done() / self._total

    def steps(self) -> Steps:
        setup, shots, done = self._runs[0].job.setup, self._shape[0], self._done()
        write_image(self.config.output / files.TRUTH, self._medium)
        log.info(
            "Simulating %d shots at %.3g mm: %s cells, %d steps.",
            self._total - done,
            1e3 * setup.domain.spacing,
            " x ".join(map(str, setup.domain.grid.shape)),
            setup.clock.steps,
        )
        with self._partial.open("ab") as file:
            file.truncate(done * self._bytes)  # a shot that was cut short
            for run in self._runs[done // shots :]:
                for traces in run.shots(self._workers, range(done % shots, shots)):
                    file.write(traces.astype("<f4").tobytes())
                    file.flush()
                    os.fsync(file.fileno())
                    done += 1
                    yield Progress(f"shot {done} of {self._total}")

    def conclude(self) -> None:
        shape, firsts = self._shape, range(0, self._total, self._shape[0])
        clean = [LazyTraces(shape, partial(_read_shot, self._partial, shape, n)) for n in firsts]
        scan = recorded(self.like, clean, self._section, self.config.seed)
        write_scan(self.config.output / files.SCAN, scan)

    def finish(self) -> None:
        self._partial.unlink(missing_ok=True)

    def _done(self) -> int:
        return self._partial.stat().st_size // self._bytes if self._partial.exists() else 0


def _read_shot(path: Path, shape: tuple[int, ...], first: int, emitter: int) -> np.ndarray:
    size = shape[1] * shape[2]
    return np.fromfile(path, "<f4", size, offset=4 * size * (first + emitter)).reshape(shape[1:])
