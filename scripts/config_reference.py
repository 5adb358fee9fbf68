"""Write docs/config.md from the schema: `python scripts/config_reference.py`."""

import inspect
import types
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import WithJsonSchema

from fwi.cli.fields import Section
from fwi.cli.schema import Config

PAGE = Path(__file__).parents[1] / "docs" / "config.md"
INTRODUCTION = """\
# Config reference

<!-- Written by scripts/config_reference.py from fwi/cli/schema. -->

A config is a YAML 1.2 file. It needs `output` and an input; every other key has a default.

- A bare number is in SI units. `0.5 mm`, `20 us`, `400 kHz`, `8 GB` and `1e-3` also work.
- `--set key.path=value` overrides a key. A number in the path indexes a list, as in
  `--set invert.levels.0.evaluations=8`. Paths in it are relative to the config file too.
- `fwi schema` prints a JSON schema of the long forms, for editors.
"""
NAMES = {int: "integer", bool: "true or false", str: "text", Path: "path", float: "number"}


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


def _describe(annotation: Any, metadata: typing.Sequence[Any] = ()) -> str:
    for item in metadata:
        if isinstance(item, WithJsonSchema) and item.json_schema:
            return item.json_schema["title"]
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return _describe(arguments[0], arguments[1:])
    if origin in (types.UnionType, typing.Union):
        return _describe(arguments[0])
    if origin is Literal:
        return ", ".join(f"`{choice}`" for choice in arguments)
    if origin is tuple:
        return f"list: {_describe(arguments[0])}"
    return NAMES.get(annotation, "section")


def _sections(section: type[Section], path: str, seen: set[type]) -> Iterator[str]:
    lines = [f"## `{path}`" if path else "## Top level", "", inspect.getdoc(section) or "", ""]
    lines += ["| key | value | default | meaning |", "| --- | --- | --- | --- |"]
    inner = []
    for name, field in section.model_fields.items():
        default = "required" if field.is_required() else f"`{field.default}`".lower()
        default = "" if field.default is None or isinstance(field.default, Section) else default
        kind = _describe(field.annotation, field.metadata)
        lines.append(f"| `{name}` | {kind} | {default} | {field.description or ''} |")
        for part in _parts(field.annotation):
            if inspect.isclass(part) and issubclass(part, Section):
                inner.append((part, f"{path}.{name}".lstrip(".")))
    yield "\n".join(lines) + "\n"
    for part, key in inner:
        if part not in seen:
            seen.add(part)
            yield from _sections(part, key, seen)


def reference() -> str:
    return "\n".join([INTRODUCTION, *_sections(Config, "", set())])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
