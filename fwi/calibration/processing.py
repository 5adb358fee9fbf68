"""The switches of the scanner's model."""

from typing import Literal

from fwi.core.settings import fields as f
from fwi.core.settings.section import Section


class Processing(Section):
    """What is done to the measured traces before they are compared with predicted ones."""

    KEY = "invert.processing"
    calibrate: bool = True
    """If true, a [model of the scanner](scanner.md) is fitted to the data. If false, only the
    data's overall scale is fitted."""
    refine_positions: bool = True
    """If true, the calibration moves the elements where that fits the data clearly better."""
    drop_bad: bool = True
    """If true, dead, clipped and noisy traces are left out."""
    spreading: f.Choice[Literal["auto", "2d", "3d"]] = "auto"
    """Whether the measured waves spread as in 2D or in 3D. `3d` corrects a ring scan for an
    inversion in 2D, and `auto` decides from the data."""
    mute: f.Distance | None = None
    """Receivers that are nearer than this to the emitter are left out. By default the calibration
    chooses the distance."""
    gate: f.Duration | None = None
    """Each trace is cut off this long after the wave through water would arrive, which removes late
    echoes. Emitters then fire one at a time."""
    band: f.Band | None = None
    """The frequencies to use, as `[lowest, highest]`. The default is the band in which the data are
    above their noise."""
    gaps: f.Choice[Literal["auto", "fill", "sectors"]] = "auto"
    """How encoded shots deal with [missing traces](scanner.md#missing-pairs-and-arrays-that-move).
    `fill` puts in predicted ones, and `sectors` fires together only emitters that share their
    receivers."""
