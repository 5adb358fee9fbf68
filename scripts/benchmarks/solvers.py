"""One problem posed to fwi and to each peer. It runs in the solver's own environment.

It reads a request per line, runs it once, and answers with the seconds and the peak memory. A
solver is a function from a problem to its `shot` and its `gradient`. Both return traces (steps,
receivers) at the multiples of `step`; the gradient is that of their energy, by the sound speed.
"""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import count
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.timing import memory

WATER = 1500.0
Problem = SimpleNamespace
Actions = dict[str, Callable[[], np.ndarray]]


def fwi(problem: Problem) -> Actions:
    from fwi import Grid, Medium, Scan, TimeAxis
    from fwi.backend.select import open_device
    from fwi.gradient.adjoint import AdjointSolver
    from fwi.gradient.replay import Strategy
    from fwi.wave.clock import Clock
    from fwi.wave.domain import Boundary, Domain
    from fwi.wave.physics import Physics
    from fwi.wave.solver import Setup

    dx, ndim = float(problem.spacing), problem.speed.ndim
    grid = Grid(problem.speed.shape, (dx,) * ndim, (0.0,) * ndim)
    scan = Scan(dx * problem.emitter[None], dx * problem.receivers)
    domain = Domain.around(grid.box, dx, WATER, problem.speed.max(), Boundary(problem.layer, 2))
    axis = TimeAxis(0, float(problem.step), len(problem.pulse))
    clock = Clock.between(axis, domain, 0.8 * domain.nyquist, 0.93 * domain.nyquist)
    medium = Medium(grid, problem.speed).on(domain.grid, WATER)
    region = Medium(grid, 1.0 + problem.region).on(domain.grid, 1.0).sound_speed > 1.5
    device = open_device(problem.device, problem.threads)
    how = Strategy(problem.variant, max(1, int(problem.interval / domain.step)), layer=4)
    solver = AdjointSolver(device, Setup(domain, Physics(), clock, scan), region, strategy=how)
    solver.load(medium)

    def gradient() -> np.ndarray:
        traces = solver.forward(problem.pulse[None, None])
        solver.backward(traces)
        return traces[0].T

    return {"shot": lambda: solver.solver.run(problem.pulse[None, None])[0].T, "gradient": gradient}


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

    def gradient() -> np.ndarray:
        found = traces(operator, sound_speed=torch.tensor(next(speeds), requires_grad=True))
        (found**2).sum().backward()
        return found[0].detach().numpy().T

    return {"gradient": gradient}


