"""The virtual ring, against the whole grid, against Bessel's functions, and against itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import hankel2, jv

import fwi
from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.acoustics.gradient.replay import ReplayChoice
from fwi.acoustics.wave.domain import Boundary, Domain
from fwi.acoustics.wave.harmonics import Harmonics, Transfer, between_circles
from fwi.acoustics.wave.physics import Physics
from fwi.acoustics.wave.ring import Redatuming, VirtualRing
from fwi.acoustics.wave.solver import Setup
from fwi.acoustics.wave.water import scan_of_water
from fwi.backend.cpu import CpuDevice
from fwi.backend.select import open_device
from fwi.core.aperture import Aperture
from fwi.core.medium import PROPERTIES
from tests import cases
from tests.cases import relative


def test_harmonics_carry_a_point_source_outwards(device):
    k, radius, source = np.linspace(100, 2500, 16), 0.02, 0.011 + 0.005j
    places = np.random.default_rng(0).uniform(0.03, 0.09, 9) * np.exp(1j * np.arange(9))
    circle = radius * np.exp(2j * np.pi * np.arange(160) / 160)
    tables = Harmonics.of(k, np.column_stack([places.real, places.imag]), None, radius, 80)
    on_circle = hankel2(0, np.outer(k, np.abs(circle - source)))
    found = Transfer(device, tables, 160).outward(np.fft.fft(on_circle, norm="forward"))
    assert relative(found, hankel2(0, np.outer(np.abs(places - source), k))) < 1e-4


def test_the_wave_between_two_circles_survives_orders_at_which_hankel_overflows():
    k, orders = np.array([[30.0], [900.0]]), np.arange(40)
    found = between_circles(k[:, 0], 0.02, 0.024, 400)
    wanted = -0.25j * hankel2(orders, 0.024 * k) * jv(orders, 0.02 * k)
    assert np.allclose(found[:, :40], wanted, rtol=1e-8, atol=0)
    assert found[0, 399] == pytest.approx((0.02 / 0.024) ** 399 / (4 * np.pi * 399), rel=1e-3)


def off_centre(lossy=False):
    medium = cases.blurred(fwi.breast(2, 0.011, 0.8e-3, seed=3, lossy=lossy), 1.2)
    origin = tuple(np.add(medium.grid.origin, (0.006, -0.003)))
    return replace(medium, grid=replace(medium.grid, origin=origin))


def uneven(radius=0.045):
    like, rng = cases.ring_array(3, 20, radius), np.random.default_rng(0)
    return replace(like, receivers=like.receivers * rng.uniform(0.9, 1, (20, 1)))


def wide(like):
    faces = [Aperture("line", (5e-3,), -p) for p in (like.emitters, like.receivers)]
    return replace(like, emitter_aperture=faces[0], receiver_aperture=faces[1])


def together(like):
    weights, delays = np.array([[1.0, -0.5, 0.7]]), np.array([[0, 1e-6, 2.3e-6]])
    return replace(like, transmit_weights=weights, transmit_delays=delays)


@pytest.mark.parametrize(
    ("like", "lossy"), [(uneven(), False), (wide(uneven()), True), (together(uneven()), False)]
)
def test_the_scattered_wave_is_that_of_the_whole_grid(compute, measured, like, lossy):
    def traces(medium, choice):
        keys = {"medium": medium, "like": like, "spacing": 0.8e-3, "virtual_ring": choice}
        return np.asarray(fwi.run(simulate=keys, compute=compute).scan.traces)

    medium, direct = off_centre(lossy), np.asarray(scan_of_water(like).traces)
    inverse = medium.with_maps({"sound_speed": 3000 - medium.sound_speed})
    inside, whole = (
        [traces(m, choice) for m in (medium, inverse)] for choice in ("always", "never")
    )
    scattered = whole[0] - traces(fwi.Medium.water(medium.grid), "never")
    assert 1e-5 < measured("traces", relative(inside[0], direct + scattered)) < 0.003
    # Between two objects of one outline, what leaks of the direct wave cancels.
    assert measured("scattered", relative(np.subtract(*inside), np.subtract(*whole))) < 0.005


def ring_problem():
    like, medium = uneven(0.035), fwi.breast(2, 0.009, 1e-3, lossy=True)
    whole = Domain.around(like.box, 1e-3, 1500, 1900, Boundary(6, 2))
    medium = medium.on(whole.grid, 1500)
    region = fwi.Region.ball(0.011, np.zeros(2))
    ring = VirtualRing.around(region.mask(whole.grid), whole.grid, like)
    domain = ring.domain(whole)
    redatuming = Redatuming.of(ring, domain, like.axis, (5e5, 6.3e5), 6e5)
    medium = medium.framed(domain.grid, 1500)
    medium = medium.with_maps({name: values.astype(float) for name, values in medium.maps.items()})
    setup = Setup(
        domain, Physics(True, True, 2.5e5, True, True), redatuming.clock, like, None, redatuming
    )
    pulses = np.array([[1], [-1], [0.5]]) * like.pulse
    return setup, replace(medium, reference_frequency=5e5), region.mask(domain.grid), pulses[None]


@pytest.mark.parametrize("name", PROPERTIES)
def test_its_gradient_is_exact_also_for_some_of_the_receivers(device64, measured, name):
    setup, medium, region, pulses = ring_problem()
    solver, rng = AdjointSolver(device64, setup, region, [name]), np.random.default_rng(0)
    solver.listen(np.array([1, 4, 5, 17]))
    direction = rng.standard_normal(region.sum())

    def traces(step):
        values = getattr(medium, name).copy()
        values[region] += step * direction
        solver.load(medium.with_maps({name: values}))
        return solver.forward(pulses)

    change = (traces(1e-3) - traces(-1e-3)) / 2e-3
    weights = rng.standard_normal(traces(0).shape)
    ratio = solver.backward(weights)[0][name] @ direction / np.vdot(weights, change)
    assert weights.shape[1] == 4 and measured("dot test", abs(ratio - 1)) < 1e-5


def gradient(device, how=None, **forms):
    setup, medium, region, pulses = ring_problem()
    setup = replace(setup, physics=replace(setup.physics, **forms))
    solver = AdjointSolver(device, setup, region, replay_choice=how or ReplayChoice())
    solver.load(medium)
    return solver.backward(solver.forward(pulses))[0]["sound_speed"]


def test_every_replay_works_inside_it(device):
    stored, reversed_, checkpoints = (
        gradient(device, how, local_absorption=False)
        for how in (
            None,
            ReplayChoice("time_reversal"),
            ReplayChoice("checkpoints", slots=9, snapshots=3),
        )
    )
    assert np.array_equal(checkpoints, stored) and relative(reversed_, stored) < 0.02


def test_cuda_matches_the_cpu(gpu):
    assert relative(gradient(open_device("cuda", 1)), gradient(CpuDevice())) < 1e-3


def test_there_is_none_where_an_element_is_in_the_way():
    like, grid = uneven(), cases.cube(2, 0.1, 1e-3)
    small, large = (fwi.Region.ball(r, np.zeros(2)).mask(grid) for r in (0.01, 0.034))
    inside = replace(like, emitters=np.vstack([like.emitters, [0.012, 0]]))
    assert VirtualRing.around(small, grid, like)
    assert not VirtualRing.around(large, grid, like) and not VirtualRing.around(small, grid, inside)


@pytest.mark.parametrize("samples", [60, 75, 90])
def test_a_record_that_ends_early_gets_no_wave_from_beyond_its_end(compute, samples):
    like = cases.ring_array(1, 24, 0.06)
    like = replace(like, time=replace(like.axis, count=samples), pulse=like.pulse[:samples])
    inside, whole = (
        fwi.simulate(off_centre(), like, 1e-3, compute=compute, virtual_ring=choice).traces
        for choice in ("always", "never")
    )
    late = like.distances[0] > 1500 * like.axis.end + 0.01
    assert late.any() and np.abs(inside - whole)[0, late].max() < 2e-3 * np.abs(whole[0, 2]).max()


def test_a_ring_that_is_asked_for_and_not_had_is_named(caplog):
    like = cases.ring_array(1, 4, 0.02)
    fwi.simulate(off_centre(), like, 1.2e-3, compute=cases.CPU, virtual_ring="always")
    assert "no virtual ring" in caplog.text
