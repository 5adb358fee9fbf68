"""The photoacoustic operators, by themselves and in a problem, and users' priors."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fwi
from fwi import optimisers, priors
from tests.cases import CPU, cube, relative

GAIN, SPACING = 7.0, 2.5e-4


@cache
def flashes():
    """Return a tissue with its pressures, and its scan. Its right half diffuses more."""
    grid = cube(2, 5e-3, 2e-4)
    x, y = np.broadcast_arrays(*grid.coordinates)
    absorption, diffusion = 100 + 80.0 * (np.hypot(x, y) < 1e-3), 3e-4 + 1e-4 * np.tanh(x / 5e-4)
    simulate = {"spacing": 2e-4, "receivers": {"radius": 4e-3, "count": 48}, "noise": 40}
    simulate["tissue"] = truth = fwi.OpticalImage(grid, None, absorption, diffusion)
    keys = {"box": [5e-3, 5e-3], "illuminations": ["x-", "x+", "y-"], "gain": GAIN}
    recording = fwi.run(photoacoustic=keys | {"simulate": simulate}, compute=CPU).scan
    pressures = fwi.QpatOperator(recording, None, CPU, gain=GAIN, spacing=2e-4).initial_pressure(
        {"optical_absorption": absorption, "diffusion": diffusion}
    )
    return replace(truth, initial_pressure=pressures), recording


@cache
def of_pressure():
    return fwi.PhotoacousticOperator(flashes()[1], compute=CPU, spacing=SPACING)


@cache
def of_coefficients():
    return fwi.QpatOperator(flashes()[1], compute=CPU, spacing=SPACING, gain=GAIN)


def image_after(updates, optimiser):
    for _ in range(updates):
        optimiser.update()
    return optimiser.image


def error(image, name):
    truth = flashes()[0]
    return fwi.compare(image, truth)[name] / truth.maps[name].std()


def reconstructed(**keys):
    section = {"scan": flashes()[1], "gain": GAIN, "reconstruct": {"spacing": SPACING} | keys}
    return fwi.run(photoacoustic=section, compute=CPU).image


@pytest.mark.parametrize("operator", [of_pressure, of_coefficients])
def test_an_operator_passes_the_tests_that_it_inherits(operator):
    assert operator().dot_test().error < 1e-6 and operator().taylor_test().error < 1e-3


def test_the_derivative_by_absorption_alone_is_that_of_the_traces():
    operator, change = of_coefficients(), np.random.default_rng(0).random(of_pressure().grid.shape)
    ahead, behind = (operator.predict(50 + h * change) for h in (1, -1))
    assert relative(operator.linearised(change), (ahead - behind) / 2) < 1e-3


def test_the_true_tissue_predicts_the_recording():
    truth, recording = flashes()
    operator = fwi.QpatOperator(recording, compute=CPU, spacing=2e-4, gain=GAIN)
    maps = {name: truth.maps[name] for name in ("optical_absorption", "diffusion")}
    assert relative(operator.predict(maps), operator.observed) < 0.05
    assert relative(operator.predict(), operator.observed) > 0.3


@pytest.mark.parametrize(
    ("kind", "updates"),
    [("StochasticLbfgs", 15), ("Lbfgsb", 40), ("Fista", 40), ("GaussNewton", 8)],
)
def test_the_defaults_find_the_pressure(measured, kind, updates):
    image = image_after(updates, getattr(optimisers, kind)(fwi.Problem(of_pressure())))
    assert measured("error", error(image, "initial_pressure")) < 0.2
    assert image.initial_pressure.min() >= 0


@pytest.mark.parametrize(("kind", "updates"), [("StochasticLbfgs", 20), ("GaussNewton", 10)])
def test_the_defaults_find_the_coefficients(measured, kind, updates):
    image = image_after(updates, getattr(optimisers, kind)(fwi.Problem(of_coefficients())))
    assert measured("absorption", error(image, "optical_absorption")) < 0.35
    assert measured("diffusion", error(image, "diffusion")) < 0.35


def test_a_run_is_the_operator_in_a_problem():
    problem = fwi.Problem(of_pressure(), prior=priors.TotalVariation())
    own = image_after(4, optimisers.Fista(problem)).initial_pressure
    assert relative(own, reconstructed(method="iterative", iterations=4).initial_pressure) < 1e-6
    own = image_after(2, optimisers.GaussNewton(fwi.Problem(of_coefficients()), inner=4))
    assert relative(own.diffusion, reconstructed(iterations=2, inner=4).diffusion) < 1e-6


def test_the_unit_of_the_traces_changes_only_that_of_the_image():
    recording = flashes()[1]
    faint = replace(recording, traces=recording.traces * 2.0**-30)
    operators = of_pressure(), fwi.PhotoacousticOperator(faint, compute=CPU, spacing=SPACING)
    usual, small = (image_after(5, optimisers.StochasticLbfgs(fwi.Problem(x))) for x in operators)
    assert relative(2.0**30 * small.initial_pressure, usual.initial_pressure) < 1e-4


@pytest.mark.parametrize(
    ("method", "name", "value", "deviation"),
    [
        ("iterative", "initial_pressure", 0.0, 1.0),
        ("lagged_diffusivity", "optical_absorption", 140.0, 0.1),
        ("two_stage", "diffusion", 5e-4, 1e-7),
    ],
)
def test_a_users_prior_holds_a_known_part_at_its_value(method, name, value, deviation):
    is_known = of_pressure().grid.points[..., 0] < -1.5e-3

    def known(image):
        gaps = is_known * (getattr(image, name) - value) / deviation
        return np.sum(gaps**2) / 2, {name: gaps / deviation}

    keys = {"method": method, "iterations": 30 if method == "iterative" else 6}
    free, held = (
        np.abs(reconstructed(**keys, regulariser=prior).maps[name] - value)
        for prior in (None, priors.SmoothedTotalVariation() + known)
    )
    assert held[is_known].mean() < 0.02 * free[is_known].mean()
    assert held[~is_known].mean() > 10 * held[is_known].mean()


def test_wavelets_find_the_coefficients_too():
    usual, image = (reconstructed(inner=12, regulariser=p) for p in (None, priors.WaveletL1()))
    assert relative(image.diffusion, usual.diffusion) > 0.01
    assert error(image, "optical_absorption") < 0.4


@pytest.mark.parametrize("operator", [of_pressure, of_coefficients])
def test_a_gradient_by_an_images_maps_becomes_that_by_the_unknowns(operator):
    unknowns = fwi.Problem(operator()).data_term.unknowns
    x = np.random.default_rng(0).random(len(unknowns.start()))
    prior = priors.Prior.of(lambda image: priors.SmoothedTotalVariation()(image))
    assert fwi.taylor_test(lambda x: prior.on_unknowns(unknowns, x), x)
    assert np.allclose(unknowns.of(unknowns.image(x)), x)


def test_cells_outside_the_tissue_keep_their_start_without_a_prior():
    keys = {"spacing": 5e-4, "gain": GAIN, "outline": {"radius": "2 mm"}}
    operator = fwi.QpatOperator(flashes()[1], compute=CPU, **keys)
    image = image_after(1, optimisers.GaussNewton(fwi.Problem(operator, prior=None), inner=2))
    assert image.optical_absorption[0, 0] == pytest.approx(50, 1e-3)
    assert image.optical_absorption[5, 5] != pytest.approx(50, 0.01)


def test_bad_input_is_named():
    with pytest.raises(fwi.InputError, match="unknown key `gain`"):
        fwi.PhotoacousticOperator(flashes()[1], gain=2)
    with pytest.raises(fwi.InputError, match="operator's `grid`"):
        of_pressure().predict(flashes()[0])
    with pytest.raises(fwi.InputError, match="no map 'absorb'"):
        of_coefficients().predict({"absorb": 1})
    with pytest.raises(fwi.InputError, match="above zero"):
        of_coefficients().predict(np.zeros(of_coefficients().grid.shape))
    with pytest.raises(fwi.InputError, match="does not apply"):
        reconstructed(method="time_reversal", regulariser=priors.WaveletL1())
    with pytest.raises(fwi.InputError, match="a prior is an object"):
        reconstructed(regulariser=priors.WaveletL1)
