"""What a user's forward model inherits."""

import numpy as np
import pytest

import fwi
from tests.cases import relative
from tests.solve.toys import MATRIX, TRUTH, Mixing, solve


class WrongAdjoint(Mixing):
    def adjoint(self, weights, at):
        return super().adjoint(weights, at).T


class WrongDerivative(Mixing):
    def predict(self, at):
        return MATRIX @ np.sin(at).ravel()


def test_the_dot_test_finds_a_wrong_adjoint():
    assert Mixing().dot_test(TRUTH).error < 1e-12
    assert not WrongAdjoint().dot_test(TRUTH)


def test_the_taylor_test_finds_a_wrong_derivative_that_the_dot_test_cannot():
    assert Mixing().taylor_test(TRUTH) and Mixing().taylor_test()
    assert WrongDerivative().dot_test(TRUTH) and not WrongDerivative().taylor_test(TRUTH)


def test_without_a_prior_the_image_is_that_of_least_squares():
    model = Mixing(noise=0.2)
    wanted = np.arcsinh(np.linalg.lstsq(MATRIX, model.observed)[0]).reshape(TRUTH.shape)
    assert relative(solve(fwi.Problem(model, prior=None)), wanted) < 1e-4


def test_missing_data_do_not_count():
    model = Mixing()
    model.observed[::4] = np.nan
    assert relative(solve(fwi.Problem(model, prior=None)), TRUTH) < 1e-3


def test_bounds_hold():
    image = solve(fwi.Problem(Mixing(noise=0.2, bounds=(0, 0.9))))
    assert (image.min(), image.max()) == (0, 0.9)


@pytest.mark.parametrize(
    ("prior", "kind"),
    [
        (fwi.priors.SmoothedTotalVariation(), fwi.optimisers.StochasticLbfgs),
        (fwi.priors.TotalVariation(), fwi.optimisers.Fista),
    ],
)
def test_the_units_of_data_and_image_change_nothing(prior, kind):
    plain = solve(fwi.Problem(Mixing(0.5), prior=prior), kind, 10)
    scaled = solve(fwi.Problem(Mixing(0.5, gain=1e9, size=1e-4), prior=prior), kind, 10)
    assert relative(1e4 * scaled, plain) < 1e-6


def test_a_wrong_model_is_named():
    model = Mixing()
    model.observed = None
    with pytest.raises(fwi.InputError, match="Mixing has no `observed`"):
        solve(fwi.Problem(model))
    model.observed = np.ones(7)
    with pytest.raises(fwi.InputError, match=r"the prediction has shape \(400,\), not \(7,\)"):
        solve(fwi.Problem(model))


@pytest.mark.parametrize(("bounds", "said"), [((1, 0), "must come first"), ((0,), "two numbers")])
def test_wrong_bounds_are_refused(bounds, said):
    with pytest.raises(fwi.InputError, match=said):
        solve(fwi.Problem(Mixing(bounds=bounds)))


def test_a_bound_may_be_left_out():
    image = solve(fwi.Problem(Mixing(noise=0.2, bounds=(0, None))))
    assert image.min() == 0 and image.max() > 1


def test_data_that_are_all_missing_and_a_complex_model_are_refused():
    model = Mixing()
    model.observed[:] = np.nan
    with pytest.raises(fwi.InputError, match="every value is missing"):
        solve(fwi.Problem(model))
    model.gain = 1j
    with pytest.raises(fwi.InputError, match="must be real"):
        model.dot_test()


def test_the_taylor_test_takes_an_optical_image():
    image = fwi.OpticalImage(fwi.Grid(TRUTH.shape, 1e-3, 0), optical_absorption=10 + TRUTH)

    def squares(image, factor):
        return np.sum(image.optical_absorption**2), factor * image.optical_absorption

    assert fwi.taylor_test(squares, image, 2) and not fwi.taylor_test(squares, image, 1)
