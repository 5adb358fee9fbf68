"""The manual's tables of warnings, as they follow from the declarations in the code.

A comment in the page names the modules or packages whose warnings follow it. Each warning must be
declared as a constant, `NAME = FindingKind(...)`, in a module that one of those comments covers.
"""

import ast
import re
from collections import Counter
from importlib import import_module

from fwi.core.findings import FindingKind
from testbed import ROOT

PAGE = ROOT / "docs" / "warnings.md"
_TABLE = re.compile(r"(?s)(<!-- The warnings of (.*?) -->\n).*?(<!-- The end of the table -->)")
_HEADER = "| the warning | code | why it is given | what to do |\n| --- | --- | --- | --- |\n"
_FIELD = re.compile(r"\{.*?\}")
_KEY = re.compile(r"`.*?`|(\b[a-z]+(?:\.[a-z_…]+)+(?:: [a-z]+(?=\.$))?)")

Declarations = list[tuple[str, FindingKind]]


def declarations() -> Declarations:
    """Return every kind of warning in the package, with the name of its module."""
    found = []
    for path in sorted((ROOT / "fwi").rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        if "FindingKind(" not in source:
            continue
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.parse(source).body:
            if isinstance(node, ast.Assign) and ast.unparse(node.value).startswith("FindingKind("):
                found.append((module, getattr(import_module(module), ast.unparse(node.targets[0]))))
    return found


def row(kind: FindingKind) -> str:
    """Return a warning's row, which quotes the first sentence of its message."""
    opening = re.split(r"[.:](?: |$)", _FIELD.sub("…", kind.message))[0]
    quoted = "Its words depend on the fault." if opening == "…" else f'"{opening}"'
    remedy = _FIELD.sub("…", kind.remedy)
    remedy = _KEY.sub(lambda match: f"`{match[1]}`" if match[1] else match[0], remedy)
    return f"| {quoted} | `{kind.code}` | {kind.meaning} | {remedy[0].upper()}{remedy[1:]} |\n"


def renewed(page: str, kinds: Declarations) -> str:
    """Return the page with its tables written anew. Each code must come into them just once."""
    listed: Counter[str] = Counter()

    def table(match: re.Match[str]) -> str:
        places = [f"{place}." for place in match[2].split(", ")]
        own = [kind for place in places for module, kind in kinds if f"{module}.".startswith(place)]
        listed.update(kind.code for kind in own)
        return f"{match[1]}\n{_HEADER}{''.join(map(row, own))}\n{match[3]}"

    page = _TABLE.sub(table, page)
    for module, kind in kinds:
        if listed[kind.code] > 1:
            raise ValueError(f"the code {kind.code} is declared or listed more than once")
        if not listed[kind.code]:
            raise ValueError(f"no table in {PAGE.name} takes the warnings of {module}")
    return page
