"""The task `invert`."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from fwi.app.report import ultrasound
from fwi.app.runs import folder as files
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.kind import Inputs, Keys, Kind
from fwi.app.runs.outcomes import Outcome, Run
from fwi.app.runs.result import Result
from fwi.core.scan import Scan
from fwi.errors import InputError, under
from fwi.io.images import load_medium
from fwi.io.scans import load_scan
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.inversion import Inversion
from fwi.ultrasound.records import Snapshot
from fwi.ultrasound.reflection.echoes import check_has_echoes
from fwi.ultrasound.settings import Settings


def scan_of(inputs: Inputs) -> Scan:
    """Return the ultrasound scan that the config names, or else the simulated one."""
    if inputs.config.scan:
        with under("scan"):
            return load_scan(inputs.config.scan)
    assert inputs.earlier is not None
    return inputs.earlier.scan


def _checked_settings(config: Config, scan: Scan) -> Settings:
    """Read the files that `invert` and `truth` name, so that a bad one stops the run at once."""
    assert config.invert is not None
    loaded = config.invert.loaded(scan.ndim)
    with under("truth"):
        truth = load_medium(config.truth) if isinstance(config.truth, Path) else config.truth
        if truth and truth.grid.ndim != scan.ndim:
            raise InputError(f"the scan is {scan.ndim}D, but the truth is not")
    return replace(loaded, seed=config.invert.seed or config.seed, region=config.invert.region)


def _build(inputs: Inputs) -> Inversion:
    config, scan, guide = inputs.config, scan_of(inputs), inputs.guide
    if config.reflection and config.scan:
        check_has_echoes(scan)
    settings = _checked_settings(config, scan)
    name = getattr(config.scan, "file", None) or "the scan"
    with under(f"inverting {name if config.scan else 'the simulated scan'}"):
        intake = Intake.of(scan, settings, inputs.workers, config.compute.cores, guide.shared)
        return Inversion(intake, guide, is_measured=bool(config.scan))


def _fingerprint(config: Config, _: Inversion) -> Fingerprint:
    assert config.invert is not None
    scan, seed = config.scan or config.output / files.SCAN, config.invert.seed or config.seed
    return fingerprint(scan=scan, invert=replace(config.invert, seed=0), seed=seed)


def _may_change(key: str, stored: Keys, _: Inversion) -> bool:
    """Evaluations may change, as may levels that have not begun, and the wish for a spread."""
    if match := re.fullmatch(r"invert\.levels\.(\d+)\.(\w+)", key):
        begun = len(stored.get("state", {}).get("records", ()))
        return int(match[1]) >= begun or match[2] == "evaluations"
    return key == "invert.spread"


def _with_levels(config: Config, inversion: Inversion) -> Config:
    """Name the levels, whose defaults change when the run finds bone or skipped cycles."""
    assert config.invert is not None
    return replace(config, invert=replace(config.invert, levels=tuple(inversion.history.levels)))


def _describe(checkpoint: Checkpoint, run: Run) -> Outcome:
    snapshot: Snapshot = checkpoint.snapshot
    result = Result(
        image=snapshot.state.image,
        spread=snapshot.spread,
        findings=checkpoint.findings or ultrasound.late_verdict(snapshot),
        fit=snapshot.fit,
        calibration=snapshot.calibration,
        history=snapshot.state.records,
        finished=checkpoint.finished,
        summary=ultrasound.summary(snapshot, checkpoint.seconds, run.truth),
    )
    return Outcome(result, run, partial(ultrasound.details, snapshot, result.summary))


INVERSION = Kind(
    name="inversion",
    activity="Inverting",
    is_asked=lambda keys: "invert" in keys and keys.get("stack") != "slices",
    build=_build,
    check=_checked_settings,
    fingerprint=_fingerprint,
    may_change=_may_change,
    resolve=_with_levels,
    snapshot=Snapshot,
    describe=_describe,
)
