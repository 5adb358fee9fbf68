"""An inversion from Python, with no folder."""

import logging
from dataclasses import replace
from typing import Any

from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.core.settings.compute import Compute
from fwi.errors import InputError
from fwi.io.foreign_scans import load_scan
from fwi.parallel.opening import open_workers
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from fwi.ultrasound.settings import Settings

log = logging.getLogger(__name__)


def invert(
    scan: Scan | Any,
    settings: Settings | dict[str, Any] | None = None,
    compute: Compute | dict[str, Any] | None = None,
    **keys: Any,
) -> Medium:
    """The image that explains a scan. Every default follows from the data.

    The arguments are a config's `scan`, `invert` and `compute`, and `keys` override settings.
    What speaks against the image is logged as warnings.
    """
    unset: dict[str, Any] = {key: None for key, value in keys.items() if value is None}
    settings = replace(Settings.of(settings), **unset | Settings.parsed(keys))
    if settings.spread:
        raise InputError(
            "fwi.invert returns the image alone: use fwi.run(scan=..., invert={'spread': True})"
        )
    compute = Compute.of(compute)
    scan = load_scan(scan)
    with open_workers(compute) as workers:
        reconstruction = Reconstruction(Intake.of(scan, settings, workers, compute.cores))
        reconstruction.log_findings()
        for record in reconstruction.run():
            log.debug("%s", record)
        reconstruction.conclude()
        return reconstruction.history.image
