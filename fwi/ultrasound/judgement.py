"""The verdict on a scan, and on the image that was made from it."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from fwi.calibration import verdict
from fwi.calibration.refinement import Prediction
from fwi.calibration.summary import CalibrationSummary, summarise
from fwi.core.findings import Finding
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

    findings: list[Finding]
    fit: verdict.Agreement | None = None
    comparison: Comparison | None = None
    spread: np.ndarray | None = None
    """The likely size of each cell's error in speed, if that was asked for."""

    @property
    def warnings(self) -> list[str]:
        """The findings as sentences."""
        return [str(finding) for finding in self.findings]


def judge_scan(intake: Intake) -> list[Finding]:
    """Return what can be said before any image is made."""
    return verdict.before(intake.calibrated) if intake.calibrated else []


def calibration_summary(history: History) -> CalibrationSummary:
    """Return what the calibration has found so far."""
    found = summarise(history.calibrated) if history.calibrated else CalibrationSummary()
    return replace(found, transmitted_energy=history.intake.transmitted)


def judge(history: History, prediction: Prediction, strategy: Strategy) -> Judgement:
    """Compare the latest image's prediction with the scan, and log the fit."""
    calibrated, inverted = history.calibrated, history.records[-1].parameters
    assert calibrated is not None
    limits = history.contrast.limits(history.scan.water, history.intake.settings.bounds)
    fit = verdict.agreement_of(calibrated, prediction)
    findings = verdict.after(calibrated, fit, history.image, {n: limits[n] for n in inverted})
    findings += strategy.warnings(history)
    log.info("%s", fit)
    return Judgement(findings, fit, shown(prediction, history.scan.frequencies))
