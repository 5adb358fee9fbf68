"""The config's `invert`."""

from collections.abc import Callable
from dataclasses import field, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from fwi.errors import InputError, under
from fwi.gradient.misfits import MisfitName
from fwi.gradient.settings import GivenMisfit, GivenRegion, Gradient, Layer, Parameters
from fwi.inversion.sources import Bounds, Known, Knowns, Start, StartName, long_form
from fwi.inversion.sources import FromSpeed as FromSpeed
from fwi.io.foreign_media import load_medium, load_region
from fwi.model.medium import Medium
from fwi.rays.tomography import RaySettings
from fwi.scanner.processing import Processing as Processing
from fwi.settings import fields as f
from fwi.settings.section import DERIVED, Section
from fwi.wave.ring import RingChoice

Variable = Literal["sound_speed", "slowness", "squared_slowness"]
OptimiserName = Literal["slbfgs", "sgd", "dual_averaging", "weighted_dual_averaging", "lbfgsb"]
RegulariserName = Literal["none", "smoothed_tv", "tv", "wavelet"]
Quality = Literal["draft", "standard", "best"]


class Level(Section):
    """One grid of the multigrid."""

    KEY = "invert.levels"
    spacing: f.Spacing
    """The size of its cells."""
    evaluations: f.Whole = DERIVED
    """Gradient estimates, each of a whole batch. Default: from `quality`."""
    parameters: Parameters = DERIVED
    """Default: `invert.parameters`, but speed alone on the coarsest of three or more levels."""
    misfit: GivenMisfit = DERIVED
    """Default: `invert.misfit`."""
    batch: f.Count = DERIVED
    """Default: `invert.batch`."""
    frequency: f.Frequency = DERIVED
    """Where its band ends. Default: what the grid carries and the data have."""
    guarded: bool = False
    """[Guard against skipped cycles](hard.md#narrow-bands) in an outer layer, such as skin."""


