"""The config's `simulate`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fwi.cli import fields as f
from fwi.cli.fields import Choice, Section
from fwi.cli.schema.sources import Element, MediumSource, ScanSource


class Array(Section):
    """A built-in array about the origin."""

    type: Annotated[Literal["ring", "bowl"], Choice]
    """A ring is 2D. A bowl is a golden-section spiral on the half sphere z <= 0."""
    radius: f.Length
    emitters: f.Count
    receivers: f.Count


class Pulse(Section):
    """A built-in pulse."""

    type: Annotated[Literal["tone_burst", "ricker"], Choice] = "tone_burst"
    frequency: f.Frequency
    """At the peak of its spectrum."""
    cycles: Annotated[f.Number, Field(ge=1, le=100)] = 2
    """Of a tone burst."""


class Simulate(Section):
    """Writes `scan.h5`, and the medium as `truth.h5`."""

    medium: MediumSource
    like: ScanSource | None = None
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
    time_correction: Annotated[Literal["warp", "kspace"], Choice] = "warp"
    """How the time step's error is removed: see the method."""

    @model_validator(mode="after")
    def _has_array_and_pulse(self) -> Self:
        if not self.like and not (self.array and self.pulse):
            raise ValueError("give `like`, or both `array` and `pulse`")
        if self.like and not self.pulse and (self.sampling_rate or self.duration):
            raise ValueError("the pulse of `like` fixes the time axis: give `pulse` to change it")
        return self
