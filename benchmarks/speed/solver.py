"""The cost of a step, a shot and a gradient, and how it grows."""

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

import fwi
from benchmarks.speed.timing import in_turns
from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.acoustics.gradient.replay import ReplayChoice
from fwi.acoustics.wave.clock import TimeDispersionTransform
from fwi.acoustics.wave.domain import ECONOMICAL, Domain
from fwi.acoustics.wave.physics import Physics, coefficients
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.solver import Setup
from fwi.acoustics.wave.stencil import Stencil
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.device import Device
from fwi.backend.fftw import plan_pair
from fwi.backend.select import open_device
from fwi.core.aperture import Aperture

SPACING = 1e-3
STEPS = 4


def _device(arguments: argparse.Namespace) -> Device:
    return open_device(arguments.device, arguments.threads, arguments.graph)


def _round_trips(shape: tuple[int, ...], threads: int, count: int) -> Callable[[], object]:
    forward, inverse = plan_pair(1, shape, np.dtype(np.float32), threads)
    forward.input_array[...] = 0
    return lambda: [(forward.execute(), inverse.execute()) for _ in range(count)]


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
    """A whole step with each physics, in round trips."""
    shape, device = tuple(arguments.shape), _device(arguments)
    count = 1024 if len(shape) == 3 else 256
    seconds = in_turns(
        {
            "round trip": _round_trips(shape, arguments.threads, STEPS),
            "lossless": _stepper(device, shape, Physics(), count),
            "local density and absorption": _stepper(
                device, shape, Physics(True, True, 3e5, True, True), count
            ),
            "spectral absorption": _stepper(device, shape, Physics(False, True, 3e5), count),
            "spectral density and absorption": _stepper(
                device, shape, Physics(True, True, 3e5), count
            ),
            "lossless, 4 times the elements, 3 cells wide": _stepper(
                device, shape, Physics(), 4 * count, 3e-3
            ),
        },
        rounds=5,
    )
    print(f"{shape} on {device.name}, {arguments.threads} thread(s), {count} elements")
    for name, value in seconds.items():
        print(f"{name:46}{1e3 * value / STEPS:9.2f} ms{value / seconds['round trip']:6.2f} trips")


def threads(arguments: argparse.Namespace) -> None:
    """A step on two threads against one."""
    shape = tuple(arguments.shape)
    steppers = {str(n): _stepper(open_device("cpu", n), shape, Physics(), 1024) for n in (1, 2)}
    one, two = in_turns(steppers, 15).values()
    print(
        f"{shape}: {1e3 * one / STEPS:.0f} ms on one thread; two are {one / two:.2f} times as fast"
    )


def _problem(
    device: Device, how: ReplayChoice, radius: float = 0.045, samples: int = 130, elements: int = 64
) -> tuple[AdjointSolver, np.ndarray]:
    """A breast in a bowl, and the pulses of a shot in which every emitter fires."""
    time_axis = fwi.TimeAxis(0, 6e-7, samples)
    scan = fwi.Scan(fwi.bowl(elements, radius), fwi.bowl(6 * elements, radius, 0.5))
    domain = Domain.around(scan.box, SPACING, 1500, 1800, ECONOMICAL[3])
    setup = Setup(
        domain, Physics(), TimeDispersionTransform.between(time_axis, domain, 5e5, 6.3e5), scan
    )
    region = fwi.Region.ball(0.7 * radius, np.zeros(3)).near(scan.elements).mask(domain.grid)
    solver = AdjointSolver(device, setup, region, replay_choice=how)
    solver.load(fwi.breast(3, 0.7 * radius, SPACING).on(domain.grid, 1500))
    return solver, np.tile(fwi.tone_burst(time_axis.times, 3e5), (1, elements, 1))


def _gradient(solver: AdjointSolver, pulses: np.ndarray) -> None:
    solver.backward(solver.forward(pulses))


def gradient(arguments: argparse.Namespace) -> None:
    """Each way to replay the field, in forward runs."""
    device, actions = _device(arguments), {}
    for how in (
        ReplayChoice(stride=2),
        ReplayChoice("time_reversal", 2),
        ReplayChoice("checkpoints", 2, slots=16, snapshots=6),
    ):
        solver, pulses = _problem(device, how)
        actions.setdefault("forward", partial(solver.solver.run, pulses))
        actions[how.method] = partial(_gradient, solver, pulses)
    seconds, setup = in_turns(actions, 3), solver.solver.setup
    print(f"{setup.domain.grid.shape}, {setup.clock.steps} steps, on {device.name}")
    for name, value in seconds.items():
        print(f"{name:16}{value:7.2f} s{value / seconds['forward']:6.2f} forward runs")


def scaling(arguments: argparse.Namespace) -> None:
    """A time-reversal gradient with ten times the voxels, the steps or the elements."""
    base = {"radius": 0.03, "samples": 40, "elements": 32}
    changes = {
        "base": {},
        "voxels": {"radius": 0.078},
        "steps": {"samples": 440},
        "elements": {"elements": 320},
    }
    actions, sizes = {}, {}
    for name, change in changes.items():
        tracemalloc.start()
        solver, pulses = _problem(
            _device(arguments), ReplayChoice("time_reversal", 2), **base | change
        )
        setup = solver.solver.setup
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        sizes[name] = setup.domain.grid.cells, setup.clock.steps, len(setup.scan.elements), held
        actions[name] = partial(_gradient, solver, pulses)
    seconds = in_turns(actions, 2)
    print("            voxels  steps  elements  memory    time, each over the base's")
    print(f"base: {sizes['base']} and {seconds['base']:.2f} s")
    for name in list(changes)[1:]:
        ratios = [*np.divide(sizes[name], sizes["base"]), seconds[name] / seconds["base"]]
        print(f"{name:10}" + "".join(f"{ratio:8.2f}" for ratio in ratios))


def kwave(arguments: argparse.Namespace) -> None:
    """`fwi run` of a config that simulates bowl_breast.h5, against k-Wave by the yardstick."""
    scan, truth = fwi.read_scan(arguments.scan), arguments.scan.replace(".h5", "_truth.h5")
    compute = {"device": arguments.device, "threads": arguments.threads}
    trips = _round_trips((100, 100, 64), 1, 30)
    for keys in ({"spacing": "2 mm"}, {"tolerance": "3 %"}):
        before = in_turns({"": trips}, 7)[""]
        result = fwi.run(
            simulate={"medium": truth, "like": arguments.scan, **keys}, compute=compute
        )
        theirs = 300 * 5.5 * (before + in_turns({"": trips}, 7)[""]) / 60
        ours = result.summary["seconds"]["simulate"] / scan.shots
        error = np.linalg.norm(result.scan.traces - scan.traces) / np.linalg.norm(scan.traces)
        print(
            f"{keys}: {error:.2%} off, in {ours:.2f} s a shot. k-Wave by the yardstick: "
            f"{theirs:.1f} s; ratio {theirs / ours:.1f}",
            flush=True,
        )
