"""One problem posed to fwi and to each peer. It runs in the solver's own environment.

It reads a request per line, runs it once, and answers with the seconds and the peak memory.
"""

import json
import os
import sys
import time
from collections.abc import Iterator
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed.problem import WATER, Actions, Problem, fourth_order
from benchmarks.speed.timing import memory


def fwi(problem: Problem) -> Actions:
    """`variant` is the replay, or `ring` for a stored field inside a virtual ring."""
    from fwi import Grid, Medium, Scan, TimeAxis
    from fwi.acoustics.gradient.adjoint import AdjointSolver
    from fwi.acoustics.gradient.replay import ReplayChoice
    from fwi.acoustics.wave.clock import TimeDispersionTransform
    from fwi.acoustics.wave.domain import Boundary, Domain
    from fwi.acoustics.wave.physics import Physics
    from fwi.acoustics.wave.ring import Redatuming, VirtualRing
    from fwi.acoustics.wave.solver import Setup
    from fwi.acoustics.wave.water import water_shot
    from fwi.backend.select import open_device

    dx, ndim, dense = float(problem.spacing), problem.speed.ndim, bool(problem.density.size)
    grid = Grid(problem.speed.shape, (dx,) * ndim, (0.0,) * ndim)
    axis = TimeAxis(0, float(problem.step), len(problem.pulse))
    scan = Scan(dx * problem.emitter[None], dx * problem.receivers, axis, problem.pulse)
    boundary, fastest = Boundary(problem.layer, 2), problem.speed.max() * (1.04 if dense else 1)
    domain = Domain.around(grid.box, dx, WATER, fastest, boundary)
    band, redatuming, direct = (0.8 * domain.nyquist, 0.93 * domain.nyquist), None, np.zeros(1)
    if problem.variant == "ring":
        ring = VirtualRing.around(problem.region, grid, scan)
        assert ring is not None
        domain = ring.domain(domain, boundary)
        redatuming = Redatuming.of(ring, domain, axis, band, band[1])
        direct = water_shot(scan, 0, np.arange(len(scan.receivers)))  # a run has it once a level
    clock = redatuming.clock if redatuming else TimeDispersionTransform.between(axis, domain, *band)
    medium = Medium(grid, problem.speed, density=problem.density if dense else None)
    region = Medium(grid, 1.0 + problem.region).framed(domain.grid, 1.0).sound_speed > 1.5
    device = open_device(problem.device, problem.threads).split(domain.grid.cells, 1)[0]
    method = "stored" if redatuming else problem.variant
    how = ReplayChoice(method, max(1, int(problem.interval / domain.step)), layer=4)
    setup = Setup(domain, Physics(dense, local_density=dense), clock, scan, None, redatuming)
    solver = AdjointSolver(device, setup, region, replay_choice=how)
    solver.load(medium.framed(domain.grid, WATER))

    def gradient() -> tuple[np.ndarray, np.ndarray]:
        traces, found = solver.forward(problem.pulse[None, None]) + direct, np.zeros(grid.shape)
        found[problem.region] = solver.backward(traces)[0]["sound_speed"]
        return traces[0].T, found

    return {
        "shot": lambda: ((solver.solver.run(problem.pulse[None, None])[0] + direct).T,),
        "gradient": gradient,
    }


def _operator(problem: Problem) -> Any:
    """`variant` is the number of shots, which are all alike, and the operator's `batch`."""
    from fwi import Grid, Medium, Operator, Scan, TimeAxis

    dx, ndim, (shots, batch) = float(problem.spacing), problem.speed.ndim, problem.variant
    grid = Grid(problem.speed.shape, (dx,) * ndim, (0.0,) * ndim)
    axis = TimeAxis(0, float(problem.step), len(problem.pulse))
    scan = Scan(
        dx * np.tile(problem.emitter, (shots, 1)), dx * problem.receivers, axis, problem.pulse
    )
    keys = {"spacing": dx, "boundary": problem.layer, "fastest": problem.speed.max()}
    compute = {"device": problem.device, "threads": problem.threads}
    return Operator(
        scan, Medium(grid, problem.speed), compute, region=problem.region, batch=batch, **keys
    )


def _nudges(problem: Problem) -> Iterator[np.ndarray]:
    """As in training, no two calls have the same medium."""
    return (problem.speed - np.float32(1e-3 * (call % 2)) for call in count())


def fwi_torch(problem: Problem) -> Actions:
    import torch

    from fwi.torch import traces

    torch.set_num_threads(problem.threads)
    operator, speeds = _operator(problem), _nudges(problem)

    def gradient() -> tuple[np.ndarray, np.ndarray]:
        speed: Any = torch.tensor(next(speeds), requires_grad=True)
        found = traces(operator, sound_speed=speed)
        (found**2).sum().backward()
        return found[0].detach().numpy().T, speed.grad.numpy()

    return {"gradient": gradient}


