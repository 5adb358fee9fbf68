"""The config's `reflection`."""

from typing import Annotated

from fwi.io.sources import MediumSource
from fwi.model.medium import Medium
from fwi.settings import fields as f
from fwi.settings.section import Section


class Reflection(Section):
    """Writes [`reflection.h5`](reflection.md). `reflection: {}` takes every default."""

    KEY = "reflection"
    medium: Annotated[MediumSource | Medium, f.written_as(MediumSource, Medium)] | None = None
    """The sound speed to focus through: a file, with the keys of `simulate.medium`, or `water`.
    Default: the image of `invert`, or else water."""
    box: tuple[tuple[f.Coordinate, ...], tuple[f.Coordinate, ...]] | None = None
    """The image's lowest and highest corner. Default: the region that was inverted, what the array
    surrounds, or what lies in front of it."""
    spacing: f.Spacing | None = None
    """Of the pixels. Default: a quarter of the shortest wavelength, or a third in 3D."""
    band: f.Band | None = None
    """`[lowest, highest]`. Default: the data's whole band."""
    angle: Annotated[float, f.Quantity("number", 10, 170)] | None = None
    """In degrees: the widest angle at a pixel between an emitter and a receiver. Default: 90, or
    more if the receivers are all further from their emitter."""
    views: f.Count | None = None
    """Emitters are grouped into so many views. Waves add up within a view, and envelopes between
    views, which evens out speckle. Default: one for every 45 degrees that the emitters span."""

    def check(self) -> None:
        if getattr(self.medium, "phantom", None) not in (None, "water"):
            raise ValueError("`medium` must be a file or `water`, and no other phantom")
        if self.box:
            low, high = self.box
            if len(low) != len(high) or not all(a < b for a, b in zip(low, high)):
                raise ValueError("`box` is two corners, and each coordinate must rise between them")
