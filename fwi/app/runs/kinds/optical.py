"""The tasks of optical tomography: `simulate`, and the reconstruction."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fwi.app.report import optical as report
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.kind import Inputs, Keys, Kind
from fwi.app.runs.kinds import simulation as ultrasound
from fwi.app.runs.kinds.simulation import OneStepSimulation
from fwi.app.runs.outcomes import Outcome, Run
from fwi.app.runs.result import Result
from fwi.core.computation import Computation, Estimate, Progress, Steps
from fwi.core.findings import Finding
from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import OpticalImage
from fwi.errors import InputError, under
from fwi.io.images import load_optical_image
from fwi.light import instrument
from fwi.light.reconstruction import OpticalReconstruction, Setting, Simulation, Snapshot
from fwi.light.settings import Optical

log = logging.getLogger(__name__)

# Setting up the linearised problem takes about this long.
_SET_UP_SECONDS = 3.0
_OF_RECONSTRUCTION = "parameters", "iterations", "weight", "coupling"


def _forecast(
    name: str, setting: Setting, solves: float, more: float = 0
) -> Iterator[Estimate | str]:
    began = time.perf_counter()
    setting.model(1.01 * setting.start, setting.scan.frequencies.max())
    seconds = solves * len(setting.scan.frequencies) * (time.perf_counter() - began)
    yield Estimate(name, seconds + more, None, setting.memory)
    yield _described(name, setting)


def _described(name: str, setting: Setting) -> str:
    mesh = setting.mesh
    cells = f"{len(mesh.cells)} {'triangles' if mesh.ndim == 2 else 'tetrahedra'}"
    return f"To {name}, the body has {cells} of about {1e3 * mesh.spacing:.2g} mm."


class _Simulation:
    def __init__(self, section: Optical, seed: int, threads: int, memory: float) -> None:
        self.like, self._seed, self._keys = (
            instrument.scan_to_simulate(section),
            seed,
            section.simulate,
        )
        self._run = Simulation(self.like, section, threads, memory)
        self.findings = [Finding.of(warning) for warning in self._run.warnings]

    def forecast(self) -> Iterator[Estimate | str]:
        return _forecast(
            "simulate", self._run.setting, 2 if self._keys and self._keys.reference else 1
        )

    def run(self) -> tuple[OpticalScan, OpticalImage]:
        log.info("%s", _described("simulate", self._run.setting))
        return self._run.scan(np.random.default_rng([self._seed, 3])), self._run.truth()


class _Reconstruction(Computation):
    def __init__(self, scan: OpticalScan, section: Optical, threads: int, memory: float) -> None:
        self._run = OpticalReconstruction(scan, section, threads, memory)
        if section.scan or scan.measurements is not None:
            self._run.take(scan)

    @property
    def scan(self) -> OpticalScan:
        return self._run.setting.scan

    @property
    def findings(self) -> list[Finding]:
        return [Finding.of(warning) for warning in self._run.warnings]

    @property
    def share_done(self) -> float:
        return self._run.done / self._run.iterations

    def forecast(self) -> Iterator[Estimate | str]:
        run = self._run
        solves = 1 + run.iterations * run.method.SOLVES
        return _forecast("reconstruct", run.setting, solves, _SET_UP_SECONDS)

    def steps(self) -> Steps:
        run, used = self._run, self._run.misfit.used
        log.info("%s", _described("reconstruct", run.setting))
        others = (
            "" if used.all() else " The others are missing, outliers, or too near their source."
        )
        log.info("Using %d of %d measurements.%s", used.sum(), used.size, others)
        for _ in run.run():
            left = run.state.residuals[-1]
            yield Progress(
                f"the light is {100 * left:.2g} % off", run.state.image, 0, run.done, left
            )

    def conclude(self) -> None:
        self._run.conclude()

    def snapshot(self) -> Snapshot:
        return self._run.snapshot()

    def restore(self, snapshot: Snapshot, was_finished: bool) -> None:
        self._run.state = snapshot.state


def _build_simulation(inputs: Inputs) -> OneStepSimulation:
    config, compute = inputs.config, inputs.config.compute
    assert config.optical is not None
    simulator = _Simulation(config.optical, config.seed, compute.cores, compute.host_memory)
    return OneStepSimulation(simulator, config.output)


def _build(inputs: Inputs) -> _Reconstruction:
    section, truth, compute = inputs.config.optical, inputs.config.truth, inputs.config.compute
    assert section is not None
    if inputs.earlier:
        scan = inputs.earlier.scan
    else:
        assert section.scan is not None
        with under("optical.scan"):
            scan = instrument.placed(instrument.loaded(section.scan), section.shape)
    truth = load_optical_image(truth) if isinstance(truth, Path) else truth
    if truth and (truth.grid.ndim != scan.ndim or "optical_absorption" not in truth.maps):
        raise InputError("truth: it must be an optical image, with the scan's dimensions")
    return _Reconstruction(scan, section, compute.cores, compute.host_memory)


def _fingerprint(config: Config, _: object) -> Fingerprint:
    return fingerprint(optical=config.optical, seed=config.seed)


def _has_unknowns(keys: Keys) -> bool:
    """After a simulation, only `parameters` asks for a reconstruction."""
    section = keys.get("optical", {})
    return bool(section.get("parameters", "scan" in section))


def _describe(checkpoint: Checkpoint, run: Run) -> Outcome:
    snapshot: Snapshot = checkpoint.snapshot
    result = Result(
        image=snapshot.state.image,
        findings=checkpoint.findings,
        finished=checkpoint.finished,
        summary=report.summary(snapshot, checkpoint.seconds, run.truth),
    )
    return Outcome(result, run, partial(report.details, snapshot))


SIMULATION = replace(
    ultrasound.SIMULATION,
    is_asked=lambda keys: "simulate" in keys.get("optical", ()),
    build=_build_simulation,
    fingerprint=_fingerprint,
    may_change=lambda key, *_: key.removeprefix("optical.").partition(".")[0] in _OF_RECONSTRUCTION,
)
RECONSTRUCTION = Kind(
    name="reconstruction",
    activity="Reconstructing",
    is_asked=_has_unknowns,
    build=_build,
    fingerprint=_fingerprint,
    may_change=lambda key, *_: key == "optical.iterations",
    snapshot=Snapshot,
    describe=_describe,
)
