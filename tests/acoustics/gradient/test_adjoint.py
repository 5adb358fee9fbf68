import weakref
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.acoustics.gradient.budget import Budget
from fwi.acoustics.gradient.probes import ImagingCondition
from fwi.acoustics.gradient.replay import ReplayChoice
from fwi.acoustics.wave.clock import sampling_stride
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.solver import Solver
from fwi.acoustics.wave.water import water_traces
from fwi.core.aperture import Aperture
from fwi.core.medium import POWER, PROPERTIES
from tests import cases
from tests.cases import relative

SIZES = {"sound_speed": 10.0, "absorption": 0.5, "density": 20.0, POWER: 0.05}


@pytest.mark.parametrize("finite", [False, True])
@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("ndim", [2, 3])
def test_the_adjoint_run_is_the_transpose(device64, measured, ndim, lossy, finite):
    setup, medium, _, _ = cases.tiny_problem(ndim, lossy)
    if finite:
        faces = [Aperture("disc", (3e-3,), -p) for p in (setup.scan.emitters, setup.scan.receivers)]
        setup = replace(
            setup, scan=replace(setup.scan, emitter_aperture=faces[0], receiver_aperture=faces[1])
        )
    solver, steps = Solver(device64, setup), setup.clock.steps
    solver.load(medium)
    adjoint = Propagator(solver.workspace, steps, solver.receivers, solver.emitters, "adjoint")
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((1, 3, steps)), rng.standard_normal((1, 11, steps))

    def apply(propagator, signals):
        propagator.emit(signals)
        propagator.run()
        return propagator.traces()

    forward, backward = (
        np.vdot(apply(solver.propagator, x), y),
        np.vdot(x, apply(adjoint, y[..., ::-1])[..., ::-1]),
    )
    assert measured("dot test", abs(forward / backward - 1)) < 1e-10


@pytest.mark.parametrize(("lossy", "name"), [(False, "sound_speed"), *((True, n) for n in SIZES)])
@pytest.mark.parametrize("ndim", [2, 3])
def test_taylor_and_dot_test_of_each_parameter(device64, measured, ndim, lossy, name):
    setup, medium, region, pulses = cases.tiny_problem(ndim, lossy)
    if name == POWER:
        medium = replace(medium, absorption=medium.absorption * region)
    solver, rng = AdjointSolver(device64, setup, region, [name]), np.random.default_rng(0)
    direction = SIZES[name] * (np.ones(1) if name == POWER else rng.standard_normal(region.sum()))

    def traces(step):
        if name == POWER:
            solver.load(
                replace(medium, absorption_power=medium.absorption_power + step * direction[0])
            )
        else:
            values = getattr(medium, name).copy()
            values[region] += step * direction
            solver.load(medium.with_maps({name: values}))
        return solver.forward(pulses[None])

    start = traces(0)
    observed = 0.9 * start + 0.01 * start.std() * rng.standard_normal(start.shape)
    derivative = solver.backward(start - observed)[0][name] @ direction

    def misfit(predicted):
        return 0.5 * np.sum((predicted - observed) ** 2)

    steps = [1.0, 0.25, 0.0625]
    remainders = [misfit(traces(h)) - misfit(start) - h * derivative for h in steps]
    assert measured("Taylor slope", cases.slope(steps, remainders)) == pytest.approx(2, abs=0.05)
    linearised = np.vdot((traces(1e-3) - traces(-1e-3)) / 2e-3, start - observed)
    assert measured("dot test", abs(linearised / derivative - 1)) < 1e-6


def gradients(device, ndim, lossy, strategies, names=("sound_speed",), absorption=1):
    setup, medium, region, pulses = cases.tiny_problem(ndim, lossy, 40 if ndim == 2 else 16)
    maps = {name: gaussian_filter(values, 0.7) for name, values in medium.maps.items()}
    medium = medium.with_maps(
        maps | ({"absorption": absorption * maps["absorption"]} if lossy else {})
    )
    time = cases.fwi.TimeAxis(0, 5e-7, pulses.shape[1])
    observed = water_traces(pulses[0], time, setup.scan.distances, 1500, ndim).sum(axis=0)
    for how in strategies:
        solver = AdjointSolver(device, setup, region, names, how)
        solver.load(medium)
        yield solver.backward(solver.forward(pulses[None]) - observed)[0]


