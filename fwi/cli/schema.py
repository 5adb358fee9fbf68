"""The config. The docstring under each key becomes its entry in docs/config.md."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fwi.cli import fields as f
from fwi.cli.fields import Section, shorthand
from fwi.inversion import settings as choices

Choice = BeforeValidator(f.word)
Parameters = Annotated[tuple[choices.Parameter, ...], BeforeValidator(f.words)]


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
    """Default: the file's, or estimated."""
    pulse: f.File | None = None
    """One array, on the time axis of the traces. Default: the file's, or estimated."""
    element: Element | None = None
    """The shape of every element."""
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


class RegionSource(Section):
    """Where the image may differ from its start. Default: around the object, as it is found."""

    _path = shorthand(lambda value: "mask")
    radius: f.Length | None = None
    """A disc or ball, cut off a little outside the array."""
    centre: tuple[f.Coordinate, ...] | None = None
    """Default: the origin."""
    mask: f.File | None = None
    """An image file with a `mask`. `region: PATH` is short for this key."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if (self.radius is None) == (self.mask is None) or (self.mask and self.centre):
            raise ValueError("give either `radius`, perhaps with `centre`, or `mask`")
        return self


class Start(Section):
    """The first image. `start: rays` and `start: PATH` are short for its keys."""

    _path = shorthand(lambda v: "method" if f.word(v) in ("auto", "water", "rays") else "file")
    method: Annotated[Literal["auto", "water", "rays"], Choice] = "auto"
    """`auto` takes rays if water would skip cycles."""
    file: f.File | None = None
    """An image file. Outside the region it stays as it is."""


class Level(Section):
    """One grid of the multigrid."""

    spacing: f.Spacing
    evaluations: f.Whole | None = None
    """Gradient estimates, each of a whole batch. Default: from `quality`."""
    frequency: f.Frequency | None = None
    """Where its band ends. Default: what the grid carries and the data have."""
    parameters: Parameters | None = None
    """Default: `invert.parameters`, but speed alone on the coarsest of three or more levels."""
    misfit: Annotated[choices.MisfitName, Choice] | None = None
    """Default: `invert.misfit`."""
    batch: f.Count | None = None
    """Default: `invert.batch`."""


class Gradient(Section):
    """How the forward field is had again. `gradient: METHOD` is short for `method`."""

    _method = shorthand(lambda value: "method")
    method: Annotated[Literal["auto", "stored", "time_reversal", "checkpoints"], Choice] = "auto"
    """`auto` takes the first of the others that fits the memory and is accurate."""
    layer: Annotated[f.Count, Field(le=32)] = 8
    """Cells recorded around the region for time reversal."""


class Bounds(Section):
    """Each is `[lowest, highest]`."""

    sound_speed: tuple[f.Speed, f.Speed] | None = None
    """Default: 0.9 and 1.2 times water's. The highest sets the time step."""
    absorption: tuple[f.Number, f.Number] | None = None
    """Default: 0 and 5 dB/(MHz^y cm)."""
    density: tuple[f.Density, f.Density] | None = None
    """Default: 800 and 1300 kg/m^3."""
    absorption_power: tuple[f.Exponent, f.Exponent] | None = None
    """Default: 0 and 2."""


def _known_key(value: Any) -> str:
    if f.word(value) == "from_speed":
        return "follows"
    return "value" if re.fullmatch(r"[-+\d.,e]+\s*(k?g/\S+)?", str(value).strip()) else "file"


class KnownAbsorption(Section):
    """A number or a path alone is short for its key."""

    _short = shorthand(_known_key)
    value: f.Number | None = None
    """A constant inside the object."""
    file: f.File | None = None
    """An image file with this map."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(value is not None for value in vars(self).values()) != 1:
            raise ValueError(f"give exactly one of: {', '.join(vars(self))}")
        return self


class KnownDensity(KnownAbsorption):
    """A number, a path or `from_speed` alone is short for its key."""

    value: f.Density | None = None
    """A constant inside the object."""
    follows: Annotated[Literal["from_speed"], Choice] | None = None
    """Density rises with sound speed as in soft tissue, by 0.89 kg/m^3 per m/s."""
    slope: f.Number | None = None
    """The same, with this slope."""


class Known(Section):
    """Properties that are not inverted. Default: the start's, or water's."""

    absorption: KnownAbsorption | None = None
    density: KnownDensity | None = None


class Optimiser(Section):
    """`optimiser: METHOD` is short for `method`."""

    _method = shorthand(lambda value: "method")
    method: Annotated[choices.OptimiserName, Choice] | None = None
    """Default: `slbfgs`, or `dual_averaging` for the regularisers `tv` and `wavelet`."""
    history: f.Count = 16
    """Curvature pairs of L-BFGS."""
    step: Annotated[f.Number, Field(gt=0)] | None = None
    """A factor on the step that the curvature gives. Default: 1 for `slbfgs`, else 0.5."""
    momentum: Annotated[f.Number, Field(lt=1)] = 0.5
    """Of `sgd`."""
    averaging: bool = True
    """Average the iterates once the misfit has first risen."""


class Regulariser(Section):
    """`regulariser: METHOD` is short for `method`."""

    _method = shorthand(lambda value: "method")
    method: Annotated[choices.RegulariserName, Choice] = "smoothed_tv"
    weight: f.Number = 1.0
    """Relative to the weight that the remaining misfit suggests. It has no units."""
    smoothing: f.Distance = 0.0
    """The standard deviation of a Gaussian that smooths the gradient."""


class Processing(Section):
    """What is done to the traces before they are compared."""

    calibrate: bool = True
    """Estimate water speed, time zero, pulse and gains from the direct waves."""
    refine_positions: bool = True
    """Move the elements, if that fits a water shot much better."""
    drop_bad: bool = True
    """Leave out dead, clipped and noisy traces."""
    spreading: Annotated[Literal["auto", "2d", "3d"], Choice] = "auto"
    """How the measured waves spread. `3d` corrects a ring scan for inversion in 2D."""
    mute: f.Distance | None = None
    """Leave out receivers this near the emitter. Default: from the calibration."""
    gate: f.Duration | None = None
    """End each trace this long after the arrival through water. It needs subsets."""
    band: tuple[f.BandEdge, f.Frequency] | None = None
    """`[lowest, highest]`. Default: where the data are above their noise."""
    gaps: Annotated[Literal["auto", "fill", "sectors"], Choice] = "auto"
    """Under encoding, fill missing traces with predictions, or fire sectors that share them."""


class Rays(Section):
    """Ray tomography, for `start: rays`."""

    spacing: f.Spacing | None = None
    """Default: from the array's size."""
    bending: Annotated[f.Whole, Field(le=100)] | None = None
    """Times the rays are linked again; 0 keeps them straight. Default: 3, if that fits better."""
    weight: Annotated[f.Number, Field(gt=0)] | None = None
    """Of the penalty on roughness. Default: by cross-validation."""
    picker: Annotated[Literal["correlation", "aic"], Choice] = "correlation"
    scheme: Annotated[Literal["mixed_step", "dual_update"], Choice] = "mixed_step"
    linker: Annotated[Literal["broyden", "bfgs", "gauss_newton"], Choice] = "broyden"
    most: Annotated[f.Whole, Field(ge=100)] = 100_000
    """Rays that are used at most, drawn at random."""


