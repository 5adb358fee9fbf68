"""These sections of a config say where a scan, a medium or a region comes from."""

from typing import Annotated, Any, Literal

from fwi.core.settings import fields as f
from fwi.core.settings.section import DERIVED, Section, word


class Element(Section):
    """The elements' face. They face the array's centre, unless it is flat or has normals."""

    shape: f.Choice[Literal["line", "rectangle", "disc"]]
    """The shape of an element's face. In 2D every shape is treated as a line."""
    size: f.List[f.Length]
    """The length of a line, the diameter of a disc, or `[width, height]` of a rectangle."""
    focus: f.Length | None = None
    """The distance at which a [tall rectangle](stacks.md#tall-elements) is focused. By default the
    element is flat in a simulation, and its focus is estimated in an inversion."""


class TracesSource(Section):
    file: f.File
    """The file with the traces: fwi's own, MAT, HDF5 or NumPy. `scan: PATH` is short for this."""
    variable: str | None = None
    """The name of the array that holds the traces, if fwi cannot tell which it is."""
    receivers: f.File | None = None
    """A CSV, MAT or NumPy file with the positions of the receivers."""
    unit: f.Unit | None = None
    """The unit of the positions, such as `mm`. The default is the unit in a CSV file's header, or
    else metres. A unit that contradicts the header is refused."""
    sampling_rate: f.Frequency | None = None
    """The rate at which the traces were sampled."""
    start: f.Time | None = None
    """The time of each trace's first sample. It is negative if recording began before time zero."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "file"


class ScanSource(TracesSource):
    """The scan to read. Keys other than `file` supply what the file lacks, or override it."""

    KEY = "scan"
    file: f.File = DERIVED
    """The file with the traces: fwi's own, zea, MAT, HDF5 or NumPy. `scan: PATH` is short for this
    key."""
    axes: f.List[f.Choice[Literal["emitter", "receiver", "time"]]] | None = None
    """The order of the axes of the traces' array, as MATLAB's `size` or NumPy's `shape` lists
    them."""
    positions: f.File | None = None
    """A CSV, MAT or NumPy file with the positions of elements that both emit and receive."""
    emitters: f.File | None = None
    """A file with the positions of the emitters, if they differ from the receivers."""
    water_shot: f.File | None = None
    """A file with the same scan taken in water alone, without the object, in the same layout."""
    water_speed: f.Speed | None = None
    """The sound speed of the water bath, which is checked against the data. By default it is read
    from the file, or else estimated."""
    pulse: f.File | None = None
    """A file with the emitted pulse, as one array or as columns of time and value. By default the
    pulse is read from the scan's file, or else estimated."""
    pulse_sampling_rate: f.Frequency | None = None
    """The rate at which the pulse was sampled. By default it shares the traces' time axis."""
    pulse_start: f.Time | None = None
    """The time of the pulse's first sample, if it has a time axis of its own. The default is
    zero."""
    carrier: f.Frequency | None = None
    """The frequency by which complex (baseband, or IQ) traces were shifted down."""
    time_gain: f.File | None = None
    """A file with one array: the factor, not in decibels, by which the scanner amplified each
    sample."""
    start_times: f.File | None = None
    """A file with one array: how many seconds later than `start` each shot's record begins."""
    transmit_weights: f.File | None = None
    """A file with a row per shot and a column per emitter, which says how strongly it fires."""
    transmit_delays: f.File | None = None
    """A file with a row per shot and a column per emitter, which says when it fires, in seconds."""
    element: Element | None = None
    """The shape and size of every element. By default they are read from the file, or estimated."""
    impulse_response: f.File | None = None
    """A file with the impulse response of an emitter and a receiver together, as the taps of a
    filter at the traces' sampling rate."""
    receive_offset: Annotated[int, f.count(-100_000, 100_000)] | None = None
    """Give this if the receive aperture moves with the shot. Channel k is then the element that
    lies this number plus k places after the shot's emitter, around the array."""
    files: f.List[f.File] | None = None
    """The files of a [stack](stacks.md), one per slice, in place of `file`. `scan: [A, B]` is short
    for this key."""
    frames: f.List[f.Whole] | None = None
    """The frames of a zea file to use, counted from 0. By default all are used, as a stack."""
    heights: f.List[f.Coordinate] | None = None
    """The height of each slice of a stack, in order. By default a zea file's own heights are
    used."""
    pitch: f.Coordinate | None = None
    """The step in height from each slice to the next, in place of `heights`. The first slice is
    then at zero."""
    track: f.Whole | None = None
    """The track of a zea file to use, counted from 0, if the file has several."""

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
    """A photoacoustic scan. Keys other than `file` supply what the file lacks, or override it."""

    file: f.File
    """The scan: an IPASC, PATATO, MAT, HDF5 or NumPy file, or fwi's own. `scan: PATH` is short for
    this key."""
    axes: f.List[f.Choice[Literal["flash", "receiver", "time"]]] | None = None
    """The order of a bare array's axes. The default is `[receiver, time]`, or
    `[flash, receiver, time]`."""
    radius: f.Length | None = None
    """In place of `receivers`, they go evenly around a ring, anticlockwise from the x axis."""
    water_speed: f.Speed | None = None
    """The sound speed of the water, and of the tissue too unless there is a `medium`. By default it
    is [the one that focuses best](photoacoustics.md#the-sound-speed)."""
    wavelengths: f.List[f.Wavelength] | None = None
    """The wavelengths to use, if the file has them. If it does not, this gives each flash's."""
    frames: f.List[f.Whole] | None = None
    """The frames to use, counted from 0. By default all are used."""
    element: Element | None = None
    """The face of every receiver. By default it is the file's, or else a point."""
    impulse_response: f.File | None = None
    """A file with the receivers' response, as the taps of a causal filter at the sampling rate."""
    spreading: f.Choice[Literal["2d", "3d"]] | None = None
    """For a 2D array, `3d` says that the sources lie in a thin slice, and `2d` that they are long
    at right angles to it. By default this is found from the data."""

    def check(self) -> None:
        if self.radius and self.receivers:
            raise ValueError("give either `radius` or `receivers`")


