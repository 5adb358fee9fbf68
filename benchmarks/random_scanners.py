"""Invert the exact scans of seeded random scanners, and count the images that are right.

    python -m benchmarks.random_scanners [FIRST [COUNT]] [--processes N]

Every key is at its default but `quality: draft`. An image is right if the mean speed inside the
disc is within 4 m/s, and the water around it within 2 m/s (root mean square).
"""

import argparse
import logging
from collections import Counter
from multiprocessing import get_context

from testbed.scanners.draws import draw
from testbed.scanners.judging import OUTCOMES, Result, judge


def _one(seed: int) -> tuple[Result, str]:
    logging.disable(logging.WARNING)
    drawn = draw(seed)
    return judge(drawn), ", ".join(sorted(drawn.traits))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, nargs="?", default=3000)
    parser.add_argument("count", type=int, nargs="?", default=200)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    seeds, counts = range(arguments.first, arguments.first + arguments.count), Counter[str]()
    with get_context("spawn").Pool(arguments.processes) as pool:
        for seed, (result, traits) in zip(seeds, pool.imap(_one, seeds)):
            counts[result.outcome] += 1
            print(f"{seed}: {result.outcome}: {result.note} [{traits}]", flush=True)
    print(*(f"{counts[outcome]} {outcome}" for outcome in OUTCOMES), sep=", ")


if __name__ == "__main__":
    main()