class Invert(Section):
    """Writes `image.h5`. `invert: {}` takes every default."""

    quality: Annotated[choices.Quality, Choice] = "standard"
    """Sets the default levels and evaluations, trading time for detail."""
    levels: Annotated[tuple[Level, ...], Field(max_length=100)] | None = None
    """Coarse to fine. `[]` stops after `start`. Default: from the band and the array's size."""
    region: RegionSource | None = None
    start: Start = Start()
    parameters: Parameters | None = None
    """What is inverted. Default: sound speed, and all three if the scan shows absorption."""
    variable: Annotated[choices.Variable, Choice] = "slowness"
    """The form in which sound speed is optimised."""
    bounds: Bounds = Bounds()
    known: Known = Known()
    absorption_power: f.Exponent | None = None
    """Default: that of a given absorption map, or 1.5."""
    gradient: Gradient = Gradient()
    encoding: Annotated[choices.EncodingName, Choice] = "signs"
    """How the emitters of a shot are drawn."""
    delay: f.Duration | None = None
    """The longest delay of `encoding: delayed`. Default: half a record."""
    batch: f.Count | None = None
    """Shots per evaluation. Default: 2 (8 for subsets), or one per worker if that is more."""
    misfit: Annotated[choices.MisfitName, Choice] = "least_squares"
    """All but least squares need subsets."""
    optimiser: Optimiser = Optimiser()
    regulariser: Regulariser = Regulariser()
    whitening: Annotated[f.Number, Field(le=1)] = 0.5
    """The power by which the data's spectrum is flattened."""
    sharpening: Annotated[f.Number, Field(le=2)] | None = None
    """The power of the ramp filter on the gradient. 0 turns it off."""
    processing: Processing = Processing()
    rays: Rays = Rays()

    @model_validator(mode="after")
    def _delay_is_used(self) -> Self:
        if self.delay and self.encoding != "delayed":
            raise ValueError("`delay` needs `encoding: delayed`")
        return self


class Tls(Section):
    """PEM files, for a `tls://` scheduler."""

    authority: f.File
    certificate: f.File
    key: f.File


class Compute(Section):
    """Where the run computes. None of these keys stops a run from resuming."""

    device: Annotated[Literal["auto", "cpu", "cuda"], Choice] = "auto"
    """`auto` takes a GPU if one works."""
    workers: Annotated[f.Count, Field(le=4096)] = 1
    """Processes: one per GPU, or per group of cores."""
    threads: Annotated[f.Count, Field(le=4096)] | None = None
    """Over all workers. Default: every core."""
    memory: f.Memory | None = None
    """Of the host, over all workers. Default: 85 % of what is free."""
    scheduler: str | None = None
    """The address of a running Dask scheduler. The run waits for `workers` workers."""
    tls: Tls | None = None
    graph: bool = False
    """On a GPU, launch each time loop as one CUDA graph, unless its recording is streamed."""


class Config(Section):
    """Paths are relative to the config file."""

    output: f.File
    """A folder."""
    scan: ScanSource | None = None
    """What `invert` reads. Default: the simulated scan."""
    truth: f.File | None = None
    """An image to compare the result with. Default: the simulated medium."""
    seed: f.Whole = 0
    compute: Compute = Compute()
    simulate: Simulate | None = None
    invert: Invert | None = None

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not (self.simulate or self.invert):
            raise ValueError("there is nothing to do: add `invert: {}` or `simulate`")
        if self.invert and not (self.scan or self.simulate):
            raise ValueError("`invert` needs `scan`, or `simulate` before it")
        if self.compute.tls and not self.compute.scheduler:
            raise ValueError("`compute.tls` needs `compute.scheduler`")
        return self
