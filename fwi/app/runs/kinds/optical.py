"""The tasks of optical tomography: `simulate`, and the reconstruction."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from fwi.app.report import optical as report
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.kind import Inputs, Keys, Kind
from fwi.app.runs.kinds import simulation
from fwi.app.runs.outcomes import Outcome, Run
from fwi.app.runs.result import Result
from fwi.core.computation import Computation
from fwi.core.optical import OpticalScan
from fwi.errors import InputError, under
from fwi.io.images import load_optical_image
from fwi.light import instrument
from fwi.light.reconstruction import OpticalReconstruction, Snapshot
from fwi.light.simulation import Simulation

_OF_RECONSTRUCTION = "parameters", "iterations", "weight", "coupling", "regulariser"


def _build_simulation(inputs: Inputs) -> Computation:
    config, compute = inputs.config, inputs.config.compute
    assert config.optical is not None
    simulator = Simulation(config.optical, config.seed, compute.cores, compute.host_memory)
    return simulation.OneStepSimulation(simulator, config.output)


def _check_truth(config: Config, scan: OpticalScan) -> None:
    truth = load_optical_image(config.truth) if isinstance(config.truth, Path) else config.truth
    if truth and (truth.grid.ndim != scan.ndim or "optical_absorption" not in truth.maps):
        raise InputError("truth: it must be an optical image, with the scan's dimensions")


def _build(inputs: Inputs) -> Computation:
    section, compute = inputs.config.optical, inputs.config.compute
    assert section is not None
    if inputs.earlier:
        scan = inputs.earlier.scan
    else:
        assert section.scan is not None
        with under("optical.scan"):
            scan = instrument.placed(instrument.loaded(section.scan), section.shape)
    _check_truth(inputs.config, scan)
    reconstruction = OpticalReconstruction(scan, section, compute.cores, compute.host_memory)
    if section.scan or scan.measurements is not None:  # the stand-in of a plan has none
        reconstruction.take(scan)
    return reconstruction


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
    simulation.SIMULATION,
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
    check=_check_truth,
    fingerprint=_fingerprint,
    may_change=lambda key, *_: key == "optical.iterations",
    snapshot=Snapshot,
    describe=_describe,
)
