"""The config's `photoacoustic`."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from fwi.cli import fields as f
from fwi.cli.fields import Choice, Section, shorthand
from fwi.photoacoustics.reconstruction import Method


def _face(value: object) -> str:
    text = "".join(str(value).lower().replace("\N{MINUS SIGN}", "-").split())
    if not re.fullmatch(r"[xyz][-+]|[-+][xyz]", text):
        raise ValueError(f"a face is an axis and a side, such as x- or y+, not {value!r}")
    return "".join(sorted(text, reverse=True))


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


Face = Annotated[str, BeforeValidator(_face), WithJsonSchema({"type": "string", "title": "face"})]
Faces = Annotated[tuple[Face, ...], BeforeValidator(_listed), Field(min_length=1)]


class Sinogram(Section):
    """A photoacoustic scan. The other keys are for other tools' files."""

    _path = shorthand(lambda value: "file")
    file: f.File
    """Ours, or a MAT, HDF5 or NumPy file. `scan: PATH` is short for this key."""
    variable: str | None = None
    """The name of the traces in the file."""
    axes: (
        Annotated[tuple[Literal["flash", "receiver", "time"], ...], BeforeValidator(f.words)] | None
    ) = None
    """Their order. Default: `[receiver, time]`, or `[flash, receiver, time]`."""
    receivers: f.File | None = None
    """Positions: a CSV, MAT or NumPy file."""
    radius: f.Length | None = None
    """Instead: the receivers go evenly around a ring, anticlockwise from the x axis."""
    unit: f.Unit | None = None
    """Of the positions, such as `mm`."""
    sampling_rate: f.Frequency | None = None
    start: f.Time | None = None
    """The time of the first sample. The flash is at zero."""
    water_speed: f.Speed | None = None
    """Default: 1500 m/s."""

    @model_validator(mode="after")
    def _one_array(self) -> Self:
        if self.radius and self.receivers:
            raise ValueError("give either `radius` or `receivers`")
        return self


class Box(Section):
    """The tissue that is imaged. Default: the scan's, or half as wide as the array."""

    _size = shorthand(lambda value: "size")
    size: Annotated[tuple[f.Length, ...], Field(min_length=2, max_length=3)]
    """Per axis. `box: [10 mm, 10 mm]` is short for this key."""
    centre: tuple[f.Coordinate, ...] | None = None
    """Default: the origin."""


class Receivers(Section):
    """Points, evenly spread over some faces of the box, or around a ring or bowl."""

    count: f.Count
    """In all. Faces in 3D get the nearest square number each."""
    faces: Faces | None = None
    radius: f.Length | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if (self.faces is None) == (self.radius is None):
            raise ValueError("give either `faces` or `radius`")
        return self


class Simulated(Section):
    """Writes `scan.h5`, and the tissue as `truth.h5`."""

    receivers: Receivers
    spacing: f.Spacing
    tissue: f.File | None = None
    """An optical image on the grid of `box` and `spacing`. Default: seeded inclusions."""
    samples: Annotated[f.Count, Field(ge=16, le=10_000)] | None = None
    """Default: two for each cell that sound crosses."""
    noise: f.Decibels | None = None
    """White noise, this far below the root mean square of all traces."""
    medium_noise: Annotated[f.Decibels, Field(ge=20)] | None = None
    """White noise in sound speed and density, of which the reconstruction does not know."""


class Guess(Section):
    """The uniform tissue from which the optical coefficients start."""

    absorption: f.Attenuation = 50.0
    """Such as `0.05 /mm`."""
    diffusion: f.Spacing = 3e-4


class Reconstruct(Section):
    """Writes `image.h5`. `reconstruct: METHOD` is short for `method`."""

    _method = shorthand(lambda value: "method")
    method: Annotated[Method, Choice] | None = None
    """Default: `lagged_diffusivity` if the illuminations are known, and else `iterative`."""
    spacing: f.Spacing | None = None
    """Default: from the data's band."""
    band: tuple[f.BandEdge, f.Frequency] | None = None
    """`[lowest, highest]`, of data and predictions alike. Default: all that the grid carries."""
    iterations: f.Count | None = None
    """Of the method's last stage."""
    inner: Annotated[f.Count, Field(ge=2)] | None = None
    """CG or L-BFGS iterations in each update of the optical coefficients."""
    weight: f.Number = 1.0
    """Of the total variation, relative to what the remaining misfit suggests."""
    start: Guess = Guess()


class Photoacoustic(Section):
    """A photoacoustic run, in the place of `scan`, `simulate` and `invert`."""

    scan: Sinogram | None = None
    """Default: the simulated scan."""
    box: Box | None = None
    illuminations: Annotated[tuple[Faces, ...], BeforeValidator(_listed)] | None = None
    """Per flash, the lit faces of the box, such as `[x-, [y-, y+]]`. Default: the scan's."""
    gain: Annotated[f.Number, Field(gt=0)] = 1.0
    """The initial pressure, in the traces' units, per absorption in 1/m and unit of fluence."""
    medium: f.File | None = None
    """Sound speed, density and absorption: an image, such as one from FWI. Default: water."""
    inclusions: bool = False
    """Take the built-in medium with seeded inclusions instead."""
    simulate: Simulated | None = None
    reconstruct: Reconstruct | None = None

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if (self.scan is None) == (self.simulate is None):
            raise ValueError("give either `scan` or `simulate`")
        if self.scan and not self.reconstruct:
            raise ValueError("there is nothing to do: add `reconstruct: {}`")
        if self.simulate and not self.box:
            raise ValueError("`simulate` needs `box`")
        if self.inclusions and (self.medium or not self.simulate):
            raise ValueError("`inclusions` needs `simulate`, and no `medium`")
        return self
