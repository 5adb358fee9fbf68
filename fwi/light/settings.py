"""The config's `optical`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import OpticalImage
from fwi.core.settings import fields as f
from fwi.core.settings.section import Section
from fwi.io.sources import Anisotropy, OpticalSource, RefractiveIndex
from fwi.solve.priors import Prior

Parameter = Literal["absorption", "scattering"]
PARAMETERS: tuple[Parameter, ...] = ("absorption", "scattering")
Point = Annotated[tuple[f.Coordinate, ...], Field(min_length=2, max_length=3)]
Place = tuple[f.Coordinate, f.Coordinate, f.Coordinate]
Signed = Annotated[float, f.Quantity("number", -1e9)]
Direction = tuple[Signed, Signed, Signed]
Sides = Annotated[tuple[f.Length, ...], Field(min_length=2, max_length=3)]
GivenScan = Annotated[OpticalSource | OpticalScan, f.written_as(OpticalSource, OpticalScan)]


class Shape(Section):
    """The body. A disc, a cylinder or a box has its middle at `centre`."""

    radius: f.Length | None = None
    """The radius of a disc, or with `height` of a cylinder along z."""
    height: f.Length | None = None
    """The length of the cylinder."""
    size: Sides | None = None
    """The sides of a rectangle or a box."""
    centre: Point | None = None
    """The position of its middle. The default is the origin."""
    mesh: f.File | None = None
    """A file of triangles or tetrahedra that meshio reads. `shape: PATH` is short for this key."""
    unit: f.Unit | None = None
    """The unit of the mesh's coordinates, such as `mm`. The default is metres."""
    spacing: f.Spacing | None = None
    """The size of the cells. The default follows from the body's size and the light's decay."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "mesh"

    def check(self) -> None:
        if sum(map(bool, (self.radius, self.size, self.mesh))) != 1:
            raise ValueError("give one of `radius`, `size` and `mesh`")
        for key, is_apt in (
            ("height", self.radius),
            ("unit", self.mesh),
            ("spacing", not self.mesh),
            ("centre", not self.mesh),
        ):
            if getattr(self, key) and not is_apt:
                raise ValueError(f"`{key}` does not apply to this kind of shape")


class Inclusion(Section):
    """A part of the tissue with other coefficients. A later one covers an earlier one."""

    radius: f.Length | None = None
    """The radius of a disc or a ball, or with `height` of a cylinder along z."""
    height: f.Length | None = None
    """The length of that cylinder."""
    size: Sides | None = None
    """The sides of a rectangle or a box."""
    centre: Point | None = None
    """The position of its middle. The default is the origin."""
    label: f.Whole | None = None
    """In place of a shape, this names the cells of a mesh file that have this label."""
    absorption: f.Attenuation | None = None
    """Its absorption coefficient. By default it keeps that of what it covers."""
    scattering: f.Attenuation | None = None
    """Its reduced scattering coefficient. By default it keeps that of what it covers."""

    def check(self) -> None:
        if sum(x is not None for x in (self.radius, self.size, self.label)) != 1:
            raise ValueError("give one of `radius`, `size` and `label`")
        if (self.height and not self.radius) or not (self.absorption or self.scattering):
            raise ValueError("it needs `absorption` or `scattering`, and `height` needs `radius`")


class Tissue(Section):
    """Optical coefficients. A bare number is in 1/m, and `0.01 /mm` or `10 /cm` also work."""

    absorption: f.Attenuation | None = None
    """The absorption coefficient. The default is that of `start`, or else 10."""
    scattering: f.Attenuation | None = None
    """The reduced scattering coefficient. The default is that of `start`, or else 1000."""
    inclusions: f.List[Inclusion] = ()
    """The parts of the tissue that differ from that."""
    image: Annotated[Path | OpticalImage, f.written_as(f.File, OpticalImage)] | None = None
    """An optical image, whose maps replace the numbers. A path alone is short for this key."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "image"

    @property
    def background(self) -> tuple[float, float]:
        return self.absorption or 10.0, self.scattering or 1000.0

    def over(self, start: "Tissue") -> "Tissue":
        absorption, scattering = (
            self.absorption or start.absorption,
            self.scattering or start.scattering,
        )
        return Tissue(
            absorption=absorption,
            scattering=scattering,
            inclusions=self.inclusions,
            image=self.image,
        )


