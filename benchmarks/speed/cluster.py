"""What several workers gain, and what moving data to them costs."""

import argparse
import time
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

import fwi
from benchmarks.speed.timing import in_turns, memory
from fwi.backend.device import Device
from fwi.parallel.opening import open_workers
from fwi.parallel.resources import gigabytes
from fwi.parallel.workers import Arrays, Layout, Runner
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction


@dataclass
class Echo:
    """A job that only moves data: its gradient is the model that it was sent."""

    held: Arrays | None = None
    cells = 1

    def start(self, device: Device, shots: int) -> Runner:
        if held := self.held:
            return lambda _, tasks: [(float(held(task)[-1]),) for task in tasks]
        return lambda shared, tasks: [(shared,) for _ in tasks]


def workers(arguments: argparse.Namespace) -> None:
    """An evaluation on two workers against one."""
    scan = fwi.read_scan(arguments.scan)
    settings = fwi.Settings(levels=(fwi.Level(arguments.spacing, 0),), start="water", batch=2)
    with ExitStack() as stack:
        actions = {}
        for count in (1, 2):
            pool = stack.enter_context(open_workers(fwi.Compute("cpu", count, threads=count)))
            run = Reconstruction(Intake.of(scan, settings, pool))
            list(run.run())
            assert run.stage is not None
            actions[f"{count} worker(s)"] = lambda s=run.stage: s.problem.objective(
                s.optimiser.x, 0
            )
        one, two = in_turns(actions, 7).values()
    print(f"An evaluation: {one:.2f} s on one worker, {two:.2f} s on two; ratio {one / two:.2f}")


def network(arguments: argparse.Namespace) -> None:
    """What moving data costs on loopback, and the share of ideal speed that this suggests."""
    small, large = (np.random.default_rng(0).random(n, np.float32) for n in (1, 7_300_000))
    with open_workers(fwi.Compute("cpu", 2, threads=2)) as pool:
        pool.install(Echo(), Layout(1, 1))
        sums = {"alone": (large, 1), "two": (large, 2), "few": (small, 2), "many": (small, 64)}
        actions = {name: partial(pool.total, x, range(n)) for name, (x, n) in sums.items()}
        seconds = in_turns(actions, 15)
        # A second worker adds one hop for the model, one for its gradient, and one addition.
        hop, task = (
            (seconds["two"] - seconds["alone"]) / 2,
            (seconds["many"] - seconds["few"]) / 124,
        )
        print(f"29 MB from the client and back: {1e3 * seconds['alone']:.0f} ms")
        print(f"From worker to worker: {1e3 * hop:.0f} ms. A task: {1e3 * task:.1f} ms")
        for count in (4, 16, 64):
            lost = seconds["alone"] + 3 * np.log2(count) * hop + 3 * count * task
            shares = (f"{100 * shot / (shot + lost):.0f} % at {shot} s" for shot in (10, 30, 120))
            print(f"{count} workers: {lost:.2f} s an evaluation; {', '.join(shares)}")

        before, began, count = memory(), time.perf_counter(), 140
        pool.install(Echo(pool.hold(lambda i: np.full(2**23, i, np.float32), count)), Layout(1, 1))
        assert pool.total(None, range(count)) == (sum(range(count)),)
        print(
            f"{gigabytes(count * 2**25)} to both workers: {time.perf_counter() - began:.0f} s. The "
            f"client's and the scheduler's peak rose by {gigabytes(memory() - before)}"
        )
