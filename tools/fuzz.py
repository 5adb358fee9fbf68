"""Feed our readers damaged files. Each must give a result or an InputError, and soon.

    python -m tools.fuzz [KIND...] [--count 2000] [--seed 0]

A case follows from its kind and its number alone. One that fails is kept in runs/fuzz.
"""

import argparse
import logging
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from fwi.io import shelter
from testbed.damaged_files import KINDS, failures

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=", ".join(KINDS))
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    arguments, kept, failed = parser.parse_args(), Path("runs/fuzz"), 0
    logging.disable()
    shelter.PATIENCE = 2.0
    for kind in arguments.kinds or KINDS:
        with TemporaryDirectory() as folder:
            numbers = range(
                arguments.seed * arguments.count, (arguments.seed + 1) * arguments.count
            )
            for path, fault in failures(kind, numbers, Path(folder)):
                kept.mkdir(parents=True, exist_ok=True)
                (kept / path.name).write_bytes(path.read_bytes())
                print(f"{kept / path.name}: {fault}", flush=True)
                failed += 1
        print(f"{kind}: {arguments.count} cases", flush=True)
    sys.exit(bool(failed))
