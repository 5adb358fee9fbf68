"""The keys of an `Operator`."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from fwi.acoustics.gradient.settings import (
    GivenMisfit,
    GivenRegion,
    Gradient,
    Layer,
    Parameter,
    distinct,
)
from fwi.acoustics.wave.ring import RingChoice
from fwi.core.settings import fields as f
from fwi.core.settings.section import Section


class OperatorSettings(Section):
    """`fwi.Operator(scan, medium, **keys)` takes these keys, and `compute`."""

    parameters: (
        Annotated[f.List[f.Choice[Literal[Parameter, "pulse"]]], AfterValidator(distinct)] | None
    ) = None
    """The quantities that may change, and by which gradients are taken. The default is sound
    speed. If the scan shows absorption, a problem then adds the density and the absorption that the
    medium lacks."""
    region: GivenRegion | None = None
    """The part of the grid that may change, which may also be a Boolean array. Outside it the maps
    stay as in `medium`. The default is the whole grid."""
    bounds: Annotated[dict[str, Any], Field(title="as `invert.bounds`")] | None = None
    """The lowest and highest value that a [problem](#in-a-problem) allows each property. By default
    they are those of soft tissue, widened to hold the medium, and speed may fall to half the
    water's."""
    frequency: f.Frequency | None = None
    """The highest frequency that a problem uses. The default is the highest that the data contain
    and the grid carries, and at which the medium skips no cycle."""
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
    virtual_ring: f.Choice[RingChoice] | None = None
    """In 2D, the solver can [skip the water between the elements and the
    region](method.md#the-virtual-ring). `auto` does so where that is faster, and `always` wherever
    there is room. The default is `auto` in a problem, and otherwise `never`."""
    local_forms: bool = False
    """If true, the methods take the faster [local forms](method.md#the-step) of density and
    absorption where they are accurate, which moves the traces by up to 1 %. A problem always
    does."""


class MisfitChoice(Section):
    misfit: GivenMisfit
