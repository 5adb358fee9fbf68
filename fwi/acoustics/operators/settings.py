"""The keys of an `Operator`."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from fwi.acoustics.gradient.settings import (
    GivenMisfit,
    GivenRegion,
    Gradient,
    Layer,
    Parameter,
    distinct,
)
from fwi.core.settings import fields as f
from fwi.core.settings.section import Section


class OperatorSettings(Section):
    """`fwi.Operator(scan, medium, **keys)` takes these keys, and `compute`."""

    parameters: Annotated[
        f.List[f.Choice[Literal[Parameter, "pulse"]]], AfterValidator(distinct)
    ] = ("sound_speed",)
    """The quantities that may change, and by which gradients are taken."""
    region: GivenRegion | None = None
    """The part of the grid that may change, which may also be a Boolean array. Outside it the maps
    stay as in `medium`. The default is the whole grid."""
    spacing: f.Spacing | None = None
    """The size of the solver's cells. The default is the medium's spacing if that suits the pulse,
    and is otherwise chosen from the pulse."""
    fastest: f.Speed | None = None
    """The highest sound speed that will occur, which sets the time step. The default is 1.2 times
    the water's speed, or the medium's highest."""
    boundary: Annotated[int, f.count(3, 100)] | None = None
    """The thickness of the absorbing layer, in cells. The default is as in `simulate`: 20 in 2D,
    and 10 to 16 in 3D."""
    gradient: Gradient = "auto"
    """How the forward wave field is [kept or recomputed](running.md#memory) for the gradient.
    `auto` takes the first method that fits in memory."""
    layer: Layer = 8
    """The thickness, in cells, of the layer around the region on which time reversal records the
    field. A thicker layer gives a more exact gradient and takes more memory."""
    batch: f.Count | None = None
    """The number of shots that are solved at once, and whose fields `adjoint` can then reuse. The
    default is one per thread."""


class MisfitChoice(Section):
    misfit: GivenMisfit
