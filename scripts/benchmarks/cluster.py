"""What several workers gain, and what moving data to them costs."""

import argparse
import pickle
from contextlib import ExitStack

import numpy as np

import fwi
from benchmarks.timing import in_turns
from fwi.backend.device import Device
from fwi.inversion.reconstruction import Reconstruction
from fwi.parallel.opening import open_workers
from fwi.parallel.workers import Layout, Runner


class Echo:
    """A job that only moves data: it returns what it was sent."""

    cells = 1

    def start(self, device: Device, shots: int) -> Runner:
        return lambda shared, tasks: [shared for _ in tasks]


def workers(arguments: argparse.Namespace) -> None:
    """An evaluation on two workers against one."""
    scan = fwi.read_scan(arguments.scan)
    settings = fwi.Settings(levels=(fwi.Level(arguments.spacing, 0),), start="water", batch=2)
    with ExitStack() as stack:
        actions = {}
        for count in (1, 2):
            pool = stack.enter_context(open_workers(fwi.Compute("cpu", count, threads=count)))
            run = Reconstruction(scan, settings, pool)
            list(run.run())
            assert run.stage is not None
            actions[f"{count} worker(s)"] = lambda s=run.stage: s.objective(s.optimiser.x, 0)
        one, two = in_turns(actions, 7).values()
        job = len(pickle.dumps(run.stage.job))
        print(
            f"An evaluation: {one:.2f} s on one worker, {two:.2f} s on two; ratio {one / two:.2f}"
        )
        print(f"Bytes: {job} once a level, {run.stage.optimiser.x.nbytes} each way an evaluation")
        pool.install(Echo(), Layout(1, 1))
        models = {
            f"{size:g}": np.random.default_rng(0).random(int(size / 4), np.float32)
            for size in (4, 25e6)
        }
        moved = in_turns(
            {name: lambda x=x: list(pool.map(x, range(8))) for name, x in models.items()}, 5
        )
        for name, value in moved.items():
            print(f"{name} bytes out and back: {1e3 * value / 8:.1f} ms a task")
