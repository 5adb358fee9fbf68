"""The config's `invert`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fwi.cli import fields as f
from fwi.cli.fields import Choice, Section, shorthand
from fwi.inversion import settings as choices

Parameters = Annotated[tuple[choices.Parameter, ...], BeforeValidator(f.words)]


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
    """Fit the [scanner's model](scanner.md) to the data. If off, only their scale is fitted."""
    refine_positions: bool = True
    """Move the elements, if that fits the data clearly better."""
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
    """Under encoding, fill missing traces with predictions, or fire groups that share theirs."""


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
    """Shots per evaluation. Default: 2 (8 for subsets or spectra), or one per worker or group."""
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
