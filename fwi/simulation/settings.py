"""The config's `simulate`."""

from typing import Annotated, Literal

from fwi.io.sources import Element, MediumSource, ScanSource
from fwi.model.medium import Medium
from fwi.model.scan import Scan
from fwi.settings import fields as f
from fwi.settings.section import Section
from fwi.wave.domain import Correction
from fwi.wave.ring import RingChoice

GivenScan = Annotated[ScanSource | Scan, f.written_as(ScanSource, Scan)]


class Array(Section):
    """A built-in array about the origin."""

    type: f.Choice[Literal["ring", "bowl"]]
    """A ring is 2D. A bowl is a golden-section spiral on the half sphere z <= 0."""
    radius: f.Length
    """Of the circle or sphere."""
    emitters: f.Count
    """How many."""
    receivers: f.Count
    """How many. They are turned, so that none lies on an emitter."""
    heights: f.List[f.Coordinate] | None = None
    """Moves a ring to each of these in turn, and so makes a [stack](stacks.md) in 3D."""

    def check(self) -> None:
        if self.heights is not None and (self.type != "ring" or not self.heights):
            raise ValueError("`heights` needs a ring, and one height or more")


class Pulse(Section):
    """A built-in pulse."""

    frequency: f.Frequency
    """At the peak of its spectrum."""
    type: f.Choice[Literal["tone_burst", "ricker"]] = "tone_burst"
    """A sine under a Gaussian, or the second derivative of a Gaussian."""
    cycles: Annotated[float, f.Quantity("number", 1, 100)] = 2
    """Of a tone burst."""


class Simulate(Section):
    """Writes `scan.h5`, and the medium as `truth.h5`."""

    KEY = "simulate"
    medium: Annotated[MediumSource | Medium, f.written_as(MediumSource, Medium)]
    like: GivenScan | None = None
    """Take elements, pulse and time axis from this scan. It has the keys of `scan`."""
    array: Array | None = None
    pulse: Pulse | None = None
    element: Element | None = None
    """The shape of every element, with the keys of `scan.element`. Default: points."""
    impulse_response: f.File | None = None
    """Of emitter and receiver together: filter taps at the sampling rate."""
    sampling_rate: f.Frequency | None = None
    """Default: eight samples a period."""
    duration: f.Duration | None = None
    """Default: until the pulse has crossed the array, and a fifth more."""
    water_speed: f.Speed | None = None
    """Default: that of `like`, or 1500 m/s."""
    spacing: f.Spacing | None = None
    """Default: from the pulse's band."""
    noise: f.Decibels | None = None
    """White noise, this far below the median trace. Default: none."""
    water_shot: bool = False
    """Also simulate the scan without the object."""
    time_correction: f.Choice[Correction] = "warp"
    """How the time step's error is removed: see the method."""
    tolerance: Annotated[float, f.Quantity("share", 1e-3, 0.2)] | None = None
    """The error that the traces may have, such as `3 %`. The spacing, unless it is given, the
    boundary and the step are the cheapest that [meet it](method.md#a-tolerance)."""
    virtual_ring: f.Choice[RingChoice] = "auto"
    """In 2D, [step only around the object](method.md#the-virtual-ring). `auto` does where that is
    much faster, and `always` wherever the elements leave room."""

    @property
    def is_stack(self) -> bool:
        return bool(self.array and self.array.heights)

    def check(self) -> None:
        if not self.like and not (self.array and self.pulse):
            raise ValueError("give `like`, or both `array` and `pulse`")
        if self.like and not self.pulse and (self.sampling_rate or self.duration):
            raise ValueError("the pulse of `like` fixes the time axis: give `pulse` to change it")
