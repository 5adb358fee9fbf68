"""Run the scripts of examples/, and check that each prints what the manual says that it does.

    python scripts/examples.py [--write] [NAME...]

With --write, the manual gets each script's text, output and picture instead.
"""

import argparse
import math
import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = {path.stem: path for path in sorted((ROOT / "examples").glob("*.py"))}
NUMBER = re.compile(r"\d+\.\d+")
# Rounding differs between processors, and an optimiser's path with it.
TOLERANCE = 0.15


def quoted(name: str) -> tuple[Path, re.Match[str]]:
    """The page with an example, and the match of its code and its output there."""
    pattern = rf"<!-- examples/{name}.py -->\n```python\n(.*?)```\n\n```text\n(.*?)```"
    for page in (ROOT / "docs").glob("*.md"):
        if match := re.search(pattern, page.read_text(), re.DOTALL):
            return page, match
    raise LookupError(f"no page of the manual has examples/{name}.py")


def agrees(printed: str, wanted: str) -> bool:
    numbers = zip(NUMBER.findall(printed), NUMBER.findall(wanted))
    close = (math.isclose(float(a), float(b), rel_tol=TOLERANCE) for a, b in numbers)
    return NUMBER.split(printed) == NUMBER.split(wanted) and all(close)


def run(name: str, write: bool) -> bool:
    (page, match), began = quoted(name), time.perf_counter()
    with TemporaryDirectory() as folder:
        command = [sys.executable, EXAMPLES[name]]
        printed = subprocess.check_output(command, cwd=folder, text=True)
        picture = Image.open(Path(folder, f"{name}.png")).convert("RGB")
    print(f"{name}, in {time.perf_counter() - began:.0f} s:\n{printed}", flush=True)
    if write:
        picture.quantize(256).save(ROOT / f"docs/images/example_{name}.png", optimize=True)
        text, middle = match.string, match.string[match.end(1) : match.start(2)]
        parts = text[: match.start(1)], EXAMPLES[name].read_text(), middle, printed
        page.write_text("".join(parts) + text[match.end(2) :])
    elif not agrees(printed, match[2]):
        print(f"But {page.name} has:\n{match[2]}")
        return False
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(EXAMPLES))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    results = [run(name, arguments.write) for name in arguments.names or EXAMPLES]
    sys.exit(not all(results))