Seconds = f.Interval[Annotated[float, f.Quantity("time", -1e6, 1e10)]]
RefractiveIndex = Annotated[float, f.Quantity("number", 1, 2.5)]
Anisotropy = Annotated[float, f.Quantity("number", 0, 0.995)]


class OpticalSource(Section):
    """An optical scan. Keys other than `file` supply what the file lacks, or override it."""

    KEY = "scan"
    file: f.File
    """The scan, in fwi's format or in SNIRF. `scan: PATH` is short for this key."""
    wavelength: f.Wavelength | None = None
    """The wavelength to image, if a SNIRF file has several."""
    times: Seconds | None = None
    """The `[first, last]` time of a SNIRF file that is averaged. By default all of it is."""
    reference: f.File | None = None
    """A scan of the `start` tissue with the same instrument, to which the data are relative."""
    reference_times: Seconds | None = None
    """The times that are averaged for the reference, in its file or else in the scan's."""
    refractive_index: RefractiveIndex | None = None
    """The tissue's index. Outside it is 1. The default is the file's, or 1.4."""
    anisotropy: Anisotropy | None = None
    """The mean cosine g of the scattering angle. The default is the file's, or 0.8."""
    detector_size: f.Length | None = None
    """A detector's length in 2D, and its diameter in 3D. The default is the file's, or 1 mm."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "file"


class MediumSource(Section):
    """The object's acoustic properties, read from a file or made by a built-in phantom."""

    KEY = "medium"
    file: f.File | None = None
    """The file with the medium: an fwi image, NIfTI, MetaImage, or a Stride, k-Wave, OA-Breast or
    NumPy medium. `medium: PATH` is short for this key."""
    phantom: f.Choice[Literal["breast", "limb", "water"]] | None = None
    """The built-in phantom to use in place of a file. `medium: breast` is short for this key."""
    radius: f.Length | None = None
    """The radius of the phantom. The default is 0.7 of the array's radius."""
    seed: f.Whole | None = None
    """The seed from which the phantom's anatomy is drawn. The default is the config's `seed`."""
    lossy: bool = False
    """If true, the phantom has density and absorption as well as sound speed."""
    spacing: f.Spacing | None = None
    """The size of the file's voxels, if the file does not give it."""
    origin: tuple[f.Coordinate, ...] | None = None
    """The position of the file's first voxel. By default it is read from the file, or else the
    medium is centred as k-Wave centres its grid."""
    variable: str | None = None
    """The name of the array that holds the sound speed, if fwi cannot tell which it is."""
    shape: tuple[f.Count, ...] | None = None
    """The number of voxels along each axis of a raw OA-Breast file."""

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
    """The part of the image that is inverted. By default it is fitted around the object."""

    radius: f.Length | None = None
    """The region is a disc or ball of this radius, cut off a little outside the array."""
    centre: tuple[f.Coordinate, ...] | None = None
    """The centre of that disc or ball. The default is the origin."""
    mask: f.File | None = None
    """A file that marks the region: an image file with a `mask`, or a NIfTI or MetaImage mask.
    `region: PATH` is short for this key."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "mask"

    def check(self) -> None:
        if (self.radius is None) == (self.mask is None) or (self.mask and self.centre):
            raise ValueError("give either `radius`, perhaps with `centre`, or `mask`")
