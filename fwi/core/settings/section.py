"""A group of settings, which a config and a Python call give alike.

A setting is one field of a `Section`: its annotation has the type and the range, and the docstring
under it the meaning. The checks, the JSON schema and docs/config.md follow from that.
"""

import ast
import difflib
import inspect
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import MISSING, Field, dataclass, fields
from functools import cache, wraps
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
from pydantic import TypeAdapter, ValidationError
from pydantic_core import core_schema

from fwi.errors import InputError

DERIVED: Any = None
"""This is the default of a setting that is None only until the data have settled it."""
SHORT = "<short form>"
"""Under this key `--set` keeps a section's short form, when it adds another key beside it."""
FOLDER: ContextVar[Path] = ContextVar("folder", default=Path())
"""The paths in a section are relative to this folder."""

_Problem = tuple[tuple[Any, ...], str]


class _Problems(ValueError):
    """An error with several problems, each a key's path in the section and what is wrong."""

    def __init__(self, *problems: _Problem) -> None:
        self.problems = problems


@dataclass_transform(frozen_default=True)
class Section:
    """Each subclass is a frozen dataclass that checks its values. None keeps a default."""

    KEY: ClassVar[str] = ""
    """Messages give this as the section's place in a config."""
    GROUPS: ClassVar[dict[str, tuple[str, ...]]] = {}
    """A config nests these settings under that one, which then has the key `method`."""
    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def __init_subclass__(cls) -> None:
        unchecked = dataclass(frozen=True)(cls).__init__
        names = [field.name for field in fields(cls)]

        @wraps(unchecked)
        def checked(self: Section, *values: Any, **keys: Any) -> None:
            if len(values) > len(names) or keys.keys() & names[: len(values)]:
                raise TypeError(f"{cls.__name__} takes each of these once: {', '.join(names)}")
            with _reporting_problems(cls.KEY):
                self._fill(dict(zip(names, values)) | keys)

        cls.__init__ = checked  # type: ignore[method-assign, assignment]

    @classmethod
    def of(cls, value: Any, folder: Path = Path()) -> Self:
        """Return the section that a value stands for.

        Args:
            value: The section itself, a mapping of its keys, its short form, or None for the
                defaults.
            folder: The folder to which its paths are relative.

        Raises:
            InputError: A key is unknown, or a value is wrong.
        """
        token = FOLDER.set(folder)
        try:
            with _reporting_problems(cls.KEY):
                return cls._parse({} if value is None else value)
        finally:
            FOLDER.reset(token)

    @classmethod
    def parsed(cls, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Check some of the section's settings, each by itself.

        Args:
            keys: The settings, as a config would give them.

        Returns:
            Their values in SI units, under their fields' names.
        """
        with _reporting_problems(cls.KEY):
            return cls._values(keys)

    @classmethod
    def short_for(cls, value: Any) -> str:
        """Return the key for which `value` stands, if it is given in place of the section."""
        raise ValueError(f"expected keys and values, not {value!r:.60}")

    def check(self) -> None:
        """Raise ValueError if the settings do not go together."""

    def tree(self, defaults: bool = True) -> dict[str, Any]:
        """Return the settings as the long form of a config, leaving out those that are None.

        In the result, lists hold sections and tuples hold values.

        Args:
            defaults: Whether to include the settings that have their default values.
        """

        def plain(value: Any) -> Any:
            if isinstance(value, tuple) and all(isinstance(item, Section) for item in value):
                return [item.tree(defaults) for item in value]
            return value.tree(defaults) if isinstance(value, Section) else value

        tree: dict[str, Any] = {}
        for field in fields(self):
            value, (*group, key) = getattr(self, field.name), self._place(field.name)
            if value is not None and (defaults or value != _default(field)):
                (tree.setdefault(group[0], {}) if group else tree)[key] = plain(value)
        return tree

    @classmethod
    def schema(cls) -> dict[str, Any]:
        """Return the JSON schema of the section's long form."""
        meanings, keys = _meanings(cls), {"type": "object", "additionalProperties": False}
        schema: dict[str, Any] = keys | {"description": _summary(cls), "properties": {}}
        for field in fields(cls):
            entry, (*group, key) = _adapter(field).json_schema(), cls._place(field.name)
            entry["description"] = meanings.get(field.name, entry.get("description", ""))
            if isinstance(field.default, str | int | float):
                entry["default"] = field.default
            elif _default(field) is MISSING:
                schema.setdefault("required", []).append(key)
            within = schema["properties"]
            if group:
                short = {"description": f"`{group[0]}: METHOD` is short for `method`."}
                within = within.setdefault(group[0], keys | short | {"properties": {}})[
                    "properties"
                ]
            within[key] = entry
        return schema

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> Any:
        return core_schema.no_info_plain_validator_function(cls._parse)

    @classmethod
    def __get_pydantic_json_schema__(cls, *_: Any) -> dict[str, Any]:
        return cls.schema()

    @classmethod
    def _place(cls, name: str) -> tuple[Any, ...]:
        group = [group for group, members in cls.GROUPS.items() if name in members]
        return (name, "method") if name in cls.GROUPS else (*group, name)

    @classmethod
    def _parse(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        keys = dict(value) if isinstance(value, Mapping) else {SHORT: value}
        short, section = keys.pop(SHORT, None), object.__new__(cls)
        section._fill(keys if short is None else {cls.short_for(short): short} | keys)
        return section

    def _fill(self, keys: Mapping[str, Any]) -> None:
        values = {field.name: _default(field) for field in fields(self)} | self._values(keys)
        if missing := [name for name, value in values.items() if value is MISSING]:
            raise _Problems(*(((name,), "this is required") for name in missing))
        vars(self).update(values)
        self.check()

    @classmethod
    def _values(cls, keys: Mapping[str, Any]) -> dict[str, Any]:
        _check_known(keys, [field.name for field in fields(cls)])
        flat, values, problems = dict(keys), {}, []
        for name, members in cls.GROUPS.items():
            if isinstance(nested := flat.get(name), Mapping):
                nested = {"method" if key == SHORT else key: v for key, v in nested.items()}
                _check_known(nested, ["method", *members], name)
                # `replace` passes every field, and has by now lost the method that there was.
                is_replaced = len(keys) == len(fields(cls))
                if is_replaced and "method" not in nested:
                    raise _Problems(
                        ((name,), "name its `method` too, or give these keys at the top")
                    )
                for key in nested.keys() & keys.keys() if not is_replaced else ():
                    raise _Problems(((name, key), "this is given twice"))
                flat |= {name: nested.pop("method", None)} | nested
        for name, value in flat.items():
            try:
                if value is not None:
                    values[name] = _adapter(cls.__dataclass_fields__[name]).validate_python(
                        _builtin(value)
                    )
            except ValidationError as error:
                problems += [p for e in error.errors() for p in _explain_error(e, cls._place(name))]
        if problems:
            raise _Problems(*problems)
        return values


@cache
def _adapter(field: Any) -> TypeAdapter[Any]:
    return TypeAdapter(field.type)


def _default(field: Field[Any]) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _builtin(value: Any) -> Any:
    """Turn NumPy's numbers and arrays into Python's numbers and lists."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return list(map(_builtin, value)) if isinstance(value, list | tuple) else value


def word(value: object) -> object:
    """Normalise a choice, which may have any letter case, and `_`, `-` or spaces between words."""
    return "_".join(value.lower().replace("-", " ").split()) if isinstance(value, str) else value


def _check_known(keys: Mapping[str, Any], known: list[str], *place: str) -> None:
    for key in (key for key in keys if key not in known):
        close = difflib.get_close_matches(str(word(key)), known, 1)
        hint = f"Did you mean `{close[0]}`?" if close else f"Known keys: {', '.join(known)}"
        raise _Problems((place, f"unknown key `{key}`. {hint}"))


def _explain_error(error: Any, place: tuple[Any, ...]) -> list[_Problem]:
    place, inner = (*place, *error["loc"]), error.get("ctx", {}).get("error")
    if isinstance(inner, _Problems):
        return [((*place, *key), cause) for key, cause in inner.problems]
    if inner or error["type"] == "missing":
        return [(place, str(inner or "this is required"))]
    cause = error["msg"].replace("Input should be", "expected").replace("a valid tuple", "a list")
    cause = "expected true or false" if error["type"].startswith("bool_") else cause
    return [(place, f"{cause}, not {error['input']!r:.60}")]


@contextmanager
def _reporting_problems(key: str) -> Iterator[None]:
    """Turn a ValueError in the block into an InputError that names each key at fault."""
    try:
        yield
    except ValueError as error:
        problems = error.problems[:5] if isinstance(error, _Problems) else [((), str(error))]
        named = (f"{'.'.join(map(str, (key, *path)))}: {cause}" for path, cause in problems)
        raise InputError("; ".join(dict.fromkeys(text.lstrip(".: ") for text in named))) from None


def _summary(section: type[Section]) -> str:
    """Return a section's docstring up to its first heading, such as `Args:`."""
    return re.split(r"\n\n[A-Z]\w+:\n", inspect.getdoc(section) or "")[0]


def _meanings(section: type[Section]) -> dict[str, str]:
    """Return the docstring under each of a section's fields."""
    meanings = {}
    for owner in reversed(section.__mro__[:-2]):
        (definition,) = ast.parse(inspect.getsource(owner)).body
        for setting, below in pairwise(ast.iter_child_nodes(definition)):
            if isinstance(setting, ast.AnnAssign) and isinstance(below, ast.Expr):
                text = ast.literal_eval(below.value)
                meanings[ast.unparse(setting.target)] = " ".join(text.split())
    return meanings
