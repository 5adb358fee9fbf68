"""The tasks of a photoacoustic run: `simulate` and `reconstruct`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from fwi.app.report import photoacoustic as report
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.kind import Inputs, Keys, Kind
from fwi.app.runs.kinds import simulation
from fwi.app.runs.outcomes import Outcome, Run
from fwi.app.runs.result import Result
from fwi.core.computation import Computation
from fwi.errors import InputError, under
from fwi.io.images import load_optical_image
from fwi.photoacoustics import inputs
from fwi.photoacoustics.reconstruction import PhotoacousticReconstruction, Snapshot
from fwi.photoacoustics.simulation import Simulation

_OF_LIGHT = "illuminations", "lights", "light", "outline"


def _build_simulation(given: Inputs) -> Computation:
    config = given.config
    assert config.photoacoustic is not None
    simulator = Simulation(config.photoacoustic, config.seed, given.workers)
    return simulation.OneStepSimulation(simulator, config.output)


def _build(given: Inputs) -> Computation:
    section, truth = given.config.photoacoustic, given.config.truth
    assert section is not None
    recording = given.earlier.scan if given.earlier else inputs.recording(section)
    medium = inputs.medium(section, recording, given.config.seed)
    truth = load_optical_image(truth) if isinstance(truth, Path) else truth
    if truth and truth.grid.ndim != len(recording.box[0]):
        raise InputError("truth: it has other dimensions than the scan")
    with under("photoacoustic"):
        return PhotoacousticReconstruction(recording, medium, section, given.workers)


def _fingerprint(config: Config, _: object) -> Fingerprint:
    return fingerprint(photoacoustic=config.photoacoustic, seed=config.seed)


def _may_change(key: str, stored: Keys, reconstruction: PhotoacousticReconstruction) -> bool:
    """The iterations and the unmixing may change, and so may light that is not modelled."""
    key = key.removeprefix("photoacoustic.")
    if key.partition(".")[0] in _OF_LIGHT:
        residuals = stored.get("state", {}).get("residuals", ())
        return not (reconstruction.has_light or "optics" in residuals)
    return key.startswith(("reconstruct.iterations", "unmix"))


def _describe(checkpoint: Checkpoint, run: Run) -> Outcome:
    """The fit is judged here, from the residuals, since no release has stored that verdict."""
    snapshot: Snapshot = checkpoint.snapshot
    start = run.keys["photoacoustic"]["reconstruct"]["start"]
    result = Result(
        image=snapshot.state.image,
        findings=[*checkpoint.findings, *snapshot.state.judge_fit()],
        calibration=snapshot.calibration,
        finished=checkpoint.finished,
        summary=report.summary(snapshot, checkpoint.seconds, run.truth, start),
    )
    return Outcome(result, run, partial(report.details, snapshot))


SIMULATION = replace(
    simulation.SIMULATION,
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
