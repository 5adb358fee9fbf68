"""The config's `photoacoustic`."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from fwi.io.sources import Sinogram
from fwi.model.medium import Medium
from fwi.model.photoacoustic import OpticalImage, Recording
from fwi.settings import fields as f
from fwi.settings.section import Section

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


class Box(Section):
    """The tissue that is imaged. Default: the scan's, or half as wide as the array."""

    size: Annotated[tuple[f.Length, ...], Field(min_length=2, max_length=3)]
    """Per axis. `box: [10 mm, 10 mm]` is short for this key."""
    centre: tuple[f.Coordinate, ...] | None = None
    """Default: the origin."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "size"


class Receivers(Section):
    """Points, evenly spread over some faces of the box, or around a ring or bowl."""

    count: f.Count
    """In all. Faces in 3D get the nearest square number each."""
    faces: Faces | None = None
    """Such as `[x-, y+]`."""
    radius: f.Length | None = None
    """Of a ring or a bowl about the origin."""

    def check(self) -> None:
        if (self.faces is None) == (self.radius is None):
            raise ValueError("give either `faces` or `radius`")


class Simulated(Section):
    """Writes `scan.h5`, and the tissue as `truth.h5`."""

    receivers: Receivers
    spacing: f.Spacing
    """Of the tissue's cells, and of the solver."""
    tissue: Annotated[Path | OpticalImage, f.written_as(f.File, OpticalImage)] | None = None
    """An optical image on the grid of `box` and `spacing`. Default: seeded inclusions."""
    samples: Annotated[int, f.count(16, 10_000)] | None = None
    """Default: two for each cell that sound crosses."""
    noise: f.Decibels | None = None
    """White noise, this far below the root mean square of all traces."""
    medium_noise: Annotated[float, f.Quantity("ratio", 20, 300)] | None = None
    """White noise in sound speed and density, of which the reconstruction does not know."""


class Guess(Section):
    """The uniform tissue from which the optical coefficients start."""

    absorption: f.Attenuation = 50.0
    """Such as `0.05 /mm`."""
    diffusion: f.Spacing = 3e-4
    """The diffusion coefficient, as a length."""


class Reconstruct(Section):
    """Writes `image.h5`. `reconstruct: METHOD` is short for `method`."""

    method: f.Choice[Method] | None = None
    """Default: `lagged_diffusivity` if the illuminations are known, and else `iterative`."""
    spacing: f.Spacing | None = None
    """Default: from the data's band."""
    band: f.Band | None = None
    """`[lowest, highest]`, of data and predictions alike. Default: all that the grid carries."""
    iterations: f.Count | None = None
    """Of the method's last stage."""
    inner: Annotated[int, f.count(2, 100_000)] | None = None
    """CG or L-BFGS iterations in each update of the optical coefficients."""
    weight: f.Number = 1.0
    """Of the total variation, relative to what the remaining misfit suggests."""
    start: Guess = Guess()

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "method"


class Photoacoustic(Section):
    """A photoacoustic run, in the place of `scan`, `simulate` and `invert`."""

    KEY = "photoacoustic"
    scan: Annotated[Sinogram | Recording, f.written_as(Sinogram, Recording)] | None = None
    """Default: the simulated scan."""
    box: Box | None = None
    illuminations: f.List[Faces] | None = None
    """Per flash, the lit faces of the box, such as `[x-, [y-, y+]]`. Default: the scan's."""
    gain: f.Positive = 1.0
    """The initial pressure, in the traces' units, per absorption in 1/m and unit of fluence."""
    medium: Annotated[Path | Medium, f.written_as(f.File, Medium)] | None = None
    """Sound speed, density and absorption: an image, such as one from FWI. Default: water."""
    inclusions: bool = False
    """Take the built-in medium with seeded inclusions instead."""
    simulate: Simulated | None = None
    reconstruct: Reconstruct | None = None

    def check(self) -> None:
        if (self.scan is None) == (self.simulate is None):
            raise ValueError("give either `scan` or `simulate`")
        if self.scan and not self.reconstruct:
            raise ValueError("there is nothing to do: add `reconstruct: {}`")
        if self.simulate and not self.box:
            raise ValueError("`simulate` needs `box`")
        if self.inclusions and (self.medium or not self.simulate):
            raise ValueError("`inclusions` needs `simulate`, and no `medium`")
