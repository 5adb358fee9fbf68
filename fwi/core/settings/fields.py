"""These are the types of settings' values, with their units and ranges."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite
from os import PathLike
from os.path import exists
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, GetPydanticSchema, WithJsonSchema
from pydantic_core import core_schema

from fwi.core.settings.section import FOLDER, Section, word
from fwi.core.settings.units import UNITS, parse_quantity

T = TypeVar("T")
BACKSLASH = (
    "within double quotes, YAML takes a backslash for the start of a special character. Write a "
    "Windows path in single quotes, with no quotes, or with forward slashes"
)


@dataclass(frozen=True)
class Quantity:
    """A setting that is a number in SI units, or a text with its unit.

    Attributes:
        kind: What it measures, as a key of `UNITS`.
        low: Its least value, in SI units.
        high: Its greatest value, in SI units.
        boundless: Whether it may also be infinity.
    """

    kind: str
    low: float = 0
    high: float = inf
    boundless: bool = False

    def parse(self, value: object) -> float:
        """Return a value in SI units, or raise ValueError if it is out of range."""
        if self.boundless and value == inf:
            return inf
        number, low, high = parse_quantity(value, self.kind), self.low, self.high
        if not low <= number <= high:
            unit = next(iter(UNITS[self.kind]), "")
            hint = f". A bare number is in {unit}" if unit and not isinstance(value, str) else ""
            span = f"at least {low:g}" if high == inf else f"from {low:g} to {high:g}"
            if self.kind == "length" and number > high:
                hint += ": were millimetres taken for metres?"
            raise ValueError(f"must be {span} {unit}".strip() + f", not {value}{hint}")
        return number

    def __get_pydantic_core_schema__(self, *_: Any) -> Any:
        return core_schema.no_info_plain_validator_function(self.parse)

    def __get_pydantic_json_schema__(self, *_: Any) -> dict[str, Any]:
        ends = {k: v for k, v in (("minimum", self.low), ("maximum", self.high)) if isfinite(v)}
        return {"type": ["number", "string"], "title": self.kind, **ends}


def written_as(
    kind: Any, *ready: type | Any, then: Callable[[Any], Any] = lambda value: value
) -> GetPydanticSchema:
    """Let a config give a `kind`, to which `then` is applied, and Python also a `ready` type."""

    def parse(value: Any, as_kind: Callable[[Any], Any]) -> Any:
        return value if isinstance(value, ready) else then(as_kind(value))

    return GetPydanticSchema(
        lambda _, handler: core_schema.no_info_wrap_validator_function(
            parse, handler.generate_schema(kind)
        )
    )


def _in_config_folder(path: Path) -> Path:
    if any(character < " " for character in str(path)):
        raise ValueError(f"the path {str(path)!r} holds a control character: {BACKSLASH}")
    try:
        # A config from Windows.
        turned = FOLDER.get() / Path(str(path).replace("\\", "/")).expanduser()
        own = FOLDER.get() / path.expanduser()
        return (turned if exists(turned) and not exists(own) else own).resolve()  # noqa: PTH110
    except (RuntimeError, OSError) as error:
        raise ValueError(f"{path} is not a usable path ({error})") from None


def _path_text(value: object) -> object:
    if isinstance(value, str) and not value.strip():
        raise ValueError("the path is empty")
    if not isinstance(value, str | PathLike) and type(value) is not int:
        kind = "a list or an array" if isinstance(value, list) else f"a {type(value).__name__}"
        raise ValueError(f"expected a file's path or the object that it holds, not {kind}")
    return str(value) if type(value) is int else value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"expected a whole number, not {str(value).lower()}")
    return value


def _unit_or_length(value: object) -> float:
    return parse_quantity(f"1 {value}" if str(value).strip().isalpha() else value, "length")


def _check_rising(ends: tuple[float, float]) -> tuple[float, float]:
    if not ends[0] < ends[1]:
        raise ValueError(f"it must rise, but {ends[0]:g} is not below {ends[1]:g}")
    return ends


def _in_hertz(band: tuple[float, float]) -> tuple[float, float]:
    if band[1] < 1e3:
        raise ValueError(f"it ends at {band[1]:g} Hz. A bare number is in Hz")
    return band


def _as_list(value: object) -> object:
    """Put a single item into a list, so that a config needs no brackets around it."""
    return value if isinstance(value, list | tuple | set) else [value]


Choice = Annotated[T, BeforeValidator(word)]
List = Annotated[tuple[T, ...], BeforeValidator(_as_list)]
Interval = Annotated[tuple[T, T], AfterValidator(_check_rising)]

File = Annotated[Path, BeforeValidator(_path_text), AfterValidator(_in_config_folder)]
Spacing = Annotated[float, Quantity("length", 1e-6, 0.1)]
Wavelength = Annotated[float, Quantity("length", 2e-7, 2e-5)]
Share = Annotated[float, Quantity("share", 0, 1)]
Length = Annotated[float, Quantity("length", 1e-5, 2)]
Distance = Annotated[float, Quantity("length", 0, 2)]
Coordinate = Annotated[float, Quantity("length", -5, 5)]
Unit = Annotated[
    float,
    BeforeValidator(_unit_or_length),
    Field(gt=0),
    WithJsonSchema({"type": ["number", "string"], "title": "unit of length"}),
]
Duration = Annotated[float, Quantity("time", 1e-9, 0.1)]
Time = Annotated[float, Quantity("time", -0.1, 0.1)]
Frequency = Annotated[float, Quantity("frequency", 1e3, 1e10)]
Band = Annotated[
    Interval[Annotated[float, Quantity("frequency", 0, 1e10, boundless=True)]],
    AfterValidator(_in_hertz),
]
Speed = Annotated[float, Quantity("speed", 100, 2e4)]
Density = Annotated[float, Quantity("density", 100, 3e4)]
Attenuation = Annotated[float, Quantity("attenuation", 1e-2, 1e6)]
Memory = Annotated[float, Quantity("memory", 1e6, boundless=True)]
Decibels = Annotated[float, Quantity("ratio", -100, 300, boundless=True)]
Number = Annotated[float, Quantity("number")]
Positive = Annotated[float, Quantity("number", 1e-30)]
Exponent = Annotated[float, Quantity("number", 0, 2)]
Function = Annotated[Callable[..., Any], WithJsonSchema({"title": "function", "not": {}})]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(ge=1, le=100_000), BeforeValidator(_not_boolean)]


def count(low: int, high: int) -> GetPydanticSchema:
    """Accept a whole number from `low` to `high`."""
    return written_as(Annotated[int, Field(ge=low, le=high), BeforeValidator(_not_boolean)])


def or_function(names: Any) -> GetPydanticSchema:
    """Accept one of some names, or from Python a function."""
    return written_as(Annotated[names, BeforeValidator(word)], Callable)


def as_dict(section: type[Section]) -> GetPydanticSchema:
    """Accept a section, and keep its keys as a dictionary."""
    return written_as(section, then=Section.tree)
