"""The switches of the scanner's model."""

from typing import Literal

from fwi.settings import fields as f
from fwi.settings.section import Section


class Processing(Section):
    """What is done to the traces before they are compared."""

    KEY = "invert.processing"
    calibrate: bool = True
    """Fit the [scanner's model](scanner.md) to the data. If off, only their scale is fitted."""
    refine_positions: bool = True
    """Move the elements, if that fits the data clearly better."""
    drop_bad: bool = True
    """Leave out dead, clipped and noisy traces."""
    spreading: f.Choice[Literal["auto", "2d", "3d"]] = "auto"
    """How the measured waves spread. `3d` corrects a ring scan for inversion in 2D."""
    mute: f.Distance | None = None
    """Leave out receivers this near the emitter. Default: from the calibration."""
    gate: f.Duration | None = None
    """End each trace this long after the arrival through water. It needs subsets."""
    band: f.Band | None = None
    """`[lowest, highest]`. Default: where the data are above their noise."""
    gaps: f.Choice[Literal["auto", "fill", "sectors"]] = "auto"
    """Under encoding, fill missing traces with predictions, or fire groups that share theirs."""
