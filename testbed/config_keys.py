"""Walk the sections and keys of a config's JSON schema."""

from collections.abc import Iterator
from typing import Any

from fwi.app.runs.config import Config

Schema = dict[str, Any]


def given(entry: Schema) -> Schema:
    """Return a key's entry without the choice to leave the key out."""
    return entry["anyOf"][0] if "anyOf" in entry else entry


def item_of(entry: Schema) -> Schema:
    return entry.get("items") or entry["prefixItems"][-1]


def meaning(entry: Schema) -> str:
    return entry["description"] or given(entry).get("description", "")


def sections(schema: Schema, path: str = "") -> Iterator[tuple[str, Schema]]:
    yield path, schema
    for name, entry in schema["properties"].items():
        entry = given(entry)
        entry = item_of(entry) if entry.get("type") == "array" else entry
        if "properties" in entry:
            yield from sections(entry, f"{path}.{name}".lstrip("."))


def all_keys() -> list[str]:
    return [
        f"{path}.{key}".lstrip(".")
        for path, s in sections(Config.schema())
        for key in s["properties"]
    ]
