"""What a user may choose about an inversion. None always means: derive it from the data."""

from dataclasses import dataclass, field
from typing import Literal

from fwi.errors import InputError
from fwi.gradient.replay import Method
from fwi.model.medium import DENSITY_PER_SPEED, PROPERTIES, Medium
from fwi.model.region import Region
from fwi.rays.tomography import RaySettings
from fwi.scanner.processing import Processing as Processing

Parameter = Literal["sound_speed", "absorption", "density", "absorption_power"]
Variable = Literal["sound_speed", "slowness", "squared_slowness"]
EncodingName = Literal["signs", "delayed", "subsets"]
MisfitName = Literal[
    "least_squares", "huber", "normalised", "envelope", "travel_time", "optimal_transport"
]
OptimiserName = Literal["slbfgs", "sgd", "dual_averaging", "weighted_dual_averaging", "lbfgsb"]
RegulariserName = Literal["none", "smoothed_tv", "tv", "wavelet"]
Quality = Literal["draft", "standard", "best"]

PROXIMAL_REGULARISERS = ("tv", "wavelet")
_QUASI_NEWTON = ("slbfgs", "lbfgsb")


@dataclass(frozen=True)
class Level:
    """One grid of the multigrid. An evaluation is one gradient estimate, of a whole batch."""

    spacing: float
    evaluations: int | None = None
    parameters: tuple[Parameter, ...] | None = None
    misfit: MisfitName | None = None
    batch: int | None = None
    frequency: float | None = None
    """Where its band ends."""

    def __post_init__(self) -> None:
        if not self.spacing > 0:
            raise InputError(f"a level's spacing must be positive, not {self.spacing}")


@dataclass(frozen=True)
class FromSpeed:
    """Density that rises from water's by `slope` kg/m^3 per m/s."""

    slope: float = DENSITY_PER_SPEED


Known = Medium | float | FromSpeed
"""A property that is not inverted: a map, a constant inside the object, or a function."""


@dataclass(frozen=True, eq=False)
class Settings:
    """The keys of `invert` in a config; docs/config.md explains them."""

    quality: Quality = "standard"
    levels: tuple[Level, ...] | None = None
    region: Region | None = None
    start: Literal["auto", "water", "rays"] | Medium = "auto"
    parameters: tuple[Parameter, ...] | None = None
    variable: Variable = "slowness"
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    known: dict[str, Known] = field(default_factory=dict)
    absorption_power: float | None = None
    gradient: Method | Literal["auto"] = "auto"
    layer: int = 8
    encoding: EncodingName = "signs"
    delay: float | None = None
    batch: int | None = None
    misfit: MisfitName = "least_squares"
    optimiser: OptimiserName | None = None
    history: int = 16
    step: float | None = None
    momentum: float = 0.5
    averaging: bool = True
    regulariser: RegulariserName = "smoothed_tv"
    weight: float = 1.0
    smoothing: float = 0.0
    whitening: float = 0.5
    sharpening: float | None = None
    processing: Processing = field(default_factory=Processing)
    rays: RaySettings = field(default_factory=RaySettings)
    seed: int = 0

    def __post_init__(self) -> None:
        chosen = [self.parameters, *(level.parameters for level in self.levels or ())]
        for names in (names for names in chosen if names is not None):
            if not names or len(set(names) & {*PROPERTIES, "absorption_power"}) != len(names):
                raise InputError(f"parameters must name each property at most once, not {names}")
        for name, (low, high) in self.bounds.items():
            if not low < high:
                raise InputError(f"bounds.{name}: {low:g} is not below {high:g}")
        if isinstance(self.known.get("absorption"), FromSpeed):
            raise InputError("known.absorption: only density can follow the sound speed")
        for name in self.known:
            if any(name in (names or ()) for names in chosen):
                raise InputError(f"{name} is both known and among the parameters")
        if self.optimiser in _QUASI_NEWTON and self.regulariser in PROXIMAL_REGULARISERS:
            raise InputError(
                f"the optimiser {self.optimiser} needs a gradient, which the regulariser "
                f"{self.regulariser} lacks: use smoothed_tv, or the optimiser sgd or dual_averaging"
            )
