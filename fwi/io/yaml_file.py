"""YAML files, bounded in size, with messages that name the line."""

import io
import json
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from fwi.errors import InputError
from fwi.io.files import read_text, reading, write_text

LARGEST_CONFIG = 2**20
DEEPEST = 16
MOST_VALUES = 10_000
"""Counting each use of an alias, so that aliases cannot multiply without bound."""


def _check_size(text: str) -> None:
    sizes: dict[str, int] = {}
    open_nodes: list[tuple[str | None, int]] = []
    total = 0
    for event in YAML(typ="safe", pure=True).parse(text):
        if isinstance(event, events.AliasEvent):
            if event.anchor in (anchor for anchor, _ in open_nodes):
                raise InputError(f"the alias *{event.anchor} contains itself")
            total += sizes.get(event.anchor, 1)
        elif isinstance(event, events.CollectionStartEvent):
            open_nodes.append((event.anchor, total))
        elif isinstance(event, events.CollectionEndEvent):
            anchor, before = open_nodes.pop()
            sizes[anchor or ""] = total - before + 1
        total += 1
        if total > MOST_VALUES or len(open_nodes) > DEEPEST:
            raise InputError(f"it passes the limit of {MOST_VALUES} values or {DEEPEST} levels")


def parse_yaml(text: str) -> Any:
    text = text.replace(":\N{NO-BREAK SPACE}", ": ")  # pasted from a web page
    try:
        _check_size(text)
        return YAML(typ="safe", pure=True).load(text)
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        hint = ". Indent with spaces, not tabs" if "'\\t'" in cause else ""
        raise InputError(f"{f'line {mark.line + 1}: ' if mark else ''}{cause}{hint}") from None
    except InputError:
        raise
    except (ValueError, TypeError, AssertionError, KeyError, IndexError, OverflowError) as error:
        raise InputError(f"this is not valid YAML ({error})") from None


def read_yaml(path: Path) -> Any:
    with reading(path):
        return parse_yaml(read_text(path, LARGEST_CONFIG))


def write_yaml(path: Path, tree: dict[str, Any]) -> None:
    """What only Python can give is written as the name of its kind."""

    def described(value: Any) -> str:
        name = getattr(value, "__name__", type(value).__name__)
        return str(value) if isinstance(value, Path) else f"<{name}, from Python>"

    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.representer.sort_base_mapping_type_on_output = False, False
    yaml.dump(json.loads(json.dumps(tree, default=described)), text)
    write_text(path, text.getvalue())
