"""Reading a config: YAML, `--set`, and messages that name the key."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML, YAMLError, events

from fwi.cli.fields import SHORT
from fwi.cli.folder import RESOLVED, SCAN
from fwi.cli.schema import Config
from fwi.errors import InputError
from fwi.inversion.schedule import Scheduled
from fwi.io.files import read_text, reading, write_text

LARGEST_CONFIG = 2**20
DEEPEST = 16
MOST_VALUES = 10_000
"""Counting each use of an alias, so that aliases cannot multiply without bound."""

Model = TypeVar("Model", bound=BaseModel)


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


def to_yaml(tree: Any) -> str:
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.representer.sort_base_mapping_type_on_output = False, False
    yaml.dump(tree, text)
    return text.getvalue()


def apply_settings(tree: dict[str, Any], assignments: Sequence[str]) -> None:
    """Each is `key.path=value`, where a number in the path indexes a list."""
    for assignment in assignments:
        path, equals, text = assignment.partition("=")
        keys = path.strip().replace("[", ".").replace("]", "").split(".")
        if not equals or not all(keys):
            raise InputError(
                f"--set {assignment}: write it as key=value, such as compute.threads=2"
            )
        try:
            value = parse_yaml(text)
        except InputError as error:
            raise InputError(f"--set {assignment}: {error}") from None
        _assign(tree, keys, value, assignment)


def _assign(node: Any, keys: list[str], value: Any, assignment: str) -> None:
    key: Any = keys[0]
    if isinstance(node, list):
        if not (keys[0].isdecimal() and int(keys[0]) < len(node)):
            raise InputError(f"--set {assignment}: the list has items 0 to {len(node) - 1}")
        key = int(keys[0])
    if len(keys) == 1:
        node[key] = value
        return
    child = node[key] if isinstance(node, list) else node.get(key)
    if child is None and keys[1].isdecimal():
        raise InputError(f"--set {assignment}: the config has no list `{key}`; set it whole")
    # A copy, since an alias may share the original. A short form becomes its section.
    node[key] = (
        {} if child is None else child.copy() if isinstance(child, dict | list) else {SHORT: child}
    )
    _assign(node[key], keys[1:], value, assignment)


def validate(model: type[Model], tree: Any, folder: Path) -> Model:
    try:
        return model.model_validate(tree, context={"folder": folder})
    except ValidationError as error:
        raise InputError("; ".join(dict.fromkeys(map(_message, error.errors()[:5])))) from None


def _message(problem: Any) -> str:
    key, cause = ".".join(map(str, problem["loc"])), problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        cause = "this is required"
    elif problem["type"] != "value_error":
        cause = cause.replace("Input should be", "expected").replace("a valid tuple", "a list")
        cause = "expected keys and values" if problem["type"] == "model_type" else cause
        cause += f", not {problem['input']!r:.60}"
    return f"{key}: {cause}" if key else cause


def load_config(path: Path, assignments: Sequence[str] = ()) -> Config:
    with reading(path):
        tree = parse_yaml(read_text(path, LARGEST_CONFIG))
        if not isinstance(tree, dict):
            raise InputError("a config holds keys and values, such as `output: runs/first`")
        if "invert" in tree and tree["invert"] is None:
            tree["invert"] = {}
        if isinstance(inner := tree.get("photoacoustic"), dict) and "reconstruct" in inner:
            inner["reconstruct"] = {} if inner["reconstruct"] is None else inner["reconstruct"]
        apply_settings(tree, assignments)
        config = validate(Config, tree, path.parent)
    # Naming the scan that is yet to be simulated is the same as leaving it out.
    if config.simulate and config.scan and config.scan.file == config.output / SCAN:
        return config.model_copy(update={"scan": None})
    return config


def read_resolved(folder: Path) -> dict[str, Any]:
    """The config of the run in an output folder."""
    if not (folder / RESOLVED).is_file():
        raise InputError(f"{folder} is not the output folder of a run")
    with reading(folder / RESOLVED) as path:
        return dict(parse_yaml(read_text(path, LARGEST_CONFIG)))


def write_resolved(config: Config, levels: Sequence[Scheduled] | None = None) -> None:
    """With every default written out, and the levels as they were scheduled."""
    tree = config.model_dump(mode="json", exclude_none=True)
    if levels is not None:
        keys = "spacing", "evaluations", "frequency", "misfit", "batch"
        tree["invert"]["levels"] = [
            {key: getattr(level, key) for key in keys} | {"parameters": [*level.parameters]}
            for level in levels
        ]
    write_text(config.output / RESOLVED, to_yaml(tree))