def fwi_jax(problem: Problem) -> Actions:
    import jax

    from fwi.jax import traces

    operator, speeds = _operator(problem), _nudges(problem)

    def energy(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = traces(operator, sound_speed=values)
        return (found**2).sum(), found[0].T

    both = jax.jit(jax.grad(energy, has_aux=True))
    return {"gradient": lambda: tuple(map(np.asarray, both(next(speeds))[::-1]))}


def devito(problem: Problem) -> Actions:
    return import_module("benchmarks.in_devito").devito(problem)


def deepwave(problem: Problem) -> Actions:
    """`variant` is the order in space."""
    import torch
    from deepwave import scalar

    torch.set_num_threads(problem.threads)
    on = lambda values: torch.tensor(values, device=problem.device)  # noqa: E731
    speed, stride = on(problem.speed), max(1, int(problem.interval / problem.step))
    pulse = np.pad(problem.pulse, (0, -len(problem.pulse) % stride))  # it needs whole strides

    def run(with_gradient: bool) -> tuple[np.ndarray, ...]:
        speed.requires_grad_(with_gradient)
        traces = scalar(
            speed,
            float(problem.spacing),
            float(problem.step),
            source_amplitudes=on(pulse[None, None].astype(np.float32)),
            source_locations=on(problem.emitter[None, None]),
            receiver_locations=on(problem.receivers[None]),
            accuracy=problem.variant,
            pml_width=problem.layer,
            pml_freq=float(problem.frequency),
            model_gradient_sampling_interval=stride,
        )[-1]
        found = traces[0].detach().cpu().numpy().T[: len(problem.pulse)]
        if not with_gradient:
            return (found,)
        return found, torch.autograd.grad((traces**2).sum(), speed)[0].cpu().numpy()

    return {"shot": lambda: run(False), "gradient": lambda: run(True)}


def jwave(problem: Problem) -> Actions:
    """With water as the k-space reference, which is far more accurate than its default."""
    import jax
    from jwave import FourierSeries
    from jwave.acoustics.time_varying import TimeWavePropagationSettings, simulate_wave_propagation
    from jwave.geometry import Domain, Medium, Sensors, Sources, TimeAxis
    from scipy.fft import next_fast_len

    dt, steps, edge = float(problem.step), len(problem.pulse), problem.layer + 1
    after = [next_fast_len(n + 2 * edge, real=True) - n - edge for n in problem.speed.shape]
    speed = np.pad(problem.speed, [(edge, n) for n in after], constant_values=WATER)
    domain = Domain(speed.shape, (float(problem.spacing),) * speed.ndim)
    # Its source is of mass, and so the integral of ours.
    signal = jax.numpy.array(np.cumsum(fourth_order(problem.pulse, 1 / 6))[None])
    sources = Sources(tuple((int(i) + edge,) for i in problem.emitter), signal, dt, domain)
    sensors = Sensors(tuple(tuple(axis.tolist()) for axis in problem.receivers.T + edge))
    settings = TimeWavePropagationSettings(c_ref=lambda medium: WATER)

    def solve(values: jax.Array) -> jax.Array:
        medium = Medium(domain, FourierSeries(values[..., None], domain), pml_size=problem.layer)
        axis = TimeAxis(dt, (steps - 1.5) * dt)
        return simulate_wave_propagation(
            medium, axis, settings=settings, sources=sources, sensors=sensors
        )[..., 0]

    def energy(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        traces = solve(values)
        return (traces**2).sum(), traces

    shot, both = jax.jit(solve), jax.jit(jax.grad(energy, has_aux=True))
    from_zero = lambda traces: np.pad(np.asarray(traces), [(1, 0), (0, 0)])  # noqa: E731

    def gradient() -> tuple[np.ndarray, np.ndarray]:
        found, traces = both(speed)
        inner = tuple(slice(edge, -n) for n in after)
        return from_zero(traces), np.asarray(found)[inner]

    return {"shot": lambda: (from_zero(shot(speed)),), "gradient": gradient}


def main() -> None:
    solvers = fwi, fwi_torch, fwi_jax, devito, deepwave, jwave
    solver = {action.__name__: action for action in solvers}[sys.argv[1]]
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what a library prints is no answer
    import_module(
        "fwi.acoustics.gradient.adjoint" if solver is fwi else solver.__name__.replace("_", ".")
    )
    idle, built = memory(peak=False), None
    for line in sys.stdin:
        request = json.loads(line)
        task, path = request.pop("task"), Path(request["file"])
        if request != built:
            actions, built = solver(Problem(**np.load(path), **request)), request
        began = time.perf_counter()
        found = actions[task]()
        seconds = time.perf_counter() - began
        np.savez(path, *found)
        print(json.dumps({"seconds": seconds, "bytes": memory() - idle}), file=answers)


if __name__ == "__main__":
    main()
