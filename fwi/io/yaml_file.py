"""YAML files are read here with a bound on their size, and with messages that name the line."""

import io
import json
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events

from fwi.core.settings.fields import BACKSLASH
from fwi.errors import InputError
from fwi.io.files import read_text, reading, write_text

LARGEST_CONFIG = 2**20
DEEPEST = 16
MOST_VALUES = 10_000
"""Each use of an alias counts towards this, so that aliases cannot multiply without bound."""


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


def _check_habits(text: str) -> None:
    """Refuse text that YAML would read, but not as it was meant."""
    brackets: list[tuple[events.Event, list[events.Event]]] = []
    for event in YAML(typ="safe", pure=True).parse(text):
        if isinstance(event, events.CollectionEndEvent):
            _check_commas(text, *brackets.pop())
        elif isinstance(event, events.CollectionStartEvent):
            brackets.append((event, []))
        elif isinstance(event, events.ScalarEvent) and brackets:
            brackets[-1][1].append(event)


def _check_commas(text: str, opening: Any, items: list[Any]) -> None:
    gaps = [text[a.end_mark.index : b.start_mark.index] for a, b in pairwise(items)]
    is_mapping = isinstance(opening, events.MappingStartEvent)
    for (a, b), gap in zip(pairwise(items), gaps):
        if gap != "," or a.style or b.style or not re.fullmatch(r"[+-]?\d+", a.value):
            continue
        # `[0,5 MHz]` may be two values, unless other commas of the list have a space after them.
        has_unit = re.fullmatch(r"\d+ *[a-df-zA-DF-Zµμ%/].*", b.value)
        if (is_mapping and b.value[:1].isdigit()) or (
            has_unit and (set(gaps) != {","} or a.value != "0" or ";" in b.value)
        ):
            raise InputError(
                f"line {a.start_mark.line + 1}: within brackets a comma parts two values, so "
                f"`{a.value},{b.value}` is not one number. Write it with a decimal point, as "
                f"{a.value}.{b.value}; or put a space after the comma if they are two"
            )


def parse_yaml(text: str) -> Any:
    text = text.replace(":\N{NO-BREAK SPACE}", ": ")  # pasted from a web page
    try:
        _check_size(text)
        _check_habits(text)
        return YAML(typ="safe", pure=True).load(text)
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        hint = ". Indent with spaces, not tabs" if "'\\t'" in cause else ""
        if "escape" in cause and "double-quoted" in str(getattr(error, "context", "")):
            cause = BACKSLASH
        raise InputError(f"{f'line {mark.line + 1}: ' if mark else ''}{cause}{hint}") from None
    except InputError:
        raise
    except (ValueError, TypeError, AssertionError, KeyError, IndexError, OverflowError) as error:
        raise InputError(f"this is not valid YAML ({error})") from None


def read_yaml(path: Path) -> Any:
    with reading(path):
        return parse_yaml(read_text(path, LARGEST_CONFIG))


def write_yaml(path: Path, tree: dict[str, Any]) -> None:
    """Write a tree as YAML. A value that only Python can give is written as its name."""

    def describe(value: Any) -> str:
        name = getattr(value, "__name__", type(value).__name__)
        return str(value) if isinstance(value, Path) else f"<{name}, from Python>"

    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.representer.sort_base_mapping_type_on_output = False, False
    yaml.dump(json.loads(json.dumps(tree, default=describe)), text)
    write_text(path, text.getvalue())
