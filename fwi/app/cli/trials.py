"""Small problems whose results must be the same on every device, and their speeds."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.acoustics.gradient.replay import ReplayChoice
from fwi.acoustics.wave.clock import TimeDispersionTransform
from fwi.acoustics.wave.domain import ECONOMICAL, Domain
from fwi.acoustics.wave.physics import Physics
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.solver import Setup
from fwi.acoustics.wave.stencil import Stencil
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.device import Device
from fwi.core import arrays, phantoms, pulses
from fwi.core.grid import Grid, TimeAxis
from fwi.core.medium import PROPERTIES, WATER_SPEED
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.ultrasound.rays.tracing import Tracer

_SPACING, _FREQUENCY = 1e-3, 3e5
LARGE_GRID = 252, 270, 256
"""It has more cells than float32 can count, and more rows than one axis of a launch holds."""

Trial = Callable[[Device], list[np.ndarray]]


@dataclass(frozen=True)
class Breast:
    """A breast phantom in a ring or a bowl, whose radius is `cells` cells."""

    ndim: int
    cells: int
    how: ReplayChoice
    physics: Physics = Physics(centre_frequency=_FREQUENCY)  # noqa: RUF009  (frozen)
    elements: int = 9
    shots: int = 2
    samples: int | None = None
    """By default the record lasts until the waves have crossed."""

    def solver(self, device: Device) -> tuple[AdjointSolver, np.ndarray]:
        """Return the solver with the medium loaded, and the pulses of its shots."""
        layout, radius = arrays.ring if self.ndim == 2 else arrays.bowl, self.cells * _SPACING
        axis, lossy = TimeAxis(0, 5e-7, self.samples or 3 * self.cells + 20), self.physics.density
        scan = Scan(layout(self.elements, radius, 0.1), layout(self.elements, radius, 0.4))
        domain = Domain.around(scan.box, _SPACING, WATER_SPEED, 1900, ECONOMICAL[self.ndim])
        clock = TimeDispersionTransform.between(
            axis, domain, 0.7 * domain.nyquist, 0.85 * domain.nyquist
        )
        ball = Region.ball(0.7 * radius, np.zeros(self.ndim)).near(scan.elements)
        setup = Setup(domain, self.physics, clock, scan)
        names = PROPERTIES[:3] if lossy else PROPERTIES[:1]
        solver = AdjointSolver(device, setup, ball.mask(domain.grid), names, self.how, self.shots)
        coarse = max(_SPACING, radius / 40)
        breast = phantoms.breast(self.ndim, 0.7 * radius, coarse, lossy=lossy)
        solver.load(breast.on(domain.grid, WATER_SPEED))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.shots, self.elements, 1))
        return solver, signs * pulses.tone_burst(axis.times, _FREQUENCY)

    def __call__(self, device: Device, repeats: bool = False) -> list[np.ndarray]:
        """Return traces and gradients. Loops that repeat run as graphs, on an updated medium."""
        solver, sent = self.solver(device)
        if repeats:
            solver.backward(solver.forward(-sent[::-1]))
            solver.update({})
        traces = solver.forward(sent)
        return [*traces, *(g for shot in solver.backward(traces) for g in shot.values())]

    def seconds(self, device: Device) -> tuple[Setup, float, float]:
        """Time a forward run that records its field, and the rest of a gradient."""
        (solver, sent), times = self.solver(device), []
        for _ in range(3):  # a graph is captured in the second
            began, traces = time.perf_counter(), solver.forward(sent)
            middle = time.perf_counter()
            solver.backward(traces)
            times.append((middle - began, time.perf_counter() - middle))
        forward, backward = np.min(times, axis=0)
        return solver.solver.setup, forward, backward


def _rays(device: Device) -> list[np.ndarray]:
    grid = Grid((21,) * 3, (0.1,) * 3, (-1.0,) * 3)
    index = 1 + 0.1 * np.exp(-5 * sum(x**2 for x in grid.coordinates))
    origins = np.random.default_rng(0).uniform(0.5, 0.9, (150, 3))
    return [Tracer(device, grid, index).trace(origins, -origins[::-1], -origins, 3).knots]


def _large_grid(device: Device) -> list[np.ndarray]:
    """Take two steps from noise, which reach every cell."""
    rng, grid = np.random.default_rng(0), Grid(LARGE_GRID, (1.0,) * 3, (0.0,) * 3)
    workspace = Workspace(device, Domain(grid, 2e-4, WATER_SPEED, 6), Physics())
    device.write(workspace.stiffness, np.array(0.1, np.float32))
    receivers = Stencil.at(grid, rng.random((1024, 3)) * (np.array(grid.shape) - 1))
    propagator = Propagator(workspace, 2, None, receivers)
    propagator.release(rng.random((1, *grid.shape), np.float32))
    propagator.run()
    return [propagator.traces(), propagator.fields()]


_SPECTRAL, _LOCAL = (Physics(True, True, _FREQUENCY, local, local) for local in (False, True))
TRIALS: dict[str, Trial] = {
    "2D, spectral tissue": Breast(2, 16, ReplayChoice(slots=8), _SPECTRAL),
    "2D, local tissue": Breast(2, 16, ReplayChoice("checkpoints", slots=8, snapshots=2), _LOCAL),
    "2D, as a graph": partial(Breast(2, 16, ReplayChoice()), repeats=True),
    "3D, time reversal": Breast(3, 8, ReplayChoice("time_reversal", layer=4, slots=8)),
    "rays": _rays,
    "a large grid": _large_grid,
}
_STORED, _REVERSED = ReplayChoice(stride=2), ReplayChoice("time_reversal", stride=2)
BENCHMARKS = {
    "2D, one shot": Breast(2, 110, _STORED, elements=256, shots=1, samples=120),
    "2D, 8 shots": Breast(2, 110, _STORED, elements=256, shots=8, samples=120),
    "2D, local tissue": Breast(2, 110, _STORED, _LOCAL, 256, 8, 120),
    "3D, small": Breast(3, 52, _REVERSED, elements=256, shots=1, samples=40),
}
GPU_BENCHMARKS = {
    "3D, half the paper's": Breast(3, 104, _REVERSED, elements=1024, shots=1),
    "3D, the paper's": Breast(3, 209, _REVERSED, elements=1024, shots=1, samples=120),
}
"""These would take minutes on a CPU."""
