"""The config's sections that say where a scan, a medium or a region comes from."""

from typing import Annotated, Any, Literal

from fwi.settings import fields as f
from fwi.settings.section import DERIVED, Section, word


class Element(Section):
    """They face the array's centre, unless it is flat or a scan file gives normals."""

    shape: f.Choice[Literal["line", "rectangle", "disc"]]
    """In 2D every shape is a line."""
    size: f.List[f.Length]
    """A length, a diameter, or `[width, height]`."""
    focus: f.Length | None = None
    """How far in front a [tall rectangle](stacks.md#tall-elements) is focused. Default: it is
    flat in a simulation, and the focus is estimated in an inversion."""


class TracesSource(Section):
    file: f.File
    """One of our own, or a MAT, HDF5 or NumPy file. `scan: PATH` is short for this key."""
    variable: str | None = None
    """The name of the traces in the file."""
    receivers: f.File | None = None
    """Positions of the receivers alone: a CSV, MAT or NumPy file."""
    unit: f.Unit | None = None
    """Of the positions, such as `mm`. Default: the CSV header's, or metres."""
    sampling_rate: f.Frequency | None = None
    """Of the traces."""
    start: f.Time | None = None
    """The time of the first sample."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "file"


class ScanSource(TracesSource):
    """A scan file. The other keys supply what it lacks, and override what it has."""

    KEY = "scan"
    file: f.File = DERIVED
    """One of our own, or a zea, MAT, HDF5 or NumPy file. `scan: PATH` is short for this key."""
    axes: f.List[f.Choice[Literal["emitter", "receiver", "time"]]] | None = None
    """The order of the traces' axes, as MATLAB or NumPy shows it."""
    positions: f.File | None = None
    """Elements that both emit and receive."""
    emitters: f.File | None = None
    """Positions of the emitters alone."""
    water_shot: f.File | None = None
    """The same scan without the object, in the same layout."""
    water_speed: f.Speed | None = None
    """Default: the file's, or estimated. It is checked against the data."""
    pulse: f.File | None = None
    """One array, or columns of time and value. Default: the file's, or estimated."""
    pulse_sampling_rate: f.Frequency | None = None
    """Puts the pulse on an axis of its own. Default: the pulse is on that of the traces."""
    pulse_start: f.Time | None = None
    """The time of the pulse's first sample, on an axis of its own. Default there: zero."""
    carrier: f.Frequency | None = None
    """The frequency by which complex (baseband) traces were shifted down."""
    time_gain: f.File | None = None
    """One array: the factor by which the scanner multiplied each sample."""
    start_times: f.File | None = None
    """One array: how much later than `start` each shot's record begins, in seconds."""
    transmit_weights: f.File | None = None
    """A row per shot and a column per emitter: how strongly it fires."""
    transmit_delays: f.File | None = None
    """A row per shot and a column per emitter: when it fires, in seconds."""
    element: Element | None = None
    """The shape of every element. Default: the file's, or estimated."""
    impulse_response: f.File | None = None
    """Of emitter and receiver together: filter taps at the sampling rate."""
    receive_offset: Annotated[int, f.count(-100_000, 100_000)] | None = None
    """For a receive aperture that moves with the shot. Channel k is the element that lies this
    number plus k after the shot's emitter, around the array."""
    files: f.List[f.File] | None = None
    """In place of `file`: the slices of a [stack](stacks.md). `scan: [A, B]` is short for it."""
    frames: f.List[f.Whole] | None = None
    """Which frames of a zea file to use, counted from 0. Default: all, as a stack."""
    heights: f.List[f.Coordinate] | None = None
    """Of a stack's slices, in their order. Default: those that a zea file gives."""
    pitch: f.Coordinate | None = None
    """In place of `heights`: the step from each slice to the next. The first is at zero."""
    track: f.Whole | None = None
    """Which track of a zea file to use, if it has several."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "files" if isinstance(value, list | tuple) else "file"

    def check(self) -> None:
        if (self.file is None) == (not self.files):
            raise ValueError("give either `file`, or `files` for a stack")
        if self.heights is not None and self.pitch is not None:
            raise ValueError("give either `heights` or `pitch`")
        for key in ("files", "frames"):
            if (given := getattr(self, key)) is not None and not 0 < len({*given}) == len(given):
                raise ValueError(f"`{key}` must name one or more, and each of them once")


class Sinogram(TracesSource):
    """A photoacoustic scan, whose flashes are at time zero. The other keys are for other tools."""

    axes: f.List[f.Choice[Literal["flash", "receiver", "time"]]] | None = None
    """The traces' axes. Default: `[receiver, time]`, or `[flash, receiver, time]`."""
    radius: f.Length | None = None
    """In place of `receivers`: they go evenly around a ring, anticlockwise from the x axis."""
    water_speed: f.Speed | None = None
    """Default: 1500 m/s."""

    def check(self) -> None:
        if self.radius and self.receivers:
            raise ValueError("give either `radius` or `receivers`")


class MediumSource(Section):
    """A medium from a file, or a built-in one."""

    KEY = "medium"
    file: f.File | None = None
    """An fwi image, or a Stride, k-Wave, OA-Breast or NumPy medium. `medium: PATH` is short."""
    phantom: f.Choice[Literal["breast", "limb", "water"]] | None = None
    """`medium: breast` is short for this key."""
    radius: f.Length | None = None
    """Of the phantom. Default: 0.7 of the array's."""
    seed: f.Whole | None = None
    """Of the phantom. Default: the run's."""
    lossy: bool = False
    """Give the phantom density and absorption."""
    spacing: f.Spacing | None = None
    """The file's voxel size."""
    origin: tuple[f.Coordinate, ...] | None = None
    """The position of the file's voxel 0. Default: its own, or centred as k-Wave centres it."""
    variable: str | None = None
    """The name of the sound speed in the file."""
    shape: tuple[f.Count, ...] | None = None
    """Of a raw OA-Breast file."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "phantom" if word(value) in ("breast", "limb", "water") else "file"

    def check(self) -> None:
        if (self.file is None) == (self.phantom is None):
            raise ValueError("give either `file` or `phantom`")
        others = (
            ("radius", "seed", "lossy") if self.file else ("spacing", "origin", "variable", "shape")
        )
        for key in (key for key in others if getattr(self, key)):
            raise ValueError(f"`{key}` does not apply to a {'file' if self.file else 'phantom'}")


class RegionSource(Section):
    """Where the image may differ from its start. Default: around the object, as it is found."""

    radius: f.Length | None = None
    """A disc or ball, cut off a little outside the array."""
    centre: tuple[f.Coordinate, ...] | None = None
    """Default: the origin."""
    mask: f.File | None = None
    """An image file with a `mask`. `region: PATH` is short for this key."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "mask"

    def check(self) -> None:
        if (self.radius is None) == (self.mask is None) or (self.mask and self.centre):
            raise ValueError("give either `radius`, perhaps with `centre`, or `mask`")
