"""Runs from Python."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fwi.app.runs.config import Config, read_keys
from fwi.app.runs.driver import Callback, run_config
from fwi.app.runs.result import Result, verdict_keys
from fwi.calibration.processing import Processing
from fwi.core.settings.compute import Compute
from fwi.errors import InputError
from fwi.io.scans import load_scan
from fwi.parallel.opening import open_workers
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.judgement import calibration_summary
from fwi.ultrasound.reconstruction import Reconstruction
from fwi.ultrasound.settings import Settings


def run(
    config: str | PathLike[str] | Mapping[str, Any] | None = None,
    *,
    callback: Callback | None = None,
    restart: bool = False,
    **keys: Any,
) -> Result:
    """Carry out a config of any kind, as the command `fwi run` does, and return its result.

    With the key `output`, the run writes the same folder as the command, and resumes from it. A
    finished run then returns its result without solving again. Without `output`, no file is left.

    Args:
        config: The path of a config's file, or its keys as a dictionary.
        callback: A function that is called after every iteration. Its argument has the `image` so
            far, the `level` counted from 0, the `evaluations` on that level and the `residual`. If
            it returns True, the run stops and judges the image that it has.
        restart: Whether to discard the run that is saved in `output`.
        **keys: Keys of a config, each of which takes the place of the whole section of that name.
            A number is in SI units, and a text may give its own unit. A scan or an image may stand
            where a config names a file. Paths are relative to the working folder.

    Returns:
        A `Result`, with the images, the findings and the summary.

    Raises:
        InputError: A key or a file is wrong, or `output` holds a run with other input.

    Example:
        result = fwi.run(scan="scan.h5", invert={"quality": "draft"}, output="runs/first")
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
    """Fit the model of a scanner to its direct waves, and make no image.

    It finds the water's speed, the pulse, and the elements' gains, delays and size, as far as the
    paths through water alone settle them. It also leaves out dead and faulty traces.

    Args:
        scan: A `Scan` with traces or spectra, or a config's `scan`: a path or a dictionary.
        **keys: The keys of a config's `invert.processing`. A number is in SI units, and a text may
            give its own unit.

    Returns:
        A `Result` with the `calibration`, the `findings` about the scan, and the `scan` as an ideal
        scanner would have made it.

    Raises:
        InputError: The scan has no waves, or they cannot be waves in water.

    Example:
        water_speed = fwi.calibrate("scan.h5").calibration.water_speed
    """
    settings, scan = Settings(levels=(), processing=Processing.of(keys)), load_scan(scan)
    if not scan.has_waves:
        raise InputError("the scan has no traces or spectra to calibrate")
    with open_workers(Compute("cpu")) as workers:
        run = Reconstruction(Intake.of(scan, settings, workers))
    run.log_findings()
    calibration, findings = calibration_summary(run.history), run.judgement.findings
    assert run.history.calibrated is not None
    return Result(
        scan=run.history.calibrated.shown,
        findings=findings,
        calibration=calibration,
        summary={"calibration": calibration.found} | verdict_keys(findings),
    )
