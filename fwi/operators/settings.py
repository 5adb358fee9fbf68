"""The keys of an `Operator`."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from fwi.gradient.settings import GivenMisfit, GivenRegion, Gradient, Layer, Parameter, distinct
from fwi.settings import fields as f
from fwi.settings.section import Section


class OperatorSettings(Section):
    """`fwi.Operator(scan, medium, **keys)` takes these keys, and `compute`."""

    parameters: Annotated[
        f.List[f.Choice[Literal[Parameter, "pulse"]]], AfterValidator(distinct)
    ] = ("sound_speed",)
    """What may change, and has a gradient."""
    region: GivenRegion | None = None
    """Outside it the maps stay as in `medium`. Also a Boolean array. Default: the whole grid."""
    spacing: f.Spacing | None = None
    """Of the solver. Default: the medium's if it suits the pulse, and else from the pulse."""
    fastest: f.Speed | None = None
    """The highest sound speed that will occur. Default: 1.2 times water's, or the medium's."""
    boundary: Annotated[int, f.count(3, 100)] | None = None
    """Cells of the absorbing layer. Default: as in `simulate`, 20 in 2D and 10 to 16 in 3D."""
    gradient: Gradient = "auto"
    """How the forward field reaches the adjoint run. `auto` takes the first that fits."""
    layer: Layer = 8
    """Cells recorded around the region for time reversal."""
    batch: f.Count | None = None
    """Shots that are solved at once, whose fields `adjoint` then reuses. Default: one a thread."""


class MisfitChoice(Section):
    misfit: GivenMisfit
