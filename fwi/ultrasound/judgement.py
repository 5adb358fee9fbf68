"""The verdict on a scan, and on the image that was made from it."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from fwi.calibration import verdict
from fwi.calibration.findings import Findings, findings
from fwi.calibration.refinement import Prediction
from fwi.core.traces import Comparison
from fwi.ultrasound.history import History
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.predictions import shown
from fwi.ultrasound.strategies.base import Strategy

log = logging.getLogger(__name__)

JUDGED_SHOTS = 12
"""So many of the scan's shots are simulated for the verdict."""


@dataclass(eq=False)
class Judgement:
    """What speaks against the scan, and once a run has concluded, against its image too."""

    warnings: list[str]
    fit: verdict.Agreement | None = None
    comparison: Comparison | None = None
    spread: np.ndarray | None = None
    """The likely size of each cell's error in speed, if that was asked for."""


def judge_scan(intake: Intake) -> list[str]:
    """Return what can be said before any image is made."""
    return verdict.before(intake.calibrated) if intake.calibrated else []


def scan_findings(history: History) -> Findings:
    """Return what the calibration has found so far."""
    found = findings(history.calibrated) if history.calibrated else Findings()
    return replace(found, transmitted_energy=history.intake.transmitted)


def judge(history: History, prediction: Prediction, strategy: Strategy) -> Judgement:
    """Compare the latest image's prediction with the scan, and log the outcome."""
    calibrated, inverted = history.calibrated, history.records[-1].parameters
    assert calibrated is not None
    limits = history.contrast.limits(history.scan.water, history.intake.settings.bounds)
    fit = verdict.agreement_of(calibrated, prediction)
    warnings = verdict.after(calibrated, fit, history.image, {n: limits[n] for n in inverted})
    warnings += map(str, strategy.warnings(history))
    log.info("%s", fit)
    for warning in warnings:
        log.warning("%s", warning)
    return Judgement(warnings, fit, shown(prediction, history.scan.frequencies))
