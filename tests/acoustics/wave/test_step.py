from dataclasses import replace

import numpy as np
import pytest

import fwi
from fwi.acoustics.wave.domain import Boundary, Domain
from fwi.acoustics.wave.physics import Physics, Symbols, coefficients
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.stencil import Stencil
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.cpu import CpuDevice, instruction_sets
from fwi.core.interpolation import windowed_sinc
from tests.acoustics.wave.oracle import Oracle
from tests.cases import relative

STEPS = 40


def problem(shape, lossy, correction="warp"):
    rng, ndim = np.random.default_rng(1), len(shape)
    grid = fwi.Grid(shape, (1e-3,) * ndim, (0.0,) * ndim)
    domain = Domain(grid, 2.6e-7, 1500, 4, correction)
    maps = [rng.uniform(*span, shape) for span in [(1450, 1650), (950, 1100), (0, 3)]]
    physics = Physics(lossy, lossy, 3e5)
    loaded = coefficients(fwi.Medium(grid, *maps, 1.3), domain, physics)
    positions = 1e-3 * rng.uniform(5.1, np.array(shape) - 6.1, (3, ndim))
    return domain, physics, loaded, positions, rng.standard_normal((2, 3, STEPS))


def run(device, domain, physics, loaded, positions, signals):
    workspace = Workspace(device, domain, physics, shots=len(signals))
    workspace.load(loaded)
    stencil = Stencil.at(domain.grid, positions)
    propagator = Propagator(workspace, STEPS, stencil, stencil)
    propagator.emit(signals)
    propagator.run()
    return device.read(workspace.pressure[STEPS % 2])[-1] * propagator.scale[
        -1
    ], propagator.traces()


@pytest.mark.parametrize("correction", ["warp", "kspace"])
@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("shape", [(20, 48), (17, 23), (14, 16, 40)])
def test_the_kernels_match_the_oracle(device64, shape, lossy, correction):
    domain, physics, loaded, positions, signals = problem(shape, lossy, correction)
    field, traces = run(device64, domain, physics, loaded, positions, signals)

    oracle = Oracle(domain, loaded, Symbols(domain, physics, 1.3).loss if lossy else None)
    points = []
    for position in positions:
        *outer, last = (
            windowed_sinc((x - at) / 1e-3) for x, at in zip(domain.grid.coordinates, position)
        )
        rows = outer[0] * (outer[1] if len(outer) > 1 else 1)
        points.append(rows * (np.abs(rows) > 2e-4) * last)
    wanted = np.zeros((3, STEPS))
    for step in range(STEPS):
        wanted[:, step] = [(point * oracle.now).sum() for point in points]
        oracle.step(sum(s * point for s, point in zip(signals[-1, :, step], points)))
    assert relative(field, oracle.now) < 1e-10
    assert relative(traces[-1], wanted) < 1e-10


def test_every_build_agrees_and_threads_change_no_bit():
    case = problem((14, 16, 40), True)
    wanted = run(CpuDevice(1, np.float64), *case)[0]
    for instructions in instruction_sets():
        one, three = (run(CpuDevice(n, instructions=instructions), *case)[0] for n in (1, 3))
        assert relative(one, wanted) < 1e-5
        assert np.array_equal(one, three)


@pytest.mark.parametrize(("ndim", "steps"), [(2, 20_000), (3, 1500)])
@pytest.mark.parametrize("highest", [np.inf, 4e5])
def test_the_field_stays_bounded_at_the_longest_step(device, ndim, steps, highest):
    box = np.zeros(ndim), np.full(ndim, 0.012)
    domain = Domain.around(box, 1e-3, 1500, 1800, Boundary(6, 2), highest_frequency=highest)
    speed = np.full(domain.grid.shape, 1500.0)
    speed[(slice(10, -10),) * ndim] = 1800
    workspace = Workspace(device, domain, Physics())
    workspace.load(
        coefficients(replace(fwi.Medium.water(domain.grid), sound_speed=speed), domain, Physics())
    )
    point = Stencil.at(domain.grid, np.full((1, ndim), 0.0063))
    propagator, kick = Propagator(workspace, steps, point, point), np.zeros((1, 1, steps))
    kick[..., :3] = 1, -2, 1
    propagator.emit(kick)
    propagator.run()
    trace = np.abs(propagator.traces()[0, 0])
    assert trace[-steps // 10 :].max() < trace[: steps // 10].max()
