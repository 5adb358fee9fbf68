"""The config's `invert`."""

from collections.abc import Callable
from dataclasses import field, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from fwi.acoustics.gradient.misfits import MisfitName
from fwi.acoustics.gradient.settings import GivenMisfit, GivenRegion, Gradient, Layer, Parameters
from fwi.acoustics.wave.ring import RingChoice
from fwi.calibration.processing import Processing as Processing
from fwi.core.medium import Medium
from fwi.core.settings import fields as f
from fwi.core.settings.section import DERIVED, Section
from fwi.errors import InputError, under
from fwi.io.images import load_medium, load_region
from fwi.solve.priors import Prior
from fwi.ultrasound.rays.tomography import RaySettings
from fwi.ultrasound.sources import Bounds, Known, Knowns, Start, StartName, long_form
from fwi.ultrasound.sources import FromSpeed as FromSpeed

Variable = Literal["sound_speed", "slowness", "squared_slowness"]
OptimiserName = Literal["slbfgs", "sgd", "dual_averaging", "weighted_dual_averaging", "lbfgsb"]
RegulariserName = Literal["none", "smoothed_tv", "tv", "wavelet"]
Quality = Literal["draft", "standard", "best"]


class Level(Section):
    """One stage of the inversion, with its own grid and frequency band.

    Args:
        spacing: The size of the cells, in m or as a text with its unit.
        evaluations: The number of estimates of the gradient.
        parameters: The names of the properties to invert.
        misfit: A misfit's name, one of `fwi.misfits`, or a function.
        batch: The number of shots in an evaluation.
        frequency: The end of the band in Hz, which is at most 0.85 water_speed / (2 spacing).
        guarded: Whether the level guards against skipped cycles in a skin.

    Example:
        fwi.invert(scan, levels=[fwi.Level("2 mm", 32), fwi.Level("1 mm")])
    """

    KEY = "invert.levels"
    spacing: f.Spacing
    """The size of this level's grid cells."""
    evaluations: f.Whole = DERIVED
    """How many times this level estimates the gradient, each time from one batch of shots. The
    default follows from `quality`."""
    parameters: Parameters = DERIVED
    """The properties that this level inverts. The default is `invert.parameters`, except that the
    coarsest of three or more levels inverts sound speed alone."""
    misfit: GivenMisfit = DERIVED
    """The misfit that this level minimises. The default is `invert.misfit`."""
    batch: f.Count = DERIVED
    """The number of shots in each of this level's evaluations. The default is `invert.batch`."""
    frequency: f.Frequency = DERIVED
    """The highest frequency that this level uses. The default is the highest that both the grid
    carries and the data contain."""
    guarded: bool = False
    """If true, the level [guards against skipped cycles](hard.md#narrow-bands) in an outer layer of
    the object, such as skin."""


