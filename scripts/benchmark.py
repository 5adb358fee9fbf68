"""Speed and memory. Times that are compared are taken in turns, in one run.

    python scripts/benchmark.py step [--shape 256 256 128] [--threads 1] [--device cuda]
    python scripts/benchmark.py gradient
    python scripts/benchmark.py linking
    python scripts/benchmark.py workers SCAN

A round trip is a planned float32 FFTW transform of the grid and its inverse, on the CPU.
"""

import argparse
import pickle
import resource
import time
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from scipy.ndimage import gaussian_filter

import fwi
from fwi.backend.device import Device
from fwi.backend.fftw import plan_pair
from fwi.backend.select import open_device
from fwi.gradient.adjoint import AdjointSolver
from fwi.gradient.replay import Strategy
from fwi.inversion.reconstruction import Reconstruction
from fwi.inversion.workers import Layout, Runner, open_workers
from fwi.model.aperture import Aperture
from fwi.rays.linking import link
from fwi.rays.tracing import Tracer
from fwi.wave.clock import Clock
from fwi.wave.domain import ECONOMICAL, Domain
from fwi.wave.physics import Physics, coefficients
from fwi.wave.propagator import Propagator
from fwi.wave.solver import Setup
from fwi.wave.stencil import Stencil
from fwi.wave.workspace import Workspace

SPACING = 1e-3
STEPS = 4


def in_turns(actions: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The median seconds of each action, after one round to warm up."""
    seconds: dict[str, list[float]] = {name: [] for name in actions}
    for _ in range(rounds + 1):
        for name, action in actions.items():
            began = time.perf_counter()
            action()
            seconds[name].append(time.perf_counter() - began)
    return {name: float(np.median(values[1:])) for name, values in seconds.items()}


def _stepper(
    device: Device, shape: tuple[int, ...], physics: Physics, count: int, width: float = 0.0
) -> Callable[[], object]:
    """Whole steps: transforms, PML, and `count` emitters and receivers that are all active."""
    ndim, radius = len(shape), SPACING * (min(shape[:2]) / 2 - 16)
    origin = [-SPACING * n / 2 for n in shape[:2]] + [SPACING * (14 - n) for n in shape[2:]]
    domain = Domain(fwi.Grid(shape, (SPACING,) * ndim, tuple(origin)), 3e-7, 1500, 10)
    workspace = Workspace(device, domain, physics)
    medium = fwi.breast(ndim, 0.7 * radius, SPACING, lossy=True).on(domain.grid, 1500)
    workspace.load(coefficients(medium, domain, physics))
    positions = (fwi.ring if ndim == 2 else fwi.bowl)(count, radius)
    stencil = Stencil.at(
        domain.grid, positions, Aperture("disc", (width,), -positions) if width else None
    )
    propagator = Propagator(workspace, STEPS, stencil, stencil)
    propagator.emit(
        np.random.default_rng(0).standard_normal((1, count, STEPS)) * np.tile([1, -1], STEPS // 2)
    )
    return lambda: (propagator.run(), propagator.traces())


def step(arguments: argparse.Namespace) -> None:
    shape, device = tuple(arguments.shape), open_device(arguments.device, arguments.threads)
    forward, inverse = plan_pair(1, shape, np.dtype(np.float32), arguments.threads)
    forward.input_array[...] = 0
    count = 1024 if len(shape) == 3 else 256
    seconds = in_turns(
        {
            "round trip": lambda: [(forward.execute(), inverse.execute()) for _ in range(STEPS)],
            "lossless": _stepper(device, shape, Physics(), count),
            "lossy": _stepper(device, shape, Physics(False, True, 3e5), count),
            "lossy with density": _stepper(device, shape, Physics(True, True, 3e5), count),
            "lossless, 4 times the elements, 3 cells wide": _stepper(
                device, shape, Physics(), 4 * count, 3e-3
            ),
        },
        rounds=5,
    )
    print(f"{shape} on {device.name}, {arguments.threads} thread(s), {count} elements")
    for name, value in seconds.items():
        print(f"{name:46}{1e3 * value / STEPS:9.2f} ms{value / seconds['round trip']:6.2f} trips")


def gradient(arguments: argparse.Namespace) -> None:
    device, time_axis = open_device(arguments.device, arguments.threads), fwi.TimeAxis(0, 6e-7, 130)
    scan = fwi.Scan(fwi.bowl(64, 0.045), fwi.bowl(384, 0.045, 0.5))
    domain = Domain.around(scan.box, SPACING, 1500, 1800, ECONOMICAL[3])
    setup = Setup(domain, Physics(), Clock.between(time_axis, domain, 5e5, 6.3e5), scan)
    medium = fwi.breast(3, 0.032, SPACING).on(domain.grid, 1500)
    region = fwi.Region.ball(0.032, np.zeros(3)).near(scan.elements).mask(domain.grid)
    pulses = np.tile(fwi.tone_burst(time_axis.times, 3e5), (1, 64, 1))
    strategies = [
        Strategy(stride=2),
        Strategy("time_reversal", 2),
        Strategy("checkpoints", 2, slots=16, snapshots=6),
    ]
    solvers = {how.method: AdjointSolver(device, setup, region, strategy=how) for how in strategies}
    for solver in solvers.values():
        solver.load(medium)
    actions = {name: lambda s=s: s.backward(s.forward(pulses)) for name, s in solvers.items()}
    seconds = in_turns({"forward": lambda: solvers["stored"].solver.run(pulses), **actions}, 2)
    print(f"{domain.grid.shape}, {setup.clock.steps} steps, on {device.name}")
    for name, value in seconds.items():
        print(f"{name:16}{value:7.2f} s{value / seconds['forward']:6.2f} forward runs")


def linking(arguments: argparse.Namespace) -> None:
    """The size of Javaherian and Cox: 1024 x 4048 pairs in a bowl of 12.35 cm, on a 1 mm grid."""
    scan = fwi.Scan(fwi.bowl(1024, 0.1235), fwi.bowl(4048, 0.1235, 0.5))
    breast = fwi.breast(3, 0.085, SPACING)
    breast = breast.on(breast.grid.grown_to([n + 24 for n in breast.grid.shape]), 1500)
    index = gaussian_filter(1500 / breast.sound_speed, 3)
    tracer = Tracer(open_device(arguments.device, arguments.threads), breast.grid, index)
    origins, targets = np.repeat(scan.emitters, 4048, axis=0), np.tile(scan.receivers, (1024, 1))
    began = time.perf_counter()
    links = link(tracer, origins, targets)
    seconds, bent = time.perf_counter() - began, links.traced > 1
    print(
        f"{len(origins)} pairs, {bent.sum()} refracted, of which "
        f"{100 * np.mean(~links.linked[bent]):.4f} % failed; "
        f"{links.traced[bent].mean():.2f} rays a link; {seconds:.0f} s; "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB at the peak"
    )


class Echo:
    """A job that only moves data: it returns what it was sent."""

    cells = 1

    def start(self, device: Device, shots: int) -> Runner:
        return lambda shared, tasks: [shared for _ in tasks]


def workers(arguments: argparse.Namespace) -> None:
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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    benchmarks = {action.__name__: action for action in (step, gradient, linking, workers)}
    parser.add_argument("benchmark", choices=benchmarks, nargs="?", default="step")
    parser.add_argument("scan", nargs="?")
    parser.add_argument("--shape", type=int, nargs="+", default=[256, 256, 128])
    parser.add_argument("--spacing", type=float, default=2.8e-3, help="of the workers' level")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    arguments = parser.parse_args()
    benchmarks[arguments.benchmark](arguments)


if __name__ == "__main__":
    main()
