"""The peers' problem in Devito, with a scheme of fourth order in time, in units of dx = dt = 1.

Density takes the same local form as ours. The boundary is a convolutional PML (Pasalic and McGarry
2010), computed in its slabs alone. The sponge of Devito's examples needs five times its thickness.
"""

from typing import Any

import devito as d
import numpy as np

from benchmarks.speed.problem import WATER, Actions, Problem, fourth_order


def _box(grid: d.Grid, name: str, parts: list[Any]) -> d.SubDomain:
    def define(_: object, dimensions: tuple) -> dict:
        return {axis: part or axis for axis, part in zip(dimensions, parts)}

    return type(name, (d.SubDomain,), {"name": name, "define": define})(grid=grid)


def _difference(u: Any, x: d.Dimension, first: int) -> Any:
    """Of fourth order, halfway between the cells `first` and `first` + 1 further on."""
    at = [u.subs(x, x + (first + shift) * x.spacing) for shift in (-1, 0, 1, 2)]
    return 9 / 8 * (at[2] - at[1]) - (at[3] - at[0]) / 24


def _pml(u: d.TimeFunction, force: d.Function, courant: float, layer: int) -> tuple[list, list]:
    """Its additions to the force, and its memories."""
    grid, updates, additions, memories = u.grid, [], [], []
    nepers = 0.9 * layer - 0.6  # more than suits a wave head on, for the sake of grazing ones
    for axis, (x, size) in enumerate(zip(grid.dimensions, grid.shape)):
        tag, fading = f"{u.name}{x.name}", []
        for name, place in ("face", np.arange(size) + 0.5), ("cell", np.arange(size)):
            depth = np.maximum(layer - np.minimum(place, size - 1 - place), 0) / layer
            fading.append(d.Function(name=name + tag, grid=grid, dimensions=(x,), shape=(size,)))
            fading[-1].data[:] = np.exp(-3 * nepers * courant * depth**2 / layer)
        psi, zeta = (d.Function(name=n + tag, grid=grid, space_order=2) for n in ("psi", "zeta"))
        (face, cell), slope = fading, _difference(psi, x, -1)
        for side in ("left", "right"):
            parts = [(side, layer + 2) if other == axis else None for other in range(grid.dim)]
            slab = {"subdomain": _box(grid, side + tag, parts), "implicit_dims": grid.time_dim}
            stretched = cell * zeta + (cell - 1) * (getattr(u, f"d{x.name}2") + slope)
            updates += [d.Eq(psi, face * psi + (face - 1) * _difference(u, x, 0), **slab)]
            additions += [
                d.Eq(zeta, stretched, **slab),
                d.Eq(force, force + courant**2 * (slope + zeta), **slab),
            ]
        memories += [psi, zeta]
    return updates + additions, memories


def devito(problem: Problem) -> Actions:
    """`variant` is the order in space."""
    order, layer, steps = problem.variant, problem.layer, len(problem.pulse)
    per_step = float(problem.step / problem.spacing)
    speed, courant = np.pad(problem.speed, layer, constant_values=WATER), WATER * per_step
    grid = d.Grid(speed.shape, extent=tuple(n - 1.0 for n in speed.shape))
    stiffness, total, root, potential = (
        d.Function(name=n, grid=grid, space_order=order) for n in "wgrv"
    )
    stiffness.data_with_halo[...] = courant**2
    stiffness.data[...] = (speed * per_step) ** 2
    if has_density := bool(problem.density.size):
        root.data_with_halo[...] = 1
        root.data[...] = np.pad(problem.density / 1000, layer, constant_values=1) ** -0.5
        d.Operator(d.Eq(potential, root.laplace / root), subs=grid.spacing_map).apply()

    stride = max(1, int(problem.interval / problem.step))
    sparse = d.ConditionalDimension("s", parent=grid.time_dim, factor=stride)
    p, q = (d.TimeFunction(name=n, grid=grid, time_order=2, space_order=order) for n in "pq")
    inner = np.argwhere(problem.region) + layer
    ends = zip(inner.min(axis=0).tolist(), (np.array(speed.shape) - 1 - inner.max(axis=0)).tolist())
    region = _box(grid, "region", [("middle", *pair) for pair in ends])
    saved = d.TimeFunction(
        name="saved", grid=region, space_order=0, save=steps // stride + 1, time_dim=sparse
    )
    state = [p, q, total]

    def points(name: str, cells: np.ndarray) -> d.SparseTimeFunction:
        return d.SparseTimeFunction(
            name=name, grid=grid, npoint=len(cells), nt=steps, coordinates=cells + layer
        )

    def update(u: d.TimeFunction, new: Any, old: Any) -> list:
        force = d.Function(name=f"force_{u.name}", grid=grid, space_order=order)
        equations = [d.Eq(force, stiffness * (u.laplace - (potential * u if has_density else 0)))]
        correction = sum(getattr(force, f"d{x.name}2")(fd_order=4) for x in grid.dimensions)
        change = force + stiffness * correction / 12
        layers, memories = _pml(u, force, courant, layer)
        state.extend(memories)
        return [*equations, *layers, d.Eq(new, 2 * u - old + change)]

    source, sensors = points("source", problem.emitter[None]), points("sensors", problem.receivers)
    # The scheme's source has a term in the Laplacian too, equal in water to this one.
    source.data[:, 0] = fourth_order(problem.pulse, 1 / 6)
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
    operators: dict[str, list] = {}

    def run(name: str, *stages: list) -> np.ndarray:
        if name not in operators:
            operators[name] = [d.Operator(stage, subs=grid.spacing_map) for stage in stages]
        for field in state:
            field.data[...] = 0
        for operator in operators[name]:
            operator.apply(time_m=0, time_M=steps - 1)
        return np.array(sensors.data)

    def gradient() -> tuple[np.ndarray, np.ndarray]:
        traces = run("both", [*forward, d.Eq(saved, p, subdomain=region)], adjoint)
        return traces, np.array(total.data)[(slice(layer, -layer),) * grid.dim] / problem.speed**3

    return {"shot": lambda: (run("shot", forward),), "gradient": gradient}
