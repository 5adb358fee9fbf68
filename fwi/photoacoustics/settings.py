"""The config's `photoacoustic`."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from fwi.core.medium import Medium
from fwi.core.photoacoustic import OpticalImage, Recording
from fwi.core.settings import fields as f
from fwi.core.settings.section import Section
from fwi.io.sources import Sinogram
from fwi.light.propagation.light import LightName
from fwi.solve.priors import Prior

Method = Literal[
    "time_reversal", "iterative", "two_stage", "lagged_diffusivity", "interior_point", "admm"
]


def _face(value: object) -> str:
    text = "".join(str(value).lower().replace("\N{MINUS SIGN}", "-").split())
    if not re.fullmatch(r"[xyz][-+]|[-+][xyz]", text):
        raise ValueError(f"a face is an axis and a side, such as x- or y+, not {value!r}")
    return "".join(sorted(text, reverse=True))


Face = Annotated[str, BeforeValidator(_face), WithJsonSchema({"type": "string", "title": "face"})]
Faces = Annotated[f.List[Face], Field(min_length=1)]
Point = Annotated[tuple[f.Coordinate, ...], Field(min_length=2, max_length=3)]


class Box(Section):
    """The part of space that is imaged. By default it is the file's field of view; or it lies in
    front of a flat array, or in the middle of a ring, an arc or a bowl."""

    size: Annotated[tuple[f.Length, ...], Field(min_length=2, max_length=3)]
    """The box's length along each axis. `box: [10 mm, 10 mm]` is short for this key."""
    centre: tuple[f.Coordinate, ...] | None = None
    """The position of the box's middle. The default is the origin."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "size"


class Outline(Section):
    """The tissue's surface, on which the light falls. By default the tissue fills the box."""

    radius: f.Length | None = None
    """The tissue is a disc or a ball of this radius."""
    centre: Point | None = None
    """The centre of that disc or ball. The default is the origin."""
    points: Annotated[tuple[tuple[f.Coordinate, f.Coordinate], ...], Field(min_length=3)] | None = (
        None
    )
    """In 2D, the tissue is the polygon with these corners."""
    mask: f.File | None = None
    """The tissue is the mask of this image file. `outline: PATH` is short for this key."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "mask"

    def check(self) -> None:
        if sum(map(bool, (self.radius, self.points, self.mask))) != 1 or (
            self.centre and not self.radius
        ):
            raise ValueError("give one of `radius` (perhaps with `centre`), `points` and `mask`")


class Light(Section):
    """One light. Those of a flash add up."""

    type: f.Choice[Literal["beam", "gaussian", "patch", "surface"]]
    """A `beam` is even and a `gaussian` beam is not. Both light what they meet first. A `patch` is
    a part of the surface, as under a fibre bundle, and `surface` is all of it."""
    centre: Point | None = None
    """A point on the beam's axis, or the point of the surface in the patch's middle."""
    direction: tuple[Annotated[float, f.Quantity("number", -1e9)], ...] | None = None
    """The direction in which a beam travels, such as `[0, -1]`."""
    width: f.Length | None = None
    """The diameter of the patch or of the beam. A Gaussian has half its peak at that width."""
    power: f.Positive = 1.0
    """The power for each unit of area, in the middle of the light."""
    flashes: f.List[f.Whole] | None = None
    """The flashes that have this light, counted from 0. By default all have it."""

    def check(self) -> None:
        needed = {"surface": (), "patch": ("centre", "width")}.get(
            self.type, ("centre", "width", "direction")
        )
        for key in ("centre", "width", "direction"):
            if (key in needed) != bool(getattr(self, key)):
                raise ValueError(
                    f"a {self.type} {'needs a' if key in needed else 'takes no'} `{key}`"
                )
        if self.direction and not any(self.direction):
            raise ValueError("`direction` must not be zero")


class Receivers(Section):
    """The receivers are points, evenly spread over faces of the box or around a ring or bowl."""

    count: f.Count
    """The number of receivers in all. In 3D each face gets the nearest square number."""
    faces: Faces | None = None
    """The faces of the box that have receivers, such as `[x-, y+]`."""
    radius: f.Length | None = None
    """The radius of a ring or a bowl of receivers about the origin."""

    def check(self) -> None:
        if (self.faces is None) == (self.radius is None):
            raise ValueError("give either `faces` or `radius`")


class Simulated(Section):
    """This stage writes `scan.h5`, and the tissue as `truth.h5`."""

    receivers: Receivers
    """This section says where the receivers are."""
    spacing: f.Spacing
    """The size of the tissue's cells, and of the wave solver's."""
    tissue: Annotated[Path | OpticalImage, f.written_as(f.File, OpticalImage)] | None = None
    """An optical image on the grid of `box` and `spacing`. The default has seeded inclusions."""
    samples: Annotated[int, f.count(16, 10_000)] | None = None
    """The length of each trace. The default is two samples for each cell that sound crosses."""
    noise: f.Decibels | None = None
    """White noise is added, this far below the root mean square of all traces."""
    medium_noise: Annotated[float, f.Quantity("ratio", 20, 300)] | None = None
    """White noise is added to sound speed and density, and the reconstruction is not told of it."""


class Guess(Section):
    """The optical coefficients start from this uniform tissue."""

    absorption: f.Attenuation = 50.0
    """The absorption coefficient, such as `0.05 /mm`."""
    diffusion: f.Spacing = 3e-4
    """The diffusion coefficient, which is a length."""


class Reconstruct(Section):
    """This stage writes `image.h5`. `reconstruct: METHOD` is short for `method`."""

    method: f.Choice[Method] | None = None
    """The default is `lagged_diffusivity` if the light is known and has one wavelength and one
    frame, and else `iterative`."""
    spacing: f.Spacing | None = None
    """The size of the image's cells. The default suits the data's band, unless that takes long."""
    band: f.Band | None = None
    """The `[lowest, highest]` frequency that is used. The default is all that the grid carries."""
    iterations: f.Count | None = None
    """The number of iterations of the method's last stage, for each frame."""
    inner: Annotated[int, f.count(2, 100_000)] | None = None
    """The number of CG or L-BFGS iterations in each update of the optical coefficients."""
    weight: f.Number = 1.0
    """The weight of the regulariser, relative to the one that the remaining misfit suggests."""
    start: Guess = Guess()
    """This section gives the tissue from which the optical coefficients start."""
    rounds: Annotated[int, f.count(1, 100)] = 2
    """`interior_point` shares the `inner` iterations between so many updates of its dual."""
    data_multiplier: bool = False
    """`admm` also adds each residual back to the data, as Javaherian and Holman do."""

    refinement: Annotated[float, f.Quantity("number", 1, 4)] | None = None
    """The direct methods find the coefficients on cells that are so many times finer than
    `spacing`, which lets edges be sharper than the waves are. The default is 1.5, or 1 if
    `spacing` is given."""
    regulariser: f.Function | None = None
    """In Python, this [prior](photoacoustics.md#operators-and-priors) or function takes the place
    of total variation in the method's last stage."""

    def check(self) -> None:
        if self.regulariser:
            Prior.of(self.regulariser)
        if self.regulariser and self.method == "time_reversal":
            raise ValueError("`regulariser` does not apply to the method time_reversal")

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "method"


