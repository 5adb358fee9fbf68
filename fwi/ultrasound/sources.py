"""The sections of `invert` that give a start, bounds and known properties."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from fwi.core.medium import DENSITY_PER_SPEED, Medium
from fwi.core.settings import fields as f
from fwi.core.settings.section import Section, word

StartName = Literal["auto", "water", "rays"]


class Start(Section):
    """The starting image. `start: rays` and `start: PATH` are short for these keys."""

    method: f.Choice[StartName] = "auto"
    """How to make the starting image. `auto` takes rays if a start from water would skip cycles."""
    file: f.File | None = None
    """A file with the starting image, in any format of a medium. The water around its object is
    replaced by the scan's water. Outside the region, the inversion does not change it."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "method" if word(value) in ("auto", "water", "rays") else "file"


class Bounds(Section):
    """Each is `[lowest, highest]`. A bound that you do not give [widens as
    needed](hard.md#bone)."""

    sound_speed: f.Interval[f.Speed] | None = None
    """The range of sound speed. The default is 0.9 to 1.2 times the water's speed. A higher upper
    bound shortens the time step."""
    absorption: f.Interval[Annotated[float, f.Quantity("number", boundless=True)]] | None = None
    """The range of absorption. The default is 0 to 5 dB/(MHz^y cm)."""
    density: f.Interval[Annotated[float, f.Quantity("density", 100, 3e4, True)]] | None = None
    """The range of density. The default is 800 to 1300 kg/m^3."""
    absorption_power: f.Interval[f.Exponent] | None = None
    """The range of the exponent y of absorption. The default is 0 to 2."""


@dataclass(frozen=True)
class FromSpeed:
    """Density that rises from water's by `slope` kg/m^3 per m/s."""

    slope: float = DENSITY_PER_SPEED


Known = Medium | Path | float | FromSpeed
"""A property that is not inverted: a map, a constant inside the object, or a function."""


class KnownAbsorption(Section):
    """Give one of these keys. A number or a path alone is short for its key."""

    value: f.Number | None = None
    """The absorption everywhere inside the object, in dB/(MHz^y cm)."""
    file: f.File | None = None
    """An image file that holds a map of this property."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        if word(value) == "from_speed":
            return "follows"
        is_number = re.fullmatch(r"[-+\d.,e]+\s*(k?[gm]/\S+)?", str(value).strip())
        return "value" if is_number else "file"

    def check(self) -> None:
        if len(self.tree()) != 1:
            raise ValueError(f"give exactly one of: {', '.join(vars(self))}")

    def known(self) -> Known:
        ((key, value),) = self.tree().items()
        return FromSpeed() if key == "follows" else FromSpeed(value) if key == "slope" else value


class KnownSpeed(KnownAbsorption):
    """Give one of these keys, or a number or a path alone. `parameters` must be given too."""

    value: f.Speed | None = None
    """The sound speed everywhere inside the object."""


class KnownDensity(KnownAbsorption):
    """Give one of these keys. A number, a path or `from_speed` alone is short for its key."""

    value: f.Density | None = None
    """The density everywhere inside the object."""
    follows: f.Choice[Literal["from_speed"]] | None = None
    """With `from_speed`, density rises with sound speed as in soft tissue, by 0.89 kg/m^3 per
    m/s."""
    slope: f.Number | None = None
    """Density rises with sound speed by this many kg/m^3 per m/s."""


def _known(kind: type[KnownAbsorption], *ready: type) -> Any:
    return f.written_as(kind, Medium, *ready, then=kind.known)


class Knowns(Section):
    """Properties that are held fixed. By default they are the starting image's, or water's."""

    sound_speed: Annotated[Known, _known(KnownSpeed)] | None = None
    """The known sound speed, as a constant or a map."""
    absorption: Annotated[Known, _known(KnownAbsorption)] | None = None
    """The known absorption, as a constant or a map."""
    density: Annotated[Known, _known(KnownDensity, FromSpeed)] | None = None
    """The known density, as a constant, a map, or a function of sound speed."""


def long_form(known: Known) -> dict[str, Any]:
    if isinstance(known, FromSpeed):
        return {"follows": "from_speed"} if known == FromSpeed() else {"slope": known.slope}
    return {"value" if isinstance(known, float) else "file": known}
