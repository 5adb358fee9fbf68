"""The cost of a step, a shot and a gradient, and how it grows."""

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

import fwi
from benchmarks.timing import in_turns
from fwi.backend.device import Device
from fwi.backend.fftw import plan_pair
from fwi.backend.select import open_device
from fwi.gradient.adjoint import AdjointSolver
from fwi.gradient.replay import Strategy
from fwi.model.aperture import Aperture
from fwi.wave.clock import LEAD_STEPS, Clock
from fwi.wave.domain import ECONOMICAL, Domain
from fwi.wave.physics import Physics, coefficients
from fwi.wave.propagator import Propagator
from fwi.wave.solver import Setup, Solver
from fwi.wave.stencil import Stencil
from fwi.wave.workspace import Workspace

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


def threads(arguments: argparse.Namespace) -> None:
    """A step on two threads against one."""
    shape = tuple(arguments.shape)
    steppers = {str(n): _stepper(open_device("cpu", n), shape, Physics(), 1024) for n in (1, 2)}
    one, two = in_turns(steppers, 15).values()
    print(
        f"{shape}: {1e3 * one / STEPS:.0f} ms on one thread; two are {one / two:.2f} times as fast"
    )


def _problem(
    device: Device, how: Strategy, radius: float = 0.045, samples: int = 130, elements: int = 64
) -> tuple[AdjointSolver, np.ndarray]:
    """A breast in a bowl, and the pulses of a shot in which every emitter fires."""
    time_axis = fwi.TimeAxis(0, 6e-7, samples)
    scan = fwi.Scan(fwi.bowl(elements, radius), fwi.bowl(6 * elements, radius, 0.5))
    domain = Domain.around(scan.box, SPACING, 1500, 1800, ECONOMICAL[3])
    setup = Setup(domain, Physics(), Clock.between(time_axis, domain, 5e5, 6.3e5), scan)
    region = fwi.Region.ball(0.7 * radius, np.zeros(3)).near(scan.elements).mask(domain.grid)
    solver = AdjointSolver(device, setup, region, strategy=how)
    solver.load(fwi.breast(3, 0.7 * radius, SPACING).on(domain.grid, 1500))
    return solver, np.tile(fwi.tone_burst(time_axis.times, 3e5), (1, elements, 1))


def _gradient(solver: AdjointSolver, pulses: np.ndarray) -> None:
    solver.backward(solver.forward(pulses))


def gradient(arguments: argparse.Namespace) -> None:
    """Each way to replay the field, in forward runs."""
    device, actions = _device(arguments), {}
    for how in (
        Strategy(stride=2),
        Strategy("time_reversal", 2),
        Strategy("checkpoints", 2, slots=16, snapshots=6),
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
        solver, pulses = _problem(_device(arguments), Strategy("time_reversal", 2), **base | change)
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
    """A shot of bowl_breast.h5, on the coarsest grid within 3 % of k-Wave's own traces."""
    scan = fwi.read_scan(arguments.scan)
    truth = fwi.read_image(arguments.scan.replace(".h5", "_truth.h5"))
    emitters = range(0, len(scan.emitters), 16)
    pulses = np.eye(len(scan.emitters))[:, None, :, None] * scan.sent
    wanted = np.array([scan.recorded[emitter] for emitter in emitters])
    for spacing in np.arange(3.6e-3, 1.9e-3, -2e-4):
        domain = Domain.around(
            scan.box, spacing, scan.water, truth.sound_speed.max(), ECONOMICAL[3]
        )
        medium = truth.on(domain.grid, scan.water)
        domain = Domain.around(
            scan.box, spacing, scan.water, medium.sound_speed.max(), ECONOMICAL[3]
        )
        band = 0.8 * domain.nyquist, 0.93 * domain.nyquist
        clock = Clock.between(scan.axis, domain, *band, LEAD_STEPS)
        solver = Solver(_device(arguments), Setup(domain, Physics(), clock, scan))
        solver.load(medium)
        found = np.array([solver.run(pulses[emitter])[0] for emitter in emitters])
        error = np.linalg.norm(found - wanted) / np.linalg.norm(wanted)
        print(f"{1e3 * spacing:.1f} mm, {domain.grid.shape}, {clock.steps} steps: {error:.1%} off")
        if error <= 0.03:
            break
    actions = {"us": partial(solver.run, pulses[0]), "trips": _round_trips((100, 100, 64), 1, 30)}
    ours, trips = in_turns(actions, 7).values()
    theirs = 300 * 5.5 * trips / 30
    print(
        f"A shot: {ours:.2f} s. k-Wave by the yardstick: {theirs:.1f} s; ratio {theirs / ours:.1f}"
    )
