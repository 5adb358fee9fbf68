"""Invert the scans of testbed/scanners/hard.py with every default, and score them.

    python -m benchmarks.hard_cases [CASE...] [--head stride_head_model.h5] [--spread]

Scans are simulated once, into runs/hard, where the results go too.
"""

import argparse
import time
from pathlib import Path

import fwi
from benchmarks.accuracy import score, score_spread
from testbed.scanners import hard

FOLDER = Path("runs/hard")


def files_of(name: str, head: Path | None = None) -> tuple[Path, Path]:
    """A case's scan and its truth, which are made if they are missing."""
    scan, truth = FOLDER / f"{name}.h5", FOLDER / f"{name}_truth.h5"
    if not truth.exists():
        made = hard.head(head) if head and name == "head" else hard.CASES[name]()
        FOLDER.mkdir(parents=True, exist_ok=True)
        fwi.write_scan(scan, made[0])
        fwi.write_image(truth, made[1])
    return scan, truth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join([*hard.CASES, "head", "head_water"]))
    parser.add_argument("--head", type=Path, help="the model of a head that Stride publishes")
    parser.add_argument("--spread", action="store_true")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    for name in arguments.cases or [*hard.CASES, *["head", "head_water"] * bool(arguments.head)]:
        scan, known = files_of(name.removesuffix("_water"), arguments.head)
        truth, began = fwi.read_image(known), time.perf_counter()
        start = hard.blurred_skull(truth) if name == "head" else "auto"
        result = fwi.run(
            scan=scan,
            truth=known,
            invert={"start": start, "spread": arguments.spread},
            compute={"threads": arguments.threads},
            output=FOLDER / name,
            restart=True,
        )
        seconds, folder = time.perf_counter() - began, FOLDER / name
        scores = score(result.image, truth) + score_spread(folder, truth)
        print(f"{name}: {scores}, {len(result.warnings)} warning(s), {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()
