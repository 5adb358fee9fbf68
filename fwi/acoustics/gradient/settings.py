"""The types of the settings that every user of a gradient has."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from fwi.acoustics.gradient.misfits import MisfitName
from fwi.acoustics.gradient.replay import Method
from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.core.settings import fields as f
from fwi.io.sources import RegionSource

Parameter = Literal["sound_speed", "absorption", "density", "absorption_power"]


def distinct(names: tuple[Parameter, ...]) -> tuple[Parameter, ...]:
    if not names or len(set(names)) != len(names):
        raise ValueError(f"name one property or more, and each at most once, not {list(names)}")
    return names


Parameters = Annotated[f.List[f.Choice[Parameter]], AfterValidator(distinct)]
Gradient = f.Choice[Literal["auto", Method]]
Layer = Annotated[int, f.count(1, 32)]
GivenMisfit = Annotated[MisfitName | f.Function, f.or_function(MisfitName)]
GivenRegion = Annotated[RegionSource | Region | Medium, f.written_as(RegionSource, Region, Medium)]