class Settings(Section):
    """Writes `image.h5`. `invert: {}` takes every default."""

    KEY = "invert"
    GROUPS: ClassVar = {
        "gradient": ("layer",),
        "optimiser": ("history", "step", "momentum", "averaging"),
        "regulariser": ("weight", "smoothing"),
    }
    quality: f.Choice[Quality] = "standard"
    """Sets the default levels and evaluations, trading time for detail."""
    levels: Annotated[tuple[Level, ...], Field(max_length=100)] | None = None
    """Coarse to fine. `[]` stops after `start`. Default: from the band and the array's size."""
    region: GivenRegion | None = None
    start: Annotated[
        StartName | Path | Medium, f.written_as(Start, Medium, then=lambda s: s.file or s.method)
    ] = "auto"
    parameters: Parameters | None = None
    """What is inverted. Default: sound speed, and all three if the scan shows absorption."""
    variable: f.Choice[Variable] = "slowness"
    """The form in which sound speed is optimised."""
    bounds: Annotated[dict[str, tuple[float, float]], f.as_dict(Bounds)] = field(
        default_factory=dict
    )
    known: Annotated[dict[str, Known], f.as_dict(Knowns)] = field(default_factory=dict)
    absorption_power: f.Exponent | None = None
    """The exponent y of absorption. Default: that of a given absorption map, or 1.5."""
    gradient: Gradient = "auto"
    """How the forward field reaches the adjoint run. `auto` takes the first of the others that
    fits the memory and is accurate."""
    layer: Layer = 8
    """Cells recorded around the region for time reversal."""
    encoding: f.Choice[Literal["signs", "delayed", "subsets"]] = "signs"
    """How the emitters of a shot are drawn."""
    delay: f.Duration | None = None
    """The longest delay of `encoding: delayed`. Default: half a shot. A record that is shorter
    than two crossings of the array [limits it](method.md#delays)."""
    batch: f.Count | None = None
    """Shots per evaluation. Default: 2 (8 for subsets or spectra), or one per worker or group.
    On a small grid, a GPU gets up to 8."""
    misfit: GivenMisfit = "least_squares"
    """All but least squares need subsets. Python also takes [a function](custom.md)."""
    optimiser: Annotated[OptimiserName | f.Function, f.or_function(OptimiserName)] | None = None
    """Default: `slbfgs`, or `dual_averaging` for the regularisers `tv` and `wavelet`. Python also
    takes [a function](custom.md)."""
    history: f.Count = 16
    """Curvature pairs of L-BFGS."""
    step: f.Positive | None = None
    """A factor on the step that the curvature gives. Default: 1 for `slbfgs`, else 0.5."""
    momentum: Annotated[float, f.Quantity("number", 0, 0.9999)] = 0.5
    """Of `sgd`."""
    averaging: bool = True
    """Average the iterates once the misfit has first risen."""
    regulariser: Annotated[RegulariserName | f.Function, f.or_function(RegulariserName)] = (
        "smoothed_tv"
    )
    """The penalty on the image. Python also takes [a function](custom.md)."""
    weight: f.Number = 1.0
    """Relative to the weight that the remaining misfit suggests. It has no units."""
    smoothing: Annotated[float, f.Quantity("length", 0, 0.1)] = 0.0
    """The standard deviation of a Gaussian that smooths the gradient."""
    whitening: Annotated[float, f.Quantity("number", 0, 1)] = 0.5
    """The power by which the data's spectrum is flattened."""
    sharpening: f.Exponent | None = None
    """The power of the ramp filter on the gradient. 0 turns it off."""
    processing: Processing = Processing()
    rays: RaySettings = RaySettings()
    seed: f.Whole = 0
    """Of the random shots. In a config, 0 stands for the config's own `seed`."""
    denoiser: f.Function | None = None
    """From Python only: [a function](custom.md) that cleans the image after every step."""
    virtual_ring: f.Choice[RingChoice] = "auto"
    """In 2D, [step only around the object](method.md#the-virtual-ring). `auto` does where that is
    faster, and `always` wherever the elements leave room."""
    spread: bool = False
    """Also map [how far to trust each cell](hard.md#how-far-to-trust-each-cell), for up to half
    as much time again. It may be switched on after a run has finished."""
    delay_growth: f.Duration | None = None
    """On each level the delays start from zero, and the longest grows by this much an iteration
    until it is `delay`. Default: no growth."""

    def check(self) -> None:
        inverted = {
            *(self.parameters or ()),
            *(n for x in self.levels or () for n in x.parameters or ()),
        }
        for name in inverted & self.known.keys():
            raise ValueError(f"{name} is both known and among the parameters")
        if "sound_speed" in self.known and not inverted:
            raise ValueError("with a known sound_speed, `parameters` must say what is inverted")
        if self.spread and (self.levels == () or (inverted and "sound_speed" not in inverted)):
            raise ValueError("`spread` needs a level that inverts sound_speed")
        for key in ("delay", "delay_growth"):
            if getattr(self, key) and self.encoding != "delayed":
                raise ValueError(f"`{key}` needs `encoding: delayed`")
        if self.optimiser in ("slbfgs", "lbfgsb") and self.is_proximal:
            raise ValueError(
                f"the optimiser {self.optimiser} needs a gradient, which the regulariser "
                f"{self.regulariser} lacks: use smoothed_tv, or the optimiser sgd or dual_averaging"
            )
        if self.optimiser == "lbfgsb" and any(level.guarded for level in self.levels or ()):
            raise ValueError("the optimiser lbfgsb cannot take a guarded level: use slbfgs")
        if self.denoiser and self.optimiser == "lbfgsb":
            raise ValueError("the optimiser lbfgsb cannot go on from a denoised image: use slbfgs")

    def __hash__(self) -> int:
        return hash((self.quality, self.seed))

    @property
    def is_proximal(self) -> bool:
        return self.regulariser in ("tv", "wavelet")

    @property
    def media(self) -> list[Medium]:
        """The start and the known maps, once they are `loaded`."""
        return [m for m in (*self.known.values(), self.start) if isinstance(m, Medium)]

    @property
    def can_guard(self) -> bool:
        """Whether default levels may redraw the speed. What is given is better than a guess."""
        is_free = "sound_speed" in (self.parameters or ("sound_speed",))
        return is_free and not self.media and self.optimiser != "lbfgsb"

    def can_encode(self, misfit: MisfitName | Callable[..., Any]) -> bool:
        """Whether a level with this misfit fires many shots at once."""
        is_linear = misfit == "least_squares" or getattr(misfit, "encodable", False)
        is_ruled_out = self.encoding == "subsets" or self.optimiser == "lbfgsb"
        return is_linear and not is_ruled_out and self.processing.gate is None

    def loaded(self, ndim: int) -> "Settings":
        """With what the files hold in place of their paths, for a scan of `ndim` dimensions."""
        with under("invert.region"):
            region = self.region and load_region(self.region, ndim)
        with under("invert.start"):
            start = _loaded(self.start, ndim)
        known = {}
        for name, value in self.known.items():
            with under(f"invert.known.{name}"):
                known[name] = value = _loaded(value, ndim)
                if isinstance(value, Medium) and name not in value.maps:
                    raise InputError(f"that image has no {name}")
        return replace(self, region=region, start=start, known=known)

    def tree(self, defaults: bool = True) -> dict[str, Any]:
        tree = super().tree(defaults)
        if "start" in tree:
            tree["start"] = {"method" if isinstance(self.start, str) else "file": self.start}
        return tree | {"known": {name: long_form(value) for name, value in self.known.items()}}


def _loaded(value: Any, ndim: int) -> Any:
    value = load_medium(value) if isinstance(value, Path) else value
    if isinstance(value, Medium):
        if value.grid.ndim != ndim:
            raise InputError(f"the scan is {ndim}D, but this image is not")
        value.check_values()
    return value
