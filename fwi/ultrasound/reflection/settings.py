"""The config's `reflection`."""

from typing import Annotated

from fwi.core.medium import Medium
from fwi.core.settings import fields as f
from fwi.core.settings.section import Section
from fwi.io.sources import MediumSource


class Reflection(Section):
    """The [reflection image](reflection.md), `reflection.h5`. `reflection: {}` takes every
    default."""

    KEY = "reflection"
    medium: Annotated[MediumSource | Medium, f.written_as(MediumSource, Medium)] | None = None
    """The sound speed through which echoes are focused: `water`, or a file with the keys of
    `simulate.medium`. The default is the image of `invert`, or else water."""
    box: tuple[tuple[f.Coordinate, ...], tuple[f.Coordinate, ...]] | None = None
    """The image's lowest and highest corner. By default the image covers the region that was
    inverted, or else what the array surrounds or faces."""
    spacing: f.Spacing | None = None
    """The size of the pixels. The default is a quarter of the shortest wavelength, or a third in
    3D."""
    band: f.Band | None = None
    """The frequencies to use, as `[lowest, highest]`. The default is the data's whole band."""
    angle: Annotated[float, f.Quantity("number", 10, 170)] | None = None
    """The widest angle, in degrees and seen from a pixel, between an emitter and a receiver that
    add to it. The default is 90, or more if all receivers are further from their emitter."""
    views: f.Count | None = None
    """The number of groups (views) into which the emitters are divided. Waves add up within a view
    and envelopes between views, which evens out speckle. The default is one view for every 45
    degrees that the emitters span."""

    def check(self) -> None:
        if getattr(self.medium, "phantom", None) not in (None, "water"):
            raise ValueError("`medium` must be a file or `water`, and no other phantom")
        if self.box:
            low, high = self.box
            if len(low) != len(high) or not all(a < b for a, b in zip(low, high)):
                raise ValueError("`box` is two corners, and each coordinate must rise between them")