class Tissue(Section):
    """The fluence is computed for this uniform tissue."""

    blood: f.Share = 0.02
    """The share of the tissue's volume that is blood, such as `2 %`."""
    saturation: f.Share = 0.7
    """The oxygen saturation of that blood."""
    absorption: f.List[f.Attenuation] | None = None
    """In place of `blood`, the absorption at each wavelength, in the order of `scan.wavelengths`
    or else of the file."""
    scattering: f.Attenuation = 1000.0
    """The reduced scattering coefficient at 800 nm."""
    scattering_power: Annotated[float, f.Quantity("number", 0, 4)] = 1.2
    """Scattering falls with the wavelength to this power."""


class Unmix(Section):
    """A scan with several wavelengths is unmixed into oxy- and deoxyhaemoglobin."""

    fluence: bool = False
    """Each image is first divided by the fluence that a uniform `tissue` would have."""
    tissue: Tissue = Tissue()
    """This section describes that tissue."""

    def check(self) -> None:
        if self.tissue != Tissue() and not self.fluence:
            raise ValueError("`tissue` needs `fluence: true`")


class Photoacoustic(Section):
    """A photoacoustic run takes the place of `scan`, `simulate` and `invert`."""

    KEY = "photoacoustic"
    scan: Annotated[Sinogram | Recording, f.written_as(Sinogram, Recording)] | None = None
    """The scan to reconstruct, unless one is simulated. `photoacoustic: PATH` is short for this."""
    box: Box | None = None
    """This section says which part of space is imaged."""
    illuminations: f.List[Faces] | None = None
    """For each flash, the faces that are lit, such as `[x-, [y-, y+]]`. The default is the
    scan's."""
    gain: f.Positive = 1.0
    """The initial pressure, in the traces' units, for an absorption of 1/m and a fluence of 1."""
    medium: Annotated[Path | Medium, f.written_as(f.File, Medium)] | None = None
    """An image of sound speed, density and absorption, such as one from `invert`. By default the
    medium is uniform."""
    inclusions: bool = False
    """A simulation takes the built-in medium with seeded inclusions, in place of `medium`."""
    simulate: Simulated | None = None
    """With this section, the run first simulates a scan."""
    reconstruct: Reconstruct | None = None
    """This section says how the image is made. With `scan`, it may be left out."""
    lights: f.List[Light] | None = None
    """The beams and patches that light the tissue, beside the faces of `illuminations`."""
    outline: Outline | None = None
    """This section gives the tissue's surface."""
    unmix: Unmix | None = None
    """This section says how wavelengths are unmixed. They are by default, if there are several."""

    light: f.Choice[LightName] = "diffusion"
    """The model of light. [`transport`](optical.md#in-photoacoustics) is slower, and also holds
    near the surface and where scattering is weak."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "scan"

    def check(self) -> None:
        if (self.scan is None) == (self.simulate is None):
            raise ValueError("give either `scan` or `simulate`")
        if self.scan and not self.reconstruct:
            vars(self)["reconstruct"] = Reconstruct()
        if self.simulate and not self.box:
            raise ValueError("`simulate` needs `box`")
        if self.inclusions and (self.medium or not self.simulate):
            raise ValueError("`inclusions` needs `simulate`, and no `medium`")
