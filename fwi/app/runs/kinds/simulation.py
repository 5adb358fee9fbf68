"""The task `simulate`, and what it shares with the simulations of photoacoustics and light."""

import logging
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from fwi.acoustics.simulation.scans import planned, recorded
from fwi.acoustics.simulation.timing import seconds_per_step
from fwi.acoustics.wave.water import scan_of_water
from fwi.app.runs import folder as files
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.fingerprint import fingerprint
from fwi.app.runs.kind import Inputs, Kind
from fwi.app.runs.outcomes import Outcome, Run
from fwi.app.runs.result import Result
from fwi.core.computation import Computation, Estimate, Progress, Steps
from fwi.core.findings import Finding
from fwi.core.photoacoustic import Image
from fwi.core.scan import Scan
from fwi.core.traces import LazyTraces
from fwi.io.any_file import read_scan, write_image, write_scan

log = logging.getLogger(__name__)


class Simulator(Protocol):
    """A simulation that is made in one step."""

    like: Any
    """The scan that it will make, without its data."""
    findings: list[Finding]

    def forecast(self) -> Iterator[Estimate | str]:
        """Yield estimates of its work, and remarks."""

    def run(self) -> tuple[Any, Image]:
        """Return the scan, and the true image."""


class OneStepSimulation(Computation):
    """A simulation that keeps no state. Later tasks read its scan from the file that it writes."""

    def __init__(self, simulator: Simulator, folder: Path) -> None:
        self._simulator, self._folder, self._is_made = simulator, folder, False

    @property
    def scan(self) -> Any:
        return read_scan(self._folder / files.SCAN) if self._is_made else self._simulator.like

    @property
    def findings(self) -> list[Finding]:
        return self._simulator.findings

    @property
    def share_done(self) -> float:
        return 1.0 if self._is_made else 0.0

    def forecast(self) -> Iterator[Estimate | str]:
        return self._simulator.forecast()

    def steps(self) -> Steps:
        scan, truth = self._simulator.run()
        write_image(self._folder / files.TRUTH, truth, "fwi")
        write_scan(self._folder / files.SCAN, scan, "fwi")
        self._is_made = True
        yield Progress("the scan is made")

    def restore(self, snapshot: None, was_finished: bool) -> None:
        self._is_made = was_finished and (self._folder / files.SCAN).exists()


class ShotSimulation(Computation):
    """A simulation of ultrasound. It resumes at the first shot that is not on disk."""

    def __init__(self, inputs: Inputs) -> None:
        config, self._workers = inputs.config, inputs.workers
        assert config.simulate is not None
        self._section, self._seed, self._folder = config.simulate, config.seed, config.output
        self._like, self._medium, self._runs = planned(self._section, self._seed, self._workers)
        self._shape = self._like.shots, len(self._like.receivers), self._like.axis.count
        self._shot_bytes = 4 * self._shape[1] * self._shape[2]
        self._done, self._total = 0, len(self._runs) * self._like.shots
        self._is_made, self._is_kept = False, inputs.is_kept

    @property
    def scan(self) -> Scan:
        """The stand-in is a scan of water, which has the same band and so gives the same levels."""
        if not self._is_made:
            return scan_of_water(self._like)
        scan = read_scan(self._folder / files.SCAN)
        return scan if self._is_kept else scan.in_memory()

    @property
    def share_done(self) -> float:
        return self._done / self._total

    @property
    def is_complete(self) -> bool:
        return self._is_made

    def forecast(self) -> Iterator[Estimate]:
        run = self._runs[0]
        domain, physics, clock = run.job.setup.domain, run.job.setup.physics, run.job.setup.clock
        step = seconds_per_step(self._workers, domain, physics, self._like, run.layout, None)
        seconds = self._total * clock.steps * step
        yield Estimate("simulate", seconds, domain.grid, run.memory, clock.steps)

    def steps(self) -> Steps:
        setup, shots = self._runs[0].job.setup, self._like.shots
        write_image(self._folder / files.TRUTH, self._medium, "fwi")
        log.info(
            "Simulating %d shots at %.3g mm: %s cells, %d steps.",
            self._total - self._done,
            1e3 * setup.domain.spacing,
            " x ".join(map(str, setup.domain.grid.shape)),
            setup.clock.steps,
        )
        with (self._folder / files.SHOTS).open("ab") as file:
            file.truncate(self._done * self._shot_bytes)  # a shot that was cut short
            for run in self._runs[self._done // shots :]:
                for traces in run.shots(self._workers, range(self._done % shots, shots)):
                    file.write(traces.astype("<f4").tobytes())
                    file.flush()
                    os.fsync(file.fileno())
                    self._done += 1
                    yield Progress(f"shot {self._done} of {self._total}")

    def conclude(self) -> None:
        firsts = range(0, self._total, self._like.shots)
        clean = [LazyTraces(self._shape, partial(self._read_shot, first)) for first in firsts]
        scan = recorded(self._like, clean, self._section, self._seed)
        write_scan(self._folder / files.SCAN, scan, "fwi")
        self._is_made = True

    def restore(self, snapshot: None, was_finished: bool) -> None:
        self._is_made = was_finished and (self._folder / files.SCAN).exists()
        if (path := self._folder / files.SHOTS).exists():
            self._done = path.stat().st_size // self._shot_bytes

    def _read_shot(self, first: int, shot: int) -> np.ndarray:
        offset, count = self._shot_bytes * (first + shot), self._shot_bytes // 4
        values = np.fromfile(self._folder / files.SHOTS, "<f4", count, offset=offset)
        return values.reshape(self._shape[1:])


def _describe(checkpoint: Checkpoint, run: Run) -> Outcome:
    summary = {"seconds": {"simulate": checkpoint.seconds}} if checkpoint.finished else {}
    result = Result(findings=checkpoint.findings, finished=checkpoint.finished, summary=summary)
    return Outcome(result, run)


SIMULATION = Kind(
    name="simulation",
    activity="Simulating",
    is_asked=lambda keys: "simulate" in keys,
    build=ShotSimulation,
    fingerprint=lambda config, _: fingerprint(simulate=config.simulate, seed=config.seed),
    describe=_describe,
    save=lambda _, folder: (folder / files.SHOTS).unlink(missing_ok=True),
    checkpoint=files.SIMULATION,
    outputs=files.OF_SIMULATION,
)
