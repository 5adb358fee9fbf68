"""The optical operator, by itself and in a problem, and users' priors on its mesh."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fwi
from fwi import optimisers, priors
from testbed.optical_cases import scores
from tests.cases import CPU, relative

SHAPE = {"radius": "6 mm", "spacing": "1.2 mm"}
FAST = {"shape": SHAPE, "model": "diffusion"}


@cache
def simulated():
    """Return a scan of a disc with an absorbing spot, and that tissue."""
    spot = {"centre": ["2 mm", "-1 mm"], "radius": "2 mm", "absorption": 30}
    simulate = {"sources": 6, "detectors": {"count": 12, "turn": 0.25}, "frequencies": ["500 MHz"]}
    simulate |= {"noise": "0.1 %", "reference": True, "tissue": {"inclusions": [spot]}}
    scan = fwi.run(optical=FAST | {"simulate": simulate}, compute=CPU).scan
    grid = fwi.Grid((60, 60), (2e-4, 2e-4), (-5.9e-3, -5.9e-3))
    x, y = grid.coordinates
    values = np.where(np.hypot(x - 2e-3, y + 1e-3) < 2e-3, 30.0, 10.0)
    return scan, fwi.OpticalImage(grid, optical_absorption=values)


@cache
def operator(*parameters):
    return fwi.OpticalOperator(simulated()[0], compute=CPU, parameters=parameters or None, **FAST)


def after(updates, optimiser):
    for _ in range(updates):
        optimiser.update()
    return optimiser


def correlation(image):
    return scores(image, simulated()[1], "absorption")[0]


def reconstructed(**keys):
    return fwi.run(optical=FAST | {"scan": simulated()[0]} | keys, compute=CPU).image


@pytest.mark.parametrize("keys", [{"model": "diffusion"}, {"order": 2}], ids=str)
def test_the_operator_passes_the_tests_that_it_inherits_without_measurements(keys):
    scan, truth = simulated()
    layout = fwi.OpticalScan(scan.sources[:2], scan.detectors, [0, 5e8])
    model = fwi.OpticalOperator(layout, SHAPE, compute=CPU, **keys)
    assert model.dot_test(truth).error < 1e-4 and model.taylor_test(truth).error < 1e-3


def test_the_true_tissue_predicts_what_the_spot_does_to_the_light():
    scan, truth = simulated()
    change = np.log(scan.measurements / scan.reference)
    predicted = operator().predict(truth) - operator().predict()
    assert relative(predicted[..., 0], change.real) < 0.1
    assert relative(predicted[..., 1], change.imag) < 0.3
    assert np.median(np.abs(operator().measurements() / scan.reference - 1)) < 0.05


@pytest.mark.parametrize(
    ("kind", "updates"),
    [("OpticalLbfgs", 8), ("GaussNewton", 4), ("StochasticLbfgs", 20), ("Lbfgsb", 40)],
)
def test_the_defaults_find_the_spot(measured, kind, updates):
    image = after(updates, getattr(optimisers, kind)(fwi.Problem(operator()))).image
    assert measured("correlation", correlation(image)) > 0.85


def test_a_run_is_the_operator_in_a_problem():
    own = after(3, optimisers.OpticalLbfgs(fwi.Problem(operator()))).image
    assert relative(own.optical_absorption, reconstructed(iterations=3).optical_absorption) < 1e-6


def test_the_noise_is_estimated_before_the_image_is_found():
    problem = fwi.Problem(operator())
    problem.value(problem.start(), 0)
    # The scan and its reference each have 0.1 %. A floor for the mesh's errors may raise that.
    deviation = problem.data_term.variance(problem.misfits) ** 0.5
    assert (
        1e-3 < deviation < 2e-3 < 0.2 * (2 * problem.misfits[0] / problem.data_term.samples) ** 0.5
    )


def test_noise_that_rises_as_the_light_fades_is_learnt_and_kept():
    scan, rng = simulated()[0], np.random.default_rng(0)
    light = np.abs(scan.measurements)
    noise = (
        3e-3 * (light / np.median(light)) ** -0.5 * (rng.normal(size=(*light.shape, 2)) @ [1, 1j])
    )
    noisy = replace(scan, measurements=scan.measurements * np.exp(noise))
    model = fwi.OpticalOperator(noisy, compute=CPU, **FAST)
    whole, resumed = (optimisers.OpticalLbfgs(fwi.Problem(model)) for _ in range(2))
    resumed.restore(after(2, whole).state())
    even = after(1, optimisers.OpticalLbfgs(fwi.Problem(operator())))
    assert even.state()["power"] <= 0.25 and abs(whole.state()["power"] - 0.5) <= 0.25
    assert np.allclose(after(1, resumed).x, after(1, whole).x, atol=1e-9)


@pytest.mark.parametrize("method", ["lbfgs", "line_search_free"])
def test_a_users_prior_holds_a_known_part_at_its_value(method):
    x = operator().grid.points[..., 0]

    def known(image):
        gaps = (x < -3e-3) * (image.optical_absorption - 15)
        return np.sum(gaps**2) / 2, gaps

    image = reconstructed(method=method, regulariser=priors.SmoothedTotalVariation() + known)
    assert np.abs(image.optical_absorption[image.mask & (x < -3.5e-3)] - 15).mean() < 0.25
    assert image.optical_absorption[x > 0].max() > 20


def test_a_users_prior_on_slopes_blurs_the_edge_that_total_variation_keeps():
    class SquaredSlopes(priors.MapPrior):
        def value_and_gradient(self, values, geometry):
            slopes = geometry.slopes(values)
            return np.sum(geometry.sizes * slopes**2) / 2, geometry.transpose(
                geometry.sizes * slopes
            )

    sharp, blurred = (reconstructed(regulariser=p) for p in (None, 0.2 * SquaredSlopes()))
    steepest = [
        np.abs(np.diff(x.optical_absorption[50:150, 50:150])).max() for x in (sharp, blurred)
    ]
    assert steepest[1] < 0.6 * steepest[0] and correlation(blurred) > 0.7


@pytest.mark.parametrize("prior", [priors.TotalVariation(), priors.WaveletL1()], ids=repr)
def test_a_prior_of_grids_serves_on_the_mesh(prior):
    found, bare = (reconstructed(regulariser=p) for p in (prior, 0 * prior))
    assert correlation(found) > max(0.8, correlation(bare) + 0.05)


def test_an_image_and_a_gradient_by_it_become_those_of_the_unknowns():
    unknowns = fwi.Problem(operator("absorption", "scattering")).data_term.unknowns
    x = 0.5 * np.random.default_rng(0).standard_normal(len(unknowns.start()))
    prior = priors.Prior.of(lambda image: priors.SmoothedTotalVariation()(image))
    assert fwi.taylor_test(lambda x: prior.on_unknowns(unknowns, x), x)
    assert np.allclose(unknowns.of(unknowns.image(x)), x, atol=1e-3)


def test_bad_input_is_named():
    scan = simulated()[0]
    with pytest.raises(fwi.InputError, match="unknown key `weight`"):
        fwi.OpticalOperator(scan, SHAPE, weight=2)
    with pytest.raises(fwi.InputError, match="above zero"):
        operator().predict(np.zeros(operator().grid.shape))
    with pytest.raises(fwi.InputError, match="no measurements"):
        model = fwi.OpticalOperator(replace(scan, measurements=None), **FAST)
        optimisers.OpticalLbfgs(fwi.Problem(model))
    with pytest.raises(fwi.InputError, match="regulariser: optical_absorption has shape"):
        reconstructed(regulariser=lambda image: (0.0, np.zeros(3)))
