"""The types of a config's values, and the base of its sections."""

import difflib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from fwi.cli.units import UNITS, parse_quantity

SHORT = "<short form>"
"""Under this key `--set` keeps a section's short form, when it adds another key beside it."""


def _quantity(kind: str, low: float = -float("inf"), high: float = float("inf")) -> BeforeValidator:
    unit = next(iter(UNITS[kind]), "")

    def parse(value: object) -> float:
        number = parse_quantity(value, kind)
        if not low <= number <= high:
            hint = f". A bare number is in {unit}" if unit and not isinstance(value, str) else ""
            span = f"at least {low:g}" if high == float("inf") else f"from {low:g} to {high:g}"
            if kind == "length" and number > high:
                hint += ": were millimetres taken for metres?"
            raise ValueError(f"must be {span} {unit}".strip() + f", not {value}{hint}")
        return number

    return BeforeValidator(parse)


def _typed(title: str) -> WithJsonSchema:
    return WithJsonSchema({"type": ["number", "string"], "title": title})


def _in_config_folder(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    try:
        return (Path((info.context or {}).get("folder", ".")) / path.expanduser()).resolve()
    except (RuntimeError, OSError) as error:
        raise ValueError(f"{path} is not a usable path ({error})") from None


def _path_text(value: object) -> object:
    if isinstance(value, str) and not value.strip():
        raise ValueError("the path is empty")
    return str(value) if type(value) is int else value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"expected a whole number, not {str(value).lower()}")
    return value


def _unit_or_length(value: object) -> float:
    return parse_quantity(f"1 {value}" if str(value).strip().isalpha() else value, "length")


File = Annotated[Path, BeforeValidator(_path_text), AfterValidator(_in_config_folder)]
Spacing = Annotated[float, _quantity("length", 1e-6, 0.1), _typed("length")]
Length = Annotated[float, _quantity("length", 1e-5, 2), _typed("length")]
Distance = Annotated[float, _quantity("length", 0, 2), _typed("length")]
Coordinate = Annotated[float, _quantity("length", -5, 5), _typed("length")]
Unit = Annotated[float, BeforeValidator(_unit_or_length), Field(gt=0), _typed("unit of length")]
Duration = Annotated[float, _quantity("time", 1e-9, 0.1), _typed("time")]
Time = Annotated[float, _quantity("time", -0.1, 0.1), _typed("time")]
Frequency = Annotated[float, _quantity("frequency", 1e3, 1e10), _typed("frequency")]
BandEdge = Annotated[float, _quantity("frequency", 0, 1e10), _typed("frequency")]
Speed = Annotated[float, _quantity("speed", 100, 2e4), _typed("speed")]
Density = Annotated[float, _quantity("density", 100, 3e4), _typed("density")]
Attenuation = Annotated[float, _quantity("attenuation", 1e-2, 1e6), _typed("inverse length")]
Memory = Annotated[float, _quantity("memory", 1e6), _typed("memory")]
Decibels = Annotated[float, _quantity("ratio", -100, 300), _typed("dB")]
Number = Annotated[float, _quantity("number", 0), _typed("number")]
Exponent = Annotated[float, _quantity("number", 0, 2), _typed("number")]
Whole = Annotated[int, Field(ge=0, le=2**63 - 1), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(ge=1, le=100_000), BeforeValidator(_not_boolean)]


def word(value: object) -> object:
    """A choice, in any letter case and with any of `_`, `-` and a space between its words."""
    if not isinstance(value, str):
        return value
    return "_".join(value.lower().replace("-", " ").split())


Choice = BeforeValidator(word)


def words(value: object) -> object:
    """A list of choices. One alone needs no brackets."""
    items = [value] if isinstance(value, str) else value
    return [word(item) for item in items] if isinstance(items, list) else items


def shorthand(key_for: Callable[[Any], str]) -> Any:
    """Lets a section be written as just the value of one of its keys."""

    def expand(cls: type, value: Any) -> Any:
        if isinstance(value, BaseModel | None):
            return value
        keys = dict(value) if isinstance(value, dict) else {SHORT: value}
        short = keys.pop(SHORT, None)
        return keys if short is None else {key_for(short): short} | keys

    return model_validator(mode="before")(classmethod(expand))  # type: ignore[arg-type]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        """A key with no value keeps its default."""
        if not isinstance(value, dict):
            return value
        for key in value:
            if key not in cls.model_fields:
                close = difflib.get_close_matches(str(word(key)), cls.model_fields, 1)
                known = f"Known keys: {', '.join(cls.model_fields)}"
                raise ValueError(
                    f"unknown key `{key}`. " + (f"Did you mean `{close[0]}`?" if close else known)
                )
        return {key: item for key, item in value.items() if item is not None}
