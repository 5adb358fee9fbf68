"""Runs from Python."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fwi.app.runs.config import Config, read_keys
from fwi.app.runs.driver import Callback, run_config
from fwi.app.runs.result import Result
from fwi.calibration.processing import Processing
from fwi.core.settings.compute import Compute
from fwi.errors import InputError
from fwi.io.foreign_scans import load_scan
from fwi.parallel.opening import open_workers
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.judgement import scan_findings
from fwi.ultrasound.reconstruction import Reconstruction
from fwi.ultrasound.settings import Settings


def run(
    config: str | PathLike[str] | Mapping[str, Any] | None = None,
    *,
    callback: Callback | None = None,
    restart: bool = False,
    **keys: Any,
) -> Result:
    """What `fwi run` does. `config` is a config's file or its keys, which `keys` replace.

    `callback` is called after every iteration, and stops the run by returning True. Without
    `output`, no file is left.
    """
    if not isinstance(config, str | PathLike | Mapping | None):
        raise InputError(f"give a config's file or its keys, as in scan=..., not {config!r:.60}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r:.60}")
    source = Path(config) if isinstance(config, str | PathLike) else None
    tree = read_keys(source) if source else dict(config if isinstance(config, Mapping) else {})
    # Paths in `keys` are settled first, since they are not relative to the file.
    tree |= dict.fromkeys(keys) | Config.parsed(keys)
    folder = source.parent if source else Path()
    if tree.get("output") is not None:
        return run_config(Config.of(tree, folder), source, restart, callback)
    with TemporaryDirectory() as output:
        whole = Config.of(tree | {"output": output}, folder)
        return run_config(whole, source, restart, callback, is_kept=False)


def calibrate(scan: Any, **keys: Any) -> Result:
    """The scanner's model alone. `keys` are those of `invert.processing`."""
    settings, scan = Settings(levels=(), processing=Processing.of(keys)), load_scan(scan)
    if not scan.has_waves:
        raise InputError("the scan has no traces or spectra to calibrate")
    with open_workers(Compute("cpu")) as workers:
        run = Reconstruction(Intake.of(scan, settings, workers))
    run.log_findings()
    calibrated, found, warnings = (
        run.history.calibrated,
        scan_findings(run.history),
        run.judgement.warnings,
    )
    assert calibrated is not None
    summary = {"calibration": found.found, "warnings": warnings}
    return Result(scan=calibrated.shown, calibration=found, warnings=warnings, summary=summary)
