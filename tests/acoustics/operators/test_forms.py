"""The operator as a forward model, and with a virtual ring, the local forms and spectra."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fwi
from tests import cases
from tests.acoustics.operators.test_operator import ALL, problem
from tests.cases import CPU, relative

TISSUE = ["sound_speed", "absorption", "density"]


@cache
def small_in_wide():
    """A lossy object whose grid leaves room for a ring."""
    medium = cases.blurred(fwi.breast(2, 0.007, 1e-3, lossy=True), 1)
    return replace(medium, reference_frequency=3e5), cases.ring_array(2, 12, 0.042)


@cache
def spectra():
    """A scan of spectra with an unknown source, and its medium."""
    truth = cases.blurred(fwi.breast(2, 0.008, 1e-3), 1)
    scan = fwi.simulate(truth, cases.ring_array(6, 24, 0.016, crossings=2), compute=CPU)
    lines = np.array([1.5e5, 2e5, 2.5e5])
    values = scan.traces @ np.exp(-2j * np.pi * np.outer(scan.axis.times, lines))
    elements = scan.emitters, scan.receivers
    return fwi.Scan(*elements, frequencies=lines, spectra=values, water_speed=1500.0), truth


@pytest.mark.parametrize("parameters", [*ALL, ALL])
def test_it_inherits_the_dot_and_taylor_tests(compute, parameters):
    medium, like = problem()
    operator = fwi.Operator(like, medium, compute, parameters=parameters, spacing=1e-3, boundary=6)
    assert isinstance(operator, fwi.ForwardModel)
    assert operator.dot_test() and operator.taylor_test()


def test_the_inherited_tests_see_a_wrong_adjoint():
    class Wrong(fwi.Operator):
        def adjoint(self, *arguments):
            return {name: 1.1 * values for name, values in super().adjoint(*arguments).items()}

    medium, like = problem()
    operator = Wrong(like, medium, CPU, spacing=1e-3, boundary=6)
    assert not operator.dot_test() and not operator.taylor_test()


@pytest.mark.parametrize(
    ("keys", "most"), [({"virtual_ring": "always"}, 0.02), ({"local_forms": True}, 0.06)]
)
def test_a_faster_form_gives_nearly_the_same_scattered_wave(compute, measured, keys, most):
    medium, like = small_in_wide()
    water, found = {"sound_speed": np.full(medium.grid.shape, 1500.0)}, []
    for form in ({}, keys):
        operator = fwi.Operator(like, medium, compute, spacing=1e-3, **form)
        found.append([traces := operator.traces(), traces - operator.traces(water)])
    (whole, scattered), (fast_whole, fast_scattered) = found
    assert measured("whole", relative(fast_whole, whole)) < 0.01
    assert 1e-5 < measured("scattered", relative(fast_scattered, scattered)) < most


@pytest.mark.parametrize("name", TISSUE)
@pytest.mark.parametrize("keys", [{"virtual_ring": "always"}, {"local_forms": True}])
def test_a_faster_form_has_exact_derivatives(compute, measured, name, keys):
    medium, like = small_in_wide()
    operator = fwi.Operator(
        like, medium, compute, parameters=name, spacing=1e-3, boundary=8, **keys
    )
    chosen = operator._inputs.simulator().discretisation
    assert chosen.ring or (chosen.physics.local_density and chosen.physics.local_absorption)
    x = operator.vector()
    change = (0.2 if name == "absorption" else 2) * np.random.default_rng(0).standard_normal(x.size)
    central = (operator.traces(x + change) - operator.traces(x - change)) / 2
    assert measured("against differences", relative(operator.linearised(change), central)) < 5e-3
    assert measured("dot test", operator.dot_test().error) < 1e-4


def test_a_ring_shrinks_the_work_but_not_the_snapshots():
    medium, like = small_in_wide()
    plain, ring = (
        fwi.Operator(like, medium, CPU, spacing=1e-3, virtual_ring=choice)
        for choice in (None, "always")
    )
    assert ring.cost < plain.cost
    frames = [operator.snapshots(times=[2e-5]).pressure for operator in (plain, ring)]
    assert np.array_equal(*frames)
    with pytest.raises(fwi.InputError, match="while the pulse is a parameter"):
        fwi.Operator(like, medium, CPU, parameters="pulse", virtual_ring="always")


def test_the_truth_explains_a_scan_of_spectra(compute, measured):
    scan, truth = spectra()
    operator = fwi.Operator(scan, truth, compute, spacing=1e-3, boundary=10)
    water = fwi.Medium.water(truth.grid)
    residual = operator.traces(water, 1) - operator.scan.spectra[1]
    value, gradient = operator.misfit(water, 1)
    assert value == pytest.approx(np.nansum(np.abs(residual) ** 2) / 2)
    assert (
        relative(operator.adjoint(residual, water, 1)["sound_speed"], gradient["sound_speed"])
        < 1e-6
    )
    assert measured("of water's", operator.misfit(truth, 1)[0] / value) < 0.05
    assert operator.dot_test() and fwi.taylor_test(operator.misfit, water, 1)
    with pytest.raises(fwi.InputError, match="no time axis"):
        operator.misfit(misfit="envelope")
