"""The config's sections that say where a scan or a medium comes from."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from fwi.cli import fields as f
from fwi.cli.fields import Choice, Section, shorthand


class Element(Section):
    """Flat elements. They face the array's centre unless a scan file gives normals."""

    shape: Annotated[Literal["line", "rectangle", "disc"], Choice]
    """In 2D every shape is a line."""
    size: Annotated[
        tuple[f.Length, ...], BeforeValidator(lambda v: v if isinstance(v, list) else [v])
    ]
    """A length, a diameter, or `[width, height]`."""


class ScanSource(Section):
    """A scan file. The other keys supply what it lacks, and override what it has."""

    _path = shorthand(lambda value: "file")
    file: f.File
    """An fwi scan, or a MAT, HDF5 or NumPy file. `scan: PATH` is short for this key."""
    variable: str | None = None
    """The name of the traces in the file."""
    axes: (
        Annotated[tuple[Literal["emitter", "receiver", "time"], ...], BeforeValidator(f.words)]
        | None
    ) = None
    """The order of their axes, as MATLAB or NumPy shows it."""
    positions: f.File | None = None
    """Elements that both emit and receive: a CSV, MAT or NumPy file."""
    emitters: f.File | None = None
    """Positions of the emitters alone."""
    receivers: f.File | None = None
    """Positions of the receivers alone."""
    unit: f.Unit | None = None
    """Of the positions, such as `mm`. Default: the CSV header's, or metres."""
    sampling_rate: f.Frequency | None = None
    """Of the traces."""
    start: f.Time | None = None
    """The time of the first sample."""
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


class MediumSource(Section):
    """A medium from a file, or a built-in one."""

    _path = shorthand(lambda value: "phantom" if f.word(value) in ("breast", "water") else "file")
    file: f.File | None = None
    """An fwi image, or a Stride, k-Wave, OA-Breast or NumPy medium. `medium: PATH` is short."""
    phantom: Annotated[Literal["breast", "water"], Choice] | None = None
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
    """The position of the file's voxel 0. Default: its own, or centred."""
    variable: str | None = None
    """The name of the sound speed in the file."""
    shape: tuple[f.Count, ...] | None = None
    """Of a raw OA-Breast file."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.phantom is None):
            raise ValueError("give either `file` or `phantom`")
        others = (
            ("radius", "seed", "lossy") if self.file else ("spacing", "origin", "variable", "shape")
        )
        for key in (key for key in others if getattr(self, key)):
            raise ValueError(f"`{key}` does not apply to a {'file' if self.file else 'phantom'}")
        return self
