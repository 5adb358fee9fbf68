"""Speed and memory. Times that are compared are taken in turns, in one run.

A round trip is a planned float32 FFTW transform of the grid and its inverse, on the CPU.
"""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.speed import cluster, full_size, peers, rays, runs, solver, traffic

BENCHMARKS = {
    action.__name__: action
    for action in (
        peers.peers,
        peers.frameworks,
        solver.kwave,
        solver.step,
        solver.gradient,
        solver.threads,
        solver.scaling,
        runs.whole,
        runs.width,
        full_size.full_size,
        traffic.traffic,
        rays.linking,
        cluster.workers,
        cluster.network,
    )
}


def main() -> None:
    listed = "\n".join(f"{name:10} {action.__doc__}" for name, action in BENCHMARKS.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.speed",
        description=__doc__,
        epilog=listed,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("benchmark", choices=BENCHMARKS, nargs="?", default="step")
    parser.add_argument(
        "scan", nargs="?", help="any for whole; bowl_breast.h5 for kwave and workers"
    )
    parser.add_argument("--shape", type=int, nargs="+", default=[256, 256, 128])
    parser.add_argument("--spacing", type=float, default=2.8e-3, help="of the workers' level")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    parser.add_argument("--graph", action="store_true", default=None, help="on any grid")
    parser.add_argument("--python", help="of an environment with jwave, devito and deepwave")
    parser.add_argument("--tune", nargs="+", metavar="SOLVER", help="find their settings again")
    parser.add_argument("--problems", nargs="+", choices=peers.PROBLEMS, help="for peers")
    parser.add_argument("--output", type=Path, default=Path("runs/benchmark"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1, user_api="blas"):  # as in a run
        BENCHMARKS[arguments.benchmark](arguments)


if __name__ == "__main__":
    main()