@pytest.mark.parametrize("ndim", [2, 3])
def test_time_reversal_converges_to_the_stored_gradient(device, measured, ndim):
    layers = [1, 2, 4, 8]
    strategies = [ReplayChoice(), *(ReplayChoice("time_reversal", layer=n) for n in layers)]
    stored, *others = (g["sound_speed"] for g in gradients(device, ndim, False, strategies))
    errors = [measured(f"{n} layers", relative(g, stored)) for n, g in zip(layers, others)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.01


@pytest.mark.parametrize("absorption", [1, 4])
def test_time_reversal_with_loss(device, measured, absorption):
    strategies = [ReplayChoice(), ReplayChoice("time_reversal")]
    stored, reversed_ = gradients(device, 2, True, strategies, PROPERTIES, absorption)
    errors = {name: measured(name, relative(reversed_[name], stored[name])) for name in stored}
    assert max(errors["sound_speed"], errors["density"]) < 0.02


def test_checkpoints_and_streaming_are_exact(device):
    strategies = [
        ReplayChoice("checkpoints", 2, slots=s, snapshots=n) for s, n in [(30, 0), (4, 1), (3, 5)]
    ]
    strategies = [ReplayChoice(stride=2), ReplayChoice(stride=2, slots=7), *strategies]
    stored, *others = gradients(device, 2, True, strategies, PROPERTIES)
    assert all(np.array_equal(other[name], stored[name]) for other in others for name in stored)


def test_correlating_at_the_nyquist_rate_loses_nothing(device):
    domain = cases.tiny_problem(2, False)[0].domain
    stride = sampling_stride(domain, 0.85 * domain.nyquist)
    every, some = gradients(device, 2, False, [ReplayChoice(), ReplayChoice(stride=stride)])
    assert stride == 2
    assert relative(some["sound_speed"], every["sound_speed"]) < 1e-3


def test_a_solver_is_freed_as_soon_as_it_is_dropped(device):
    setup, medium, region, pulses = cases.tiny_problem(2, False)
    solver = AdjointSolver(device, setup, region)
    solver.load(medium)
    solver.backward(solver.forward(pulses[None]))
    workspace = weakref.ref(solver.solver.workspace)
    del solver
    assert workspace() is None


def test_less_memory_means_a_leaner_method():
    setup, _, region, _ = cases.tiny_problem(2, False, 150)
    budget = Budget(
        region, ImagingCondition(("sound_speed",), setup.physics, 2), setup.physics, 2000, 1
    )
    methods = ["stored", "time_reversal", "checkpoints"]
    chosen = {
        size: budget.choose(ReplayChoice(stride=2), methods, size, 0)
        for size in (2e8, 8e7, 1.2e7, 1e6)
    }
    assert [how and how.method for how in chosen.values()] == [*methods, None]
    assert all(budget.need(how).resident <= size for size, how in chosen.items() if how)


def test_the_reversed_field_dies_away_beyond_its_layer(device, measured):
    """Or the error there would wrap around the periodic box, and pile up over a long record."""
    setup, medium, region, pulses = cases.tiny_problem(2, False, 30)
    solver = AdjointSolver(
        device, setup, region, replay_choice=ReplayChoice("time_reversal", layer=4)
    )
    solver.load(medium)
    solver.backward(solver.forward(pulses[None]))
    left = device.read(solver._replay._workspace.pressure[0])
    assert measured("left at the start", np.sqrt(np.mean(left**2))) < 2e-3


@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.parametrize("method", ["stored", "time_reversal", "checkpoints"])
def test_updating_the_region_is_loading_the_whole(device, lossy, method):
    setup, medium, region, pulses = cases.tiny_problem(2, lossy)
    setup, names = replace(setup, physics=replace(setup.physics, density=False)), ["sound_speed"]
    names += ["absorption"] * lossy
    maps = {n: getattr(medium, n) * np.where(region, 1.02, 1) for n in names}
    whole, part = (
        AdjointSolver(device, setup, region, names, ReplayChoice(method)) for _ in range(2)
    )
    whole.load(medium.with_maps(maps))
    part.load(medium)
    part.update({name: values[region] for name, values in maps.items()})
    (wanted,), (found,) = (
        solver.backward(solver.forward(pulses[None])) for solver in (whole, part)
    )
    assert part.can_update and all(np.array_equal(found[n], wanted[n]) for n in names)