class Mirror(Section):
    """A flat round mirror, or a part of a cone. It reflects on both sides."""

    centre: Place
    """The middle of a flat mirror, or the apex of a cone."""
    axis: Direction
    """The normal of a flat mirror, or the direction in which a cone opens."""
    radius: f.Length
    """How far it reaches from its axis."""
    hole: f.Distance = 0.0
    """The radius of an opening in its middle."""
    angle: Annotated[float, f.Quantity("number", 1, 90)] = 90.0
    """The angle in degrees between a cone's surface and its axis. At 90 it is flat."""
    reflectance: f.Share = 1.0
    """The share of the light that it reflects."""


class Camera(Section):
    """A thin lens before a sensor. A measurement is the power per area at a pixel's middle."""

    position: Place
    """The middle of the lens."""
    focal_length: f.Length
    """The focal length of the lens."""
    aperture: f.Length
    """The diameter of the lens."""
    sensor: tuple[f.Length, f.Length]
    """The sensor's `[width, height]`."""
    pixels: tuple[f.Count, f.Count]
    """The `[rows, columns]` of an image, which is upright and begins at its top left."""
    target: Place = (0.0, 0.0, 0.0)
    """The point at which the camera looks."""
    up: Direction = (0.0, 0.0, 1.0)
    """The direction that is upwards in the image. The default is z."""
    focus: f.Length | None = None
    """The distance at which it is sharp. The default is that of `target`."""
    mirrors: f.List[Mirror] = ()
    """The mirrors in which it may see the body."""


class Optodes(Section):
    """Sources or detectors on the surface. A list of positions is short for `positions`."""

    positions: tuple[Point, ...] | None = None
    """Their positions."""
    count: f.Count | None = None
    """So many go evenly around a disc, or around a cylinder at each of `heights`."""
    heights: f.List[f.Coordinate] | None = None
    """The heights of those rings. The default is the cylinder's middle."""
    turn: f.Number = 0.0
    """The first of a ring lies so many pitches from the x axis."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "positions" if isinstance(value, list | tuple) else "count"

    def check(self) -> None:
        if bool(self.positions) == bool(self.count) or (
            self.positions and (self.heights or self.turn)
        ):
            raise ValueError(
                "give either `positions`, or `count` with perhaps `heights` and `turn`"
            )


class Simulated(Section):
    """This stage writes `scan.h5`, and the tissue as `truth.h5`."""

    tissue: Tissue | None = None
    """The tissue that is scanned. The default is `start`."""
    like: GivenScan | None = None
    """A scan whose sources, detectors, frequencies and constants are taken."""
    sources: Optodes | None = None
    """The places at which a beam enters."""
    detectors: Optodes | None = None
    """The places of the detectors, unless there are `cameras`."""
    frequencies: f.List[Annotated[float, f.Quantity("frequency", 0, 2e10)]] | None = None
    """The frequencies of modulation. The default is 0, which is steady light."""
    refractive_index: RefractiveIndex | None = None
    """The tissue's index. Outside it is 1. The default is 1.4."""
    anisotropy: Anisotropy | None = None
    """The mean cosine g of the scattering angle. The default is 0.8."""
    detector_size: f.Length | None = None
    """A detector's length in 2D, and its diameter in 3D. The default is 1 mm."""
    spacing: f.Spacing | None = None
    """The size of the cells. The default is 0.7 times that of the reconstruction."""
    noise: f.Share = 0.0
    """The relative noise of each measurement, such as `1 %`, and as much in radians."""
    reference: bool = False
    """It also simulates `start`, as the scan's reference."""

    def check(self) -> None:
        if not (self.like or self.sources):
            raise ValueError("give `sources`, or `like`")


