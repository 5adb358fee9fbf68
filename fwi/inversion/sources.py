"""The sections of `invert` that give a start, bounds and known properties."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from fwi.model.medium import DENSITY_PER_SPEED, Medium
from fwi.settings import fields as f
from fwi.settings.section import Section, word

StartName = Literal["auto", "water", "rays"]


class Start(Section):
    """The first image. `start: rays` and `start: PATH` are short for its keys."""

    method: f.Choice[StartName] = "auto"
    """`auto` takes rays if water would skip cycles."""
    file: f.File | None = None
    """An image file. Outside the region it stays as it is."""

    @classmethod
    def short_for(cls, value: Any) -> str:
        return "method" if word(value) in ("auto", "water", "rays") else "file"


class Bounds(Section):
    """Each is `[lowest, highest]`. One that is not given [widens with the image](hard.md#bone)."""

    sound_speed: f.Interval[f.Speed] | None = None
    """Default: 0.9 and 1.2 times water's. The highest sets the time step."""
    absorption: f.Interval[Annotated[float, f.Quantity("number", boundless=True)]] | None = None
    """Default: 0 and 5 dB/(MHz^y cm)."""
    density: f.Interval[Annotated[float, f.Quantity("density", 100, 3e4, True)]] | None = None
    """Default: 800 and 1300 kg/m^3."""
    absorption_power: f.Interval[f.Exponent] | None = None
    """Default: 0 and 2."""


@dataclass(frozen=True)
class FromSpeed:
    """Density that rises from water's by `slope` kg/m^3 per m/s."""

    slope: float = DENSITY_PER_SPEED


Known = Medium | Path | float | FromSpeed
"""A property that is not inverted: a map, a constant inside the object, or a function."""


class KnownAbsorption(Section):
    """A number or a path alone is short for its key."""

    value: f.Number | None = None
    """A constant inside the object."""
    file: f.File | None = None
    """An image file with this map."""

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
    """A number or a path alone is short for its key. It needs `parameters`."""

    value: f.Speed | None = None


class KnownDensity(KnownAbsorption):
    """A number, a path or `from_speed` alone is short for its key."""

    value: f.Density | None = None
    follows: f.Choice[Literal["from_speed"]] | None = None
    """Density rises with sound speed as in soft tissue, by 0.89 kg/m^3 per m/s."""
    slope: f.Number | None = None
    """The same, with this slope."""


def _known(kind: type[KnownAbsorption], *ready: type) -> Any:
    return f.written_as(kind, Medium, *ready, then=kind.known)


class Knowns(Section):
    """Properties that are not inverted. Default: the start's, or water's."""

    sound_speed: Annotated[Known, _known(KnownSpeed)] | None = None
    absorption: Annotated[Known, _known(KnownAbsorption)] | None = None
    density: Annotated[Known, _known(KnownDensity, FromSpeed)] | None = None


def long_form(known: Known) -> dict[str, Any]:
    if isinstance(known, FromSpeed):
        return {"follows": "from_speed"} if known == FromSpeed() else {"slope": known.slope}
    return {"value" if isinstance(known, float) else "file": known}
