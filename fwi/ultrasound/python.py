"""An inversion from Python, with no folder."""

import logging
from dataclasses import replace
from typing import Any

from fwi.core.findings import log_findings
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.core.settings.compute import Compute
from fwi.errors import InputError
from fwi.io.scans import load_scan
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
    """Find the medium that explains an ultrasound scan, by full-waveform inversion.

    It calibrates the scanner, and then works from coarse grids and low frequencies to fine and
    high ones (Lucka et al. 2021). On each level it lowers

        misfit(predicted traces, measured traces) + prior(image)

    with gradients from encoded shots. Every default follows from the data. What speaks against the
    image is logged as warnings. `fwi.run` returns those as records, and can resume.

    Args:
        scan: A `Scan`, or a config's `scan`: the path of a file, or a dictionary of keys.
        settings: A config's `invert`, as `Settings` or as a dictionary.
        compute: A config's `compute`, as `Compute` or as a dictionary.
        **keys: Keys of `invert`, which take the place of those in `settings`. A number is in SI
            units, and a text may give its own unit, as in `region={"radius": "40 mm"}`.

    Returns:
        The image, on the last level's grid. It has `sound_speed` in m/s, and if they were
        inverted, `density` in kg/m^3 and `absorption` in dB/(MHz^y cm).

    Raises:
        InputError: The scan or a setting is wrong, or a level does not fit in memory.

    Example:
        image = fwi.invert(fwi.read_scan("scan.h5"), quality="draft")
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
        log_findings(reconstruction.judgement.findings)
        return reconstruction.history.image