class Optical(Section):
    """A run of optical tomography takes the place of `scan`, `simulate` and `invert`."""

    KEY = "optical"
    shape: Shape
    """This section describes the body."""
    scan: GivenScan | None = None
    """The scan to reconstruct, unless one is simulated."""
    start: Tissue = Tissue()
    """The tissue from which the reconstruction starts, and which a reference is taken to be of."""
    parameters: f.List[f.Choice[Parameter]] | None = None
    """What is reconstructed. The default is `absorption` for a `scan`, and nothing after
    `simulate`."""
    simulate: Simulated | None = None
    """With this section, the run first simulates a scan."""
    cameras: f.List[Camera] | None = None
    """In 3D, these take the place of detectors. Their pixels follow each other in the scan."""
    model: f.Choice[Literal["transport", "diffusion"]] = "transport"
    """The model of light: radiative transfer, or its diffusion approximation."""
    phase: f.Choice[Literal["delta_eddington", "henyey_greenstein"]] = "delta_eddington"
    """How light scatters. `henyey_greenstein` keeps as much of that law as the directions hold."""
    order: Annotated[int, f.count(2, 32)] | None = None
    """An even number N, for 2 N^2 directions in 3D and N^2 in 2D. The default is 4, or 6 in 2D."""
    scheme: f.Choice[Literal["sweeps", "upwind"]] | None = None
    """`sweeps` are of second order, and the default. `upwind` is Jia's finite volumes."""
    solver: f.Choice[Literal["block_bicgstab", "bicgstab"]] | None = None
    """`upwind` solves for all sources together, which is the default, or for one at a time."""
    preconditioner: f.Choice[Literal["reduced_ilu", "ilu"]] | None = None
    """`upwind` factors the operator without its scattering, which is the default, or all of it."""
    method: f.Choice[Literal["lbfgs", "bfgs", "line_search_free", "full_space"]] = "lbfgs"
    """The [optimiser](optical.md#the-inversion). All but the first are those of Jia."""
    iterations: f.Count | None = None
    """The default is 8 for `lbfgs`, 6 for `full_space`, and 30 for the others."""
    weight: f.Positive = 1.0
    """The weight of the regulariser, relative to the one that the noise suggests."""
    coupling: f.Choice[Literal["known", "fitted"]] | None = None
    """`fitted` gives each source and detector an unknown gain and phase. It is the default if there
    are three measurements for each of them, and for SNIRF data without a reference."""
    regulariser: f.Function | None = None
    """In Python, this [prior](optical.md#operators-and-priors) or function takes the place of total
    variation."""

    @property
    def is_upwind(self) -> bool:
        return self.scheme == "upwind" or self.method == "full_space"

    @property
    def unknowns(self) -> tuple[Parameter, ...]:
        if self.parameters is None:
            return ("absorption",) if self.scan else ()
        return tuple(name for name in PARAMETERS if name in self.parameters)

    def check(self) -> None:
        if (self.scan is None) == (self.simulate is None):
            raise ValueError("give either `scan` or `simulate`")
        if self.scan and not self.unknowns:
            raise ValueError("there is nothing to do: `parameters` is empty")
        if self.regulariser:
            Prior.of(self.regulariser)
        if (self.order or 0) % 2:
            raise ValueError("`order` must be even")
        if (self.solver or self.preconditioner) and not self.is_upwind:
            raise ValueError("`solver` and `preconditioner` need `scheme: upwind`")
        if self.method == "full_space" and self.scheme == "sweeps":
            raise ValueError("`method: full_space` needs `scheme: upwind`")
        of_transport = self.order or self.scheme or self.is_upwind or self.phase != Optical.phase
        if self.model == "diffusion" and of_transport:
            raise ValueError("`order`, `phase`, `scheme` and `full_space` need `model: transport`")
