"""Whether saved work belongs to this config and these files."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from fwi.core.settings.section import Section
from fwi.errors import InputError
from fwi.io.checkpoint_file import parts_of
from fwi.io.files import reading
from fwi.solve.base import Optimiser
from fwi.solve.sums import Summand

_BLOCK = 2**20
# Of a larger file, this many blocks are hashed, evenly spread.
_MOST_BLOCKS = 1024
_DEEPEST = 10

Fingerprint = dict[str, str]


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of a section under its dotted key.

    Defaults are left out, so that a key which a later version adds changes no fingerprint.
    """
    value = value.tree(defaults=False) if isinstance(value, Section) else value
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{key}.{name}".lstrip("."))
    elif value is not None:
        yield key, value


def _digest(path: Path) -> str:
    with reading(path):
        status = path.stat()
        # Each frame of a stack asks for the same large file's.
        digest = _cached_digest if status.st_size > _MOST_BLOCKS * _BLOCK // 8 else _file_digest
        return digest(path, status.st_size, status.st_mtime_ns)


def _file_digest(path: Path, size: int, _modified: int) -> str:
    with path.open("rb") as file:
        digest = hashlib.sha256(str(size).encode())
        for start in range(0, size, max(_BLOCK, size // _MOST_BLOCKS)):
            file.seek(start)
            digest.update(file.read(_BLOCK))
    return f"file {digest.hexdigest()[:16]}"


_cached_digest = lru_cache(8)(_file_digest)


def _contents(value: Any, depth: int = 0) -> Iterator[bytes]:
    """Yield what an object from Python holds. For a function that is its code and what it names.

    Lists are left out, since a function that counts or logs its calls is still the same.
    """
    parts: Any = ()
    if isinstance(value, str | bytes | int | float | complex | None):
        yield repr(value).encode()
    elif isinstance(value, type) and issubclass(value, Optimiser):
        parts = value.__name__, *_users_definitions(value)
    elif depth > _DEEPEST or isinstance(value, list | set | ModuleType | type):
        return
    elif hasattr(value, "__array__"):
        values = value.detach().cpu() if hasattr(value, "detach") else value
        for part in values if np.ndim(values) == 3 else [values]:  # traces stay in their file
            yield np.asarray(part).tobytes()
    elif isinstance(value, FunctionType):
        names = [name for code in _codes(value.__code__) for name in code.co_names]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, *cells]
        parts += [value.__globals__.get(name) for name in names if depth < _DEEPEST // 2]
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_names, value.co_consts
    elif isinstance(value, partial):
        parts = value.func, value.args, value.keywords
    elif isinstance(value, MethodType):
        parts = value.__func__, value.__self__
    elif isinstance(value, tuple | Mapping):
        parts = value.values() if isinstance(value, Mapping) else value
    elif isinstance(value, Summand):
        # Each term counts as if it stood alone, so that a sum hides nothing by its depth.
        for weight, term in value.terms:
            for part in (weight, *vars(term).values(), *_users_definitions(type(term))):
                yield from _contents(part, depth + 1)
            yield type(term).__name__.encode()
    else:
        held = parts_of(value) if is_dataclass(value) else getattr(value, "__dict__", None)
        methods = (getattr(type(value), name, None) for name in ("__call__", "forward"))
        parts = type(value).__name__, held, *(m for m in methods if isinstance(m, FunctionType))
    for part in parts:
        yield from _contents(part, depth + 1)


def _users_definitions(kind: type) -> list[Any]:
    """Return the attributes and methods that a user's classes define. Ours may change freely."""
    own = (
        vars(base) for base in kind.__mro__[:-1] if not base.__module__.startswith(("fwi.", "abc"))
    )
    return [
        v
        for names in own
        for n, v in names.items()
        if n == "__call__" or not n.startswith(("__", "_abc"))
    ]


def _codes(code: CodeType) -> list[CodeType]:
    return [
        code,
        *(c for part in code.co_consts if isinstance(part, CodeType) for c in _codes(part)),
    ]


def _rounded(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_rounded, value))
    return float(f"{value:.12g}") if isinstance(value, float) else value


def _text(value: Any) -> str:
    if isinstance(value, Path):
        return _digest(value)
    if isinstance(value, str | int | float | tuple):
        return str(_rounded(value))
    digest = hashlib.sha256()
    for part in _contents(value):
        digest.update(part)
    return f"object {digest.hexdigest()[:16]}"


def fingerprint(**sections: Any) -> Fingerprint:
    """Return a short text for each key. A file counts by its contents, so it may be moved."""
    return {key: _text(value) for key, value in leaves(sections)}


def check_unchanged(saved: Fingerprint, now: Fingerprint, folder: Path) -> None:
    """Raise InputError, and name the changes, unless the two fingerprints are the same."""
    changes, counts = [], [keys.get("slices", "1") for keys in (saved, now)]
    if counts[0] != counts[1]:
        changes, saved, now = ["it had {} slice(s), and now has {}".format(*counts)], {}, {}
    for key in sorted(saved.keys() | now.keys()):
        before, after = saved.get(key, "the default"), now.get(key, "the default")
        if before != after:
            is_file = all(text.startswith(("file ", "object ")) for text in (before, after))
            changes.append(
                f"{key} has other contents" if is_file else f"{key} was {before} and is now {after}"
            )
    if changes:
        raise InputError(
            f"{folder} holds a run with other input: {'; '.join(changes)}. Use --restart to "
            "discard that run (in Python, restart=True), or choose another output"
        )