def fwi_jax(problem: Problem) -> Actions:
    import jax

    from fwi.jax import traces

    operator, speeds = _operator(problem), _nudges(problem)

    def energy(values: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = traces(operator, sound_speed=values)
        return (found**2).sum(), found[0].T

    both = jax.jit(jax.grad(energy, has_aux=True))
    return {"gradient": lambda: np.asarray(jax.block_until_ready(both(next(speeds)))[1])}


def _fourth_order(pulse: np.ndarray, share: float) -> np.ndarray:
    """The pulse plus a share of its second difference: a scheme's own correction of a source."""
    return np.convolve(pulse, [share, 1 - 2 * share, share], "same")


def devito(problem: Problem) -> Actions:
    """`variant` is the order in space and in time. The boundary is a sponge, as in its examples."""
    import devito as d

    order, time_order = problem.variant
    dx, dt, layer, steps = (
        float(problem.spacing),
        float(problem.step),
        problem.layer,
        len(problem.pulse),
    )
    speed = np.pad(problem.speed, layer, constant_values=WATER)
    grid = d.Grid(speed.shape, extent=tuple(n - 1.0 for n in speed.shape))  # dx = dt = 1
    stiffness, keep, total = (d.Function(name=n, grid=grid, space_order=order) for n in "wkg")
    stiffness.data_with_halo[...] = (WATER * dt / dx) ** 2
    stiffness.data[...] = (speed * dt / dx) ** 2
    depths = [np.maximum(layer - np.minimum(i, i[::-1]), 0) for i in map(np.arange, speed.shape)]
    damping = sum((depth / layer) ** 2 for depth in np.ix_(*depths))
    keep.data[...] = 1 / (1 + 7.5 / layer * WATER * dt / dx * damping)
    stride = max(1, int(problem.interval / dt))
    sparse = d.ConditionalDimension("s", parent=grid.time_dim, factor=stride)
    p, q = (d.TimeFunction(name=n, grid=grid, time_order=2, space_order=order) for n in "pq")
    inner = np.argwhere(problem.region) + layer

    class Region(d.SubDomain):
        name = "region"

        def define(self, dimensions: tuple) -> dict:
            ends = zip(dimensions, inner.min(axis=0), np.array(speed.shape) - 1 - inner.max(axis=0))
            return {axis: ("middle", int(low), int(high)) for axis, low, high in ends}

    region = Region(grid=grid)
    saved = d.TimeFunction(
        name="saved", grid=region, space_order=0, save=steps // stride + 1, time_dim=sparse
    )

    def points(name: str, cells: np.ndarray) -> d.SparseTimeFunction:
        return d.SparseTimeFunction(
            name=name, grid=grid, npoint=len(cells), nt=steps, coordinates=cells + layer
        )

    def update(u: d.TimeFunction, new: object, old: object) -> list:
        if time_order == 2:
            return [d.Eq(new, old + keep * (2 * (u - old) + stiffness * u.laplace))]
        force = d.Function(name=f"force_{u.name}", grid=grid, space_order=order)
        correction = sum(getattr(force, f"d{x.name}2")(fd_order=4) for x in grid.dimensions)
        change = force + stiffness * correction / 12
        return [
            d.Eq(force, stiffness * u.laplace),
            d.Eq(new, old + keep * (2 * (u - old) + change)),
        ]

    source, sensors = points("source", problem.emitter[None]), points("sensors", problem.receivers)
    # The fourth-order scheme's source has a term in the Laplacian too, equal in water to this one.
    source.data[:, 0] = _fourth_order(problem.pulse, (time_order == 4) / 6)
    forward = [
        *update(p, p.forward, p.backward),
        source.inject(p.forward, source),
        sensors.interpolate(p),
    ]
    adjoint = [
        *update(q, q.backward, q.forward),
        sensors.inject(q.backward, sensors),
        d.Inc(total, saved * (q.forward - 2 * q + q.backward), subdomain=region),
    ]
    build = lambda equations: d.Operator(equations, subs=grid.spacing_map)  # noqa: E731
    operators: dict[str, list] = {}

    def run(name: str, *stages: list) -> np.ndarray:
        operators[name] = operators.get(name) or [build(stage) for stage in stages]
        for operator, field in zip(operators[name], (p, q)):
            field.data[...] = 0
            operator.apply(time_m=0, time_M=steps - 1)
        return np.array(sensors.data)

    keeping = [*forward, d.Eq(saved, p, subdomain=region)]
    return {"shot": lambda: run("shot", forward), "gradient": lambda: run("both", keeping, adjoint)}


def deepwave(problem: Problem) -> Actions:
    """`variant` is the order in space."""
    import torch
    from deepwave import scalar

    torch.set_num_threads(problem.threads)
    on = lambda values: torch.tensor(values, device=problem.device)  # noqa: E731
    speed, stride = on(problem.speed), max(1, int(problem.interval / problem.step))
    pulse = np.pad(problem.pulse, (0, -len(problem.pulse) % stride))  # it needs whole strides

    def run(with_gradient: bool) -> np.ndarray:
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
        if with_gradient:
            (traces**2).sum().backward()
        return traces[0].detach().cpu().numpy().T[: len(problem.pulse)]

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
    signal = jax.numpy.array(np.cumsum(_fourth_order(problem.pulse, 1 / 6))[None])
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
    return {
        "shot": lambda: from_zero(shot(speed)),
        "gradient": lambda: from_zero(jax.block_until_ready(both(speed))[1]),
    }


def main() -> None:
    solvers = fwi, fwi_torch, fwi_jax, devito, deepwave, jwave
    solver = {action.__name__: action for action in solvers}[sys.argv[1]]
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what a library prints is no answer
    import_module("fwi.gradient.adjoint" if solver is fwi else solver.__name__.replace("_", "."))
    idle, built = memory(peak=False), None
    for line in sys.stdin:
        request = json.loads(line)
        task, path = request.pop("task"), Path(request["file"])
        if request != built:
            actions, built = solver(Problem(**np.load(path), **request)), request
        began = time.perf_counter()
        traces = actions[task]()
        seconds = time.perf_counter() - began
        np.save(path.with_suffix(".npy"), traces)
        print(json.dumps({"seconds": seconds, "bytes": memory() - idle}), file=answers)


if __name__ == "__main__":
    main()
