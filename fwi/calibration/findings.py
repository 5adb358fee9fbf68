"""The earlier names of what `fwi.calibration.summary` holds."""

from fwi.calibration.summary import log_calibration as log_findings
from fwi.calibration.summary import summarise as findings

__all__ = ["findings", "log_findings"]
