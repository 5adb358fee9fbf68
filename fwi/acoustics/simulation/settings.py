"""The config's `simulate`."""

from typing import Annotated, Literal

from fwi.acoustics.wave.domain import Correction
from fwi.acoustics.wave.ring import RingChoice
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.core.settings import fields as f
from fwi.core.settings.section import Section
from fwi.io.sources import Element, MediumSource, ScanSource

GivenScan = Annotated[ScanSource | Scan, f.written_as(ScanSource, Scan)]


class Array(Section):
    """A built-in array, centred on the origin."""

    type: f.Choice[Literal["ring", "bowl"]]
    """A `ring` is 2D. A `bowl` is 3D, with its elements on a golden-section spiral over the half
    sphere z <= 0."""
    radius: f.Length
    """The radius of the ring or the bowl."""
    emitters: f.Count
    """The number of emitters."""
    receivers: f.Count
    """The number of receivers. They are rotated so that none lies on an emitter."""
    heights: f.List[f.Coordinate] | None = None
    """The ring is moved to each of these heights in turn, which makes a [stack](stacks.md) in
    3D."""

    def check(self) -> None:
        if self.heights is not None and (self.type != "ring" or not self.heights):
            raise ValueError("`heights` needs a ring, and one height or more")


class Pulse(Section):
    """A built-in pulse."""

    frequency: f.Frequency
    """The frequency at which the pulse's spectrum peaks."""
    type: f.Choice[Literal["tone_burst", "ricker"]] = "tone_burst"
    """A `tone_burst` is a sine under a Gaussian envelope. A `ricker` pulse is the second derivative
    of a Gaussian."""
    cycles: Annotated[float, f.Quantity("number", 1, 100)] = 2
    """The number of cycles in a tone burst. More cycles give a narrower band."""


class Simulate(Section):
    """The simulation, which writes the scan as `scan.h5` and its medium as `truth.h5`."""

    KEY = "simulate"
    medium: Annotated[MediumSource | Medium, f.written_as(MediumSource, Medium)]
    """The object to scan: a file, or a built-in phantom."""
    like: GivenScan | None = None
    """An existing scan whose elements, pulse and time axis are copied. It takes the keys of
    `scan`."""
    array: Array | None = None
    """The built-in array to scan with. It is needed unless `like` is given."""
    pulse: Pulse | None = None
    """The built-in pulse that each emitter sends. It is needed unless `like` is given."""
    element: Element | None = None
    """The shape of every element, with the keys of `scan.element`. By default elements are
    points."""
    impulse_response: f.File | None = None
    """A file with the impulse response of an emitter and a receiver together, as the taps of a
    filter at the traces' sampling rate."""
    sampling_rate: f.Frequency | None = None
    """The rate at which the traces are sampled. The default is eight samples per period of the
    pulse."""
    duration: f.Duration | None = None
    """The length of each trace. The default is a fifth longer than the pulse takes to cross the
    array."""
    water_speed: f.Speed | None = None
    """The sound speed of the water bath. The default is that of `like`, or else 1500 m/s."""
    spacing: f.Spacing | None = None
    """The size of the solver's grid cells. By default it is chosen to carry the pulse's band."""
    noise: f.Decibels | None = None
    """White noise is added this far below the level of the median trace. By default there is
    none."""
    water_shot: bool = False
    """If true, the scan is also simulated in water alone, without the object."""
    time_correction: f.Choice[Correction] = "warp"
    """How [the error of the time step](method.md#the-step) is removed. `warp` is exact in any
    lossless medium, and `kspace` is what k-Wave does."""
    tolerance: Annotated[float, f.Quantity("share", 1e-3, 0.2)] | None = None
    """The error that the traces may have, such as `3 %`. The run takes the cheapest boundary, time
    step and (unless you give it) spacing that [meet it](method.md#a-tolerance)."""
    virtual_ring: f.Choice[RingChoice] = "auto"
    """In 2D, the solver can [skip the water between the elements and the
    object](method.md#the-virtual-ring). `auto` does so where that is much faster, and `always`
    wherever the elements leave room."""

    @property
    def is_stack(self) -> bool:
        return bool(self.array and self.array.heights)

    def check(self) -> None:
        if not self.like and not (self.array and self.pulse):
            raise ValueError("give `like`, or both `array` and `pulse`")
        if self.like and not self.pulse and (self.sampling_rate or self.duration):
            raise ValueError("the pulse of `like` fixes the time axis: give `pulse` to change it")
