"""The local forms of density and absorption, against theory and against the spectral forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import fwi
from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.acoustics.gradient.replay import ReplayChoice
from fwi.acoustics.wave.clock import TimeDispersionTransform
from fwi.acoustics.wave.domain import Boundary, Domain
from fwi.acoustics.wave.physics import Physics, cheapest
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.solver import Setup, Solver
from fwi.core.medium import PROPERTIES
from tests import cases
from tests.acoustics.wave.test_tissue import BAND, STRIP, plane_wave, spectrum
from tests.cases import relative

LOCAL = {"local_density": True, "local_absorption": True}


def local_problem(ndim, cells=None, **forms):
    """Its density and absorption are water's outside the region."""
    setup, medium, region, pulses = cases.tiny_problem(ndim, True, cells)
    maps = {
        "density": np.where(region, medium.density, 1000.0),
        "absorption": 3 * region * medium.absorption,
    }
    setup = replace(setup, physics=replace(setup.physics, **(forms or LOCAL)))
    return setup, medium.with_maps(maps), region, pulses


@pytest.mark.parametrize("power", [0.5, 1, 1.1, 1.5])
def test_attenuation_and_dispersion_follow_the_power_law(device, measured, power):
    medium, physics = (
        fwi.Medium(STRIP, 1560, None, 0.75, power, 5e5),
        Physics(False, True, 5e5, False, True),
    )
    near, far = spectrum(plane_wave(device, medium, [0.02, 0.08], physics=physics))
    omega, centre = 2 * np.pi * BAND, 2 * np.pi * 5e5
    found = -np.log(far / near * np.exp(1j * omega * 0.06 / 1560)) / 0.06
    alpha = 0.75 * 100 / 8.685889638 / (2e6 * np.pi) ** power
    if power == 1:
        slowness = -2 / np.pi * np.log(omega / centre)
    else:
        slowness = np.tan(np.pi * power / 2) * (omega ** (power - 1) - centre ** (power - 1))
    assert measured("error", relative(found, alpha * (omega**power + 1j * omega * slowness))) < 0.04


def test_a_uniform_density_changes_no_trace(device):
    medium, physics = fwi.Medium(STRIP, 1500, 1300), Physics(True, local_density=True)
    water = plane_wave(device, fwi.Medium(STRIP, 1500), [0.02])
    assert relative(plane_wave(device, medium, [0.02], physics=physics), water) < 1e-4


@pytest.mark.parametrize(("ndim", "finer"), [(2, 4), (3, 2)])
def test_their_effects_are_those_of_the_spectral_forms_on_a_finer_grid(
    device, measured, ndim, finer
):
    setup, medium, _, pulses = local_problem(ndim, 20 if ndim == 2 else 8)
    medium = medium.with_maps({n: gaussian_filter(v, 0.7) for n, v in medium.maps.items()})
    time = fwi.TimeAxis(0, 5e-7, pulses.shape[1])

    def traces(spacing, physics):
        domain = Domain.around(setup.scan.box, spacing, 1500, 1900, Boundary(8, 2))
        solver = Solver(
            device,
            Setup(
                domain,
                physics,
                TimeDispersionTransform.between(time, domain, 4.9e5, 6.3e5, 8),
                setup.scan,
            ),
        )
        solver.load(replace(medium.on(domain.grid, 1500), mask=None))
        return solver.run(pulses[None])

    coarse, fine = (traces(spacing, Physics()) for spacing in (1e-3, 1e-3 / finer))
    for name in ("density", "absorption"):
        spectral = Physics(centre_frequency=3e5, **{name: True})
        found = traces(1e-3, replace(spectral, **{f"local_{name}": True})) - coarse
        assert measured(name, relative(found, traces(1e-3 / finer, spectral) - fine)) < 0.06


@pytest.mark.parametrize("name", PROPERTIES)
@pytest.mark.parametrize("ndim", [2, 3])
def test_the_gradient_is_exact(device64, measured, ndim, name):
    setup, medium, region, pulses = local_problem(ndim, 14 if ndim == 2 else 10)
    solver, rng = AdjointSolver(device64, setup, region, [name]), np.random.default_rng(0)
    direction = rng.standard_normal(region.sum())
    if name == "absorption":  # from none at all, as an inversion starts
        medium = replace(medium, absorption=0.0)

    def traces(step):
        values = getattr(medium, name).copy()
        values[region] += step * direction
        solver.load(medium.with_maps({name: values}))
        return solver.forward(pulses[None])

    weights = rng.standard_normal(traces(0).shape)
    derivative = solver.backward(weights)[0][name] @ direction
    central = np.vdot(traces(2e-3) - traces(-2e-3), weights) / 4e-3
    assert measured("dot test", abs(central / derivative - 1)) < 1e-5


def test_every_replay_gives_the_stored_gradient(device, measured):
    def gradient(how, **forms):
        setup, medium, region, pulses = local_problem(2, 30, **forms)
        solver = AdjointSolver(device, setup, region, PROPERTIES, how)
        solver.load(medium)
        return solver.backward(solver.forward(pulses[None]))[0]

    stored, recomputed = (
        gradient(ReplayChoice()),
        gradient(ReplayChoice("checkpoints", slots=7, snapshots=2)),
    )
    assert all(np.array_equal(stored[name], recomputed[name]) for name in stored)
    stored, reversed_ = (
        gradient(ReplayChoice(m), local_density=True) for m in ("stored", "time_reversal")
    )
    assert measured("reversal", relative(reversed_["density"], stored["density"])) < 0.03


def test_the_field_stays_bounded(device):
    setup, medium, region, _ = local_problem(2)
    rough = np.where(region, np.random.default_rng(0).uniform(800, 1300, region.shape), 1000)
    solver = Solver(device, setup)
    solver.load(replace(medium, density=rough))
    propagator = Propagator(solver.workspace, 20_000, solver.emitters, solver.receivers)
    kick = np.zeros((1, 3, 20_000))
    kick[..., :3] = 1, -2, 1
    propagator.emit(kick)
    propagator.run()
    traces = np.abs(propagator.traces())
    assert traces[..., -2000:].max() < 0.1 * traces[..., :2000].max()


def test_the_contrast_chooses_the_form():
    setup, medium, region, _ = local_problem(2, local_density=False)

    def chosen(**maps):
        physics = cheapest(setup.physics, replace(medium, mask=region, **maps), setup.domain)
        return physics.local_density, physics.local_absorption

    assert chosen() == (True, True)
    assert chosen(density=np.where(region, 1900, 1000)) == chosen(density=1050) == (False, True)
    assert chosen(absorption=30 * region) == chosen(absorption_power=2.0) == (True, False)
