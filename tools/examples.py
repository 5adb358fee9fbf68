"""Run the scripts of examples/, and check that each prints what the manual says that it does.

    python -m tools.examples [--write] [NAME...]

With --write, the manual gets each script's text, output and picture instead. The tutorial's
config is also run on the files that its script writes, for the log and the image on that page.
"""

import argparse
import math
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from testbed import ROOT, manual
from testbed.manual import EXAMPLES, TUTORIAL

NUMBER = re.compile(r"\d+\.\d+")
# Rounding differs between processors, and an optimiser's path with it.
TOLERANCE = 0.15
# These depend on the machine, or only repeat the config.
UNQUOTED = ("Not using a GPU", "Computing on", "Reading lines", "Done:")


def agrees(printed: str, wanted: str) -> bool:
    numbers = zip(NUMBER.findall(printed), NUMBER.findall(wanted))
    close = (math.isclose(float(a), float(b), rel_tol=TOLERANCE) for a, b in numbers)
    return NUMBER.split(printed) == NUMBER.split(wanted) and all(close)


def save(picture: Path, name: str) -> None:
    small = Image.open(picture).convert("RGB").quantize(256)
    small.save(ROOT / f"docs/images/{name}.png", optimize=True)


def renew(page: Path, label: str, *texts: str) -> None:
    renewed = manual.with_blocks(page.read_text(encoding="utf-8"), label, *texts)
    page.write_text(renewed, encoding="utf-8")


def follow_tutorial(folder: Path, write: bool) -> bool:
    """Run the tutorial's config in the folder where its script has run, and check the log."""
    blocks = manual.fenced_blocks(TUTORIAL.read_text(encoding="utf-8"))
    config = next(block.text for block in blocks if block.language == "yaml")
    (folder / "first.yaml").write_text(config)
    keys = "--set", "compute.threads=1", "--set", "compute.device=cpu"
    command = [sys.executable, "-m", "fwi", "run", "first.yaml", *keys]
    lines = subprocess.run(command, cwd=folder, text=True, capture_output=True, check=True).stderr
    kept = (line for line in lines.splitlines(True) if not line.startswith(UNQUOTED))
    # A level's memory is an estimate whose digits come and go.
    log = re.sub(r", about .*B\.", ", ...", "".join(kept))
    print(log, flush=True)
    if write:
        save(folder / "runs/first/image.png", "tutorial")
        renew(TUTORIAL, manual.LOG_LABEL, log)
    elif not agrees(log, wanted := manual.tutorial_log()):
        print(f"But {TUTORIAL.name} has:\n{wanted}")
        return False
    return True


def run(name: str, write: bool) -> bool:
    with TemporaryDirectory() as folder:
        return _run_in(Path(folder), name, write)


def _run_in(folder: Path, name: str, write: bool) -> bool:
    (page, _, wanted), began = manual.quoted(name), time.perf_counter()
    printed = subprocess.check_output([sys.executable, EXAMPLES[name]], cwd=folder, text=True)
    print(f"{name}, in {time.perf_counter() - began:.0f} s:\n{printed}", flush=True)
    if f"images/example_{name}.png" in page.read_text(encoding="utf-8"):
        Image.open(picture := folder / f"{name}.png").verify()
        if write:
            save(picture, f"example_{name}")
    if write:
        renew(page, manual.label_of(name), EXAMPLES[name].read_text(), printed)
    elif not agrees(printed, wanted):
        print(f"But {page.name} has:\n{wanted}")
        return False
    return name != "tutorial" or follow_tutorial(folder, write)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(EXAMPLES))
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    # Two may share a page, so they are written in turn.
    with ThreadPoolExecutor(1 if arguments.write else 2) as pool:
        results = list(pool.map(partial(run, write=arguments.write), arguments.names or EXAMPLES))
    sys.exit(not all(results))