class Settings(Section):
    """The inversion, which writes `image.h5`. `invert: {}` takes every default.

    Args:
        **keys: The keys of a config's `invert`, which docs/config.md lists with their units and
            defaults. A bare number is in SI units. From Python, `misfit`, `regulariser` and
            `optimiser` also take the parts of docs/parts.md, or functions.

    Example:
        settings = fwi.Settings(quality="draft", region={"radius": "40 mm"})
    """

    KEY = "invert"
    GROUPS: ClassVar = {
        "gradient": ("layer",),
        "optimiser": ("history", "step", "momentum", "averaging"),
        "regulariser": ("weight", "smoothing"),
    }
    quality: f.Choice[Quality] = "standard"
    """This chooses the default levels and evaluations. A higher quality takes longer and resolves
    more detail."""
    levels: Annotated[tuple[Level, ...], Field(max_length=100)] | None = None
    """The levels to run, from coarse to fine. With `[]` the run returns the starting image. By
    default they are chosen from the data's band and the array's size."""
    region: GivenRegion | None = None
    """The part of the image that may differ from the starting image. By default it is fitted around
    the object as the inversion finds it."""
    start: Annotated[
        StartName | Path | Medium, f.written_as(Start, Medium, then=lambda s: s.file or s.method)
    ] = "auto"
    """The image from which the inversion starts: water, a ray image, or a file."""
    parameters: Parameters | None = None
    """The properties to invert. The default is sound speed, with density and absorption too if the
    scan shows absorption."""
    variable: f.Choice[Variable] = "slowness"
    """The form in which the optimiser sees sound speed. Slowness, its inverse, is the default
    because it [converges a little faster](studies.md)."""
    bounds: Annotated[dict[str, tuple[float, float]], f.as_dict(Bounds)] = field(
        default_factory=dict
    )
    """The lowest and highest value that each property may take."""
    known: Annotated[dict[str, Known], f.as_dict(Knowns)] = field(default_factory=dict)
    """Properties that you know, and that are therefore held fixed."""
    absorption_power: f.Exponent | None = None
    """The exponent y of the power law by which absorption rises with frequency. The default is that
    of a given absorption map, or else 1.5."""
    gradient: Gradient = "auto"
    """How the forward wave field is [kept or recomputed](running.md#memory) for the gradient.
    `auto` takes the first method that fits in memory and is accurate."""
    layer: Layer = 8
    """The thickness, in cells, of the layer around the region on which time reversal records the
    field. A thicker layer gives a more exact gradient and takes more memory."""
    encoding: f.Choice[Literal["signs", "delayed", "subsets"]] = "signs"
    """How emitters are combined into shots. `signs` fires all at once with random signs, `delayed`
    adds random delays, and `subsets` fires randomly chosen emitters one at a time."""
    delay: f.Duration | None = None
    """The longest random delay under `encoding: delayed`. The default is half a shot's length. A
    record that is shorter than two crossings of the array [limits it](method.md#delays)."""
    batch: f.Count | None = None
    """The number of shots in each evaluation. The default is 2, or 8 for subsets or spectra, and
    rises to one per worker or group of shots. On a small grid, a GPU gets up to 8."""
    misfit: GivenMisfit = "least_squares"
    """The [measure of the difference](misfits.md) between predicted and measured traces. All but
    least squares fire emitters one at a time. Python also takes [a function](custom.md)."""
    optimiser: Annotated[OptimiserName | f.Function, f.or_function(OptimiserName)] | None = None
    """The [optimisation algorithm](misfits.md#optimisers-and-regularisers). The default is
    `slbfgs`, or `dual_averaging` with the regularisers `tv` and `wavelet`. Python also takes [a
    function](custom.md)."""
    history: f.Count = 16
    """The number of past steps (curvature pairs) that L-BFGS remembers."""
    step: f.Positive | None = None
    """A factor on the step length that the misfit's curvature suggests. The default is 1 for
    `slbfgs`, and 0.5 for the others."""
    momentum: Annotated[float, f.Quantity("number", 0, 0.9999)] = 0.5
    """The share of its previous step that the optimiser `sgd` carries into the next."""
    averaging: bool = True
    """If true, the image is a mean of the iterates once the misfit has first risen, which evens out
    the noise of random shots."""
    regulariser: Annotated[RegulariserName | f.Function, f.or_function(RegulariserName)] = (
        "smoothed_tv"
    )
    """The penalty that keeps the image from fitting noise; `tv` stands for total variation. Python
    also takes [a prior](parts.md) or [a function](custom.md)."""
    weight: f.Number = 1.0
    """A factor on the penalty's weight, which is otherwise set from the remaining misfit. It has no
    units, and a larger one gives a smoother image."""
    smoothing: Annotated[float, f.Quantity("length", 0, 0.1)] = 0.0
    """The standard deviation of a Gaussian that smooths the gradient. Zero means no smoothing."""
    whitening: Annotated[float, f.Quantity("number", 0, 1)] = 0.5
    """How far the data's spectrum is flattened before the comparison, from 0 (not at all) to 1
    (fully)."""
    sharpening: f.Exponent | None = None
    """The exponent of the ramp filter that boosts fine detail in the gradient; 0 turns the filter
    off. By default fwi chooses it for each level."""
    processing: Processing = Processing()
    """This section says how the traces are calibrated, selected and filtered."""
    rays: RaySettings = RaySettings()
    """This section sets up the ray tomography that can provide the starting image."""
    seed: f.Whole = 0
    """The seed of the random shots. In a config, 0 stands for the config's own `seed`."""
    denoiser: f.Function | None = None
    """A [function](custom.md) that cleans the image after every step. Only Python can give one."""
    virtual_ring: f.Choice[RingChoice] = "auto"
    """In 2D, the solver can [skip the water between the elements and the
    object](method.md#the-virtual-ring). `auto` does so where that is faster, and `always` wherever
    the elements leave room."""
    spread: bool = False
    """If true, the run also maps [the likely error of each
    cell](hard.md#how-far-to-trust-each-cell), which takes up to half as long again. It may be
    switched on after a run has finished."""
    delay_growth: f.Duration | None = None
    """With this key, each level's delays start from zero, and the longest grows by this much per
    iteration until it reaches `delay`. By default they have their full length at once."""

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
        """Whether the regulariser lacks a gradient, so that only a proximal method can take it."""
        if isinstance(self.regulariser, Prior):
            return self.regulariser.is_proximal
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
        """Say whether a level with this misfit fires many shots at once."""
        is_linear = misfit == "least_squares" or getattr(misfit, "encodable", False)
        is_ruled_out = self.encoding == "subsets" or self.optimiser == "lbfgsb"
        return is_linear and not is_ruled_out and self.processing.gate is None

    def loaded(self, ndim: int) -> "Settings":
        """Return the settings with their files read, for a scan of `ndim` dimensions."""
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
