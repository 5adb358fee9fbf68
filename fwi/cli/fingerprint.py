"""Whether saved work belongs to this config and these files."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from fwi.errors import InputError
from fwi.io.files import reading

_BLOCK = 2**20
# Of a larger file, this many blocks are hashed, evenly spread.
_MOST_BLOCKS = 1024

Fingerprint = dict[str, str]


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of a section under its dotted key. Defaults are left out, so that a key
    which a later version adds changes no fingerprint."""
    if isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            if getattr(value, name) != field.default:
                yield from leaves(getattr(value, name), f"{key}.{name}".lstrip("."))
    elif isinstance(value, tuple) and all(isinstance(item, BaseModel) for item in value):
        for index, item in enumerate(value):
            yield from leaves(item, f"{key}.{index}")
    elif value is not None:
        yield key, value


def _digest(path: Path) -> str:
    with reading(path), path.open("rb") as file:
        size = path.stat().st_size
        digest = hashlib.sha256(str(size).encode())
        for start in range(0, size, max(_BLOCK, size // _MOST_BLOCKS)):
            file.seek(start)
            digest.update(file.read(_BLOCK))
    return f"file {digest.hexdigest()[:16]}"


def fingerprint(**sections: Any) -> Fingerprint:
    """Files count by their contents, so they may move."""
    return {
        key: _digest(value) if isinstance(value, Path) else str(value)
        for name, section in sections.items()
        for key, value in leaves(section, name)
    }


def check_unchanged(saved: Fingerprint, now: Fingerprint, folder: Path) -> None:
    changes = []
    for key in sorted(saved.keys() | now.keys()):
        before, after = saved.get(key, "the default"), now.get(key, "the default")
        if before != after:
            is_file = before.startswith("file ") and after.startswith("file ")
            changes.append(
                f"{key} has other contents" if is_file else f"{key} was {before} and is now {after}"
            )
    if changes:
        raise InputError(
            f"{folder} holds a run with other input: {'; '.join(changes)}. Use --restart to "
            "discard that run, or choose another output"
        )
