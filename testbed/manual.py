"""Find what the manual quotes: the examples, their output, and the tutorial's log."""

import re
from pathlib import Path

from testbed import ROOT

EXAMPLES = {path.stem: path for path in sorted((ROOT / "examples").glob("*.py"))}
TUTORIAL = ROOT / "docs/tutorial.md"
LOG = re.compile(r"(?s)(?<=<!-- The log -->\n```text\n).*?(?=```)")


def quoted(name: str) -> tuple[Path, re.Match[str]]:
    """The page with an example, and the match of its code and its output there."""
    pattern = rf"<!-- examples/{name}.py -->\n```python\n(.*?)```\n\n```text\n(.*?)```"
    for page in (ROOT / "docs").glob("*.md"):
        if match := re.search(pattern, page.read_text(), re.DOTALL):
            return page, match
    raise LookupError(f"no page of the manual has examples/{name}.py")
