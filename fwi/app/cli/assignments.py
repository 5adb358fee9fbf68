"""`--set key.path=value`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fwi.app.runs.config import Config, read_keys
from fwi.core.settings.section import SHORT
from fwi.errors import InputError
from fwi.io.files import reading
from fwi.io.yaml_file import parse_yaml


def load_config(path: Path, assignments: Sequence[str] = ()) -> Config:
    """Read a config's file, with the assignments of `--set` applied."""
    with reading(path):
        tree = read_keys(path)
        apply_settings(tree, assignments)
        return Config.of(tree, path.parent)


def apply_settings(tree: dict[str, Any], assignments: Sequence[str]) -> None:
    """Apply each `key.path=value` to the tree. A number in the path indexes a list."""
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
