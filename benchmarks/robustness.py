"""Damage a clean scan in the ways that real ones are damaged, and invert each with the defaults.

python -m benchmarks.robustness SCAN TRUTH [--quality draft]
"""

import argparse
from dataclasses import replace

import numpy as np

import fwi
from testbed.damaged_scans import DAMAGE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scan")
    parser.add_argument("truth")
    parser.add_argument("--quality", default="standard")
    parser.add_argument("--only", nargs="*", type=int, default=range(len(DAMAGE)), help="indices")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    scan, truth = fwi.read_scan(arguments.scan), fwi.read_image(arguments.truth)
    scan, compute = (
        replace(scan, traces=np.asarray(scan.recorded)),
        fwi.Compute(threads=arguments.threads),
    )
    for name in (list(DAMAGE)[index] for index in arguments.only):
        damaged = DAMAGE[name](scan, np.random.default_rng(0))
        image = fwi.invert(damaged, fwi.Settings(quality=arguments.quality), compute)
        print(f"{name}: RMSE {fwi.compare(image, truth)['sound_speed']:.2f} m/s", flush=True)


if __name__ == "__main__":
    main()
