"""Write the manual's tables of settings: `python -m tools.config_reference [--check]`."""

import argparse
import re
import sys
from pathlib import Path

from fwi.acoustics.operators.settings import OperatorSettings
from fwi.app.runs.config import Config
from fwi.core.settings.units import UNITS
from testbed.config_keys import Schema, given, item_of, meaning, sections

PAGE = Path(__file__).parents[1] / "docs" / "config.md"
OPERATOR_PAGE = PAGE.with_name("operator.md")
INTRODUCTION = """\
# Config reference

<!-- Written by tools/config_reference.py from the settings' own definitions. -->

A config is a YAML 1.2 file. It needs `output`, a scan to read or to simulate, and something to do
with it, such as `invert: {}`. The [glossary](glossary.md) explains the terms used here.

- A bare number is in SI units. You may also give a unit: `0.5 mm`, `20 us`, `400 kHz` or `8 GB`.
- Write decimals with a point. Within brackets YAML reads `[1,5 mm]` as two values, so fwi refuses
  what looks like a decimal comma there.
- Write a Windows path in single quotes, with no quotes, or with forward slashes. Within double
  quotes, YAML takes a backslash for the start of a special character.
- `--set key.path=value` overrides a key. A number in the path indexes a list, as in
  `--set invert.levels.0.evaluations=8`. Paths in it are relative to the config file too.
- `fwi schema` prints a JSON schema with which an editor can check keys, short forms aside.
- Python [takes the same keys](python.md#settings) and values.
"""
NAMES = {"boolean": "true or false", "string": "text", "object": "section"}


def describe(entry: Schema) -> str:
    entry = given(entry)
    if choices := [entry["const"]] if "const" in entry else entry.get("enum"):
        return ", ".join(f"`{choice}`" for choice in choices)
    if entry.get("type") == "array":
        return f"list: {describe(item_of(entry))}"
    kind = entry.get("title") or entry.get("format") or NAMES.get(entry["type"], entry["type"])
    unit, low, high = (
        next(iter(UNITS.get(kind, "")), ""),
        entry.get("minimum"),
        entry.get("maximum"),
    )
    if low is None:
        return kind
    span = f"{low:g} to {high:g}" if high else "above 0" if 0 < low < 1e-20 else f"from {low:g}"
    return f"{kind}, {span} {unit}".strip()


def table(schema: Schema) -> str:
    lines = ["| key | allowed values | default | meaning |", "| --- | --- | --- | --- |"]
    for name, entry in schema["properties"].items():
        default = f"`{entry['default']}`".lower() if "default" in entry else ""
        default = "required" if name in schema.get("required", ()) else default
        lines.append(f"| `{name}` | {describe(entry)} | {default} | {meaning(entry)} |")
    return "\n".join(lines) + "\n"


def reference() -> str:
    parts, seen = [INTRODUCTION], []
    for path, schema in sections(Config.schema()):
        if schema["properties"] not in seen:
            seen.append(schema["properties"])
            about = f"{schema['description']}\n\n" if schema["description"] else ""
            parts.append(f"## {f'`{path}`' if path else 'Top level'}\n\n{about}{table(schema)}")
    return "\n".join(parts)


def operator_page() -> str:
    keys = table(OperatorSettings.schema()).replace("| section |", "| as `invert.region` |")
    place = r"(?s)(?<=<!-- The keys of an operator -->\n).*(?=<!-- The end of the keys -->)"
    return re.sub(place, f"\n{keys}\n", OPERATOR_PAGE.read_text(encoding="utf-8"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only fail if a page is out of date")
    arguments = parser.parse_args()
    for page, text in {PAGE: reference(), OPERATOR_PAGE: operator_page()}.items():
        if not arguments.check:
            page.write_text(text, encoding="utf-8")
        elif page.read_text(encoding="utf-8") != text:
            sys.exit(f"{page.name} is out of date. Run `python -m tools.config_reference`.")


if __name__ == "__main__":
    main()
