"""How a problem joins a misfit, an encoding and a prior."""

import numpy as np
import pytest

import fwi
from fwi.encodings import Everything, ShotPool, Signs, Subsets
from fwi.misfits import Huber, LeastSquares
from fwi.optimisers import DualAveraging, Fista, Lbfgsb, Sgd, StochasticLbfgs
from fwi.priors import SmoothedTotalVariation, TotalVariation, WaveletL1
from tests.cases import relative
from tests.solve.toys import MATRIX, SHAPE, TRUTH, Mixing, solve

X = np.random.default_rng(2).standard_normal(TRUTH.size) / 3


def gaussian(image):
    return np.sum(image**2) / 2, image


def test_a_prior_is_weighed_by_the_variance_of_the_residual():
    model = Mixing()
    residual = model.predict(X.reshape(SHAPE)) - model.observed
    misfit = residual @ residual / 2
    wanted = (misfit + np.mean(residual**2) * 3 * gaussian(X)[0]) / misfit
    problem = fwi.Problem(model, prior=3 * fwi.priors.Prior.of(gaussian))
    assert problem.objective(X, 0)[0] == pytest.approx(wanted)


def test_a_gaussian_prior_leads_to_the_ridge_solution():
    class Linear(Mixing):
        def predict(self, at):
            return MATRIX @ at.ravel()

        def linearised(self, change, at):
            return self.predict(change)

        def adjoint(self, weights, at):
            return MATRIX.T @ weights

    model = Linear(noise=1.0)
    image = solve(fwi.Problem(model, prior=gaussian), updates=60)
    variance = np.mean((model.predict(image) - model.observed) ** 2)
    normal = MATRIX.T @ MATRIX + variance * np.eye(TRUTH.size)
    assert relative(image.ravel(), np.linalg.solve(normal, MATRIX.T @ model.observed)) < 1e-3


def test_priors_add_and_scale_and_the_sum_has_its_gradient():
    def added(prior):
        with_it, without = (fwi.Problem(Mixing(), prior=p).objective(X, 0) for p in (prior, None))
        return with_it[0] - without[0]

    smooth = SmoothedTotalVariation()
    both = np.float64(0.5) * (gaussian + smooth / 4)
    assert added(both) == pytest.approx(added(gaussian) / 2 + added(smooth) / 8)
    assert added(sum([smooth, smooth])) == pytest.approx(2 * added(smooth))
    assert fwi.taylor_test(fwi.Problem(Mixing(), prior=100 * both).objective, X, 0)
    assert fwi.taylor_test(both, X.reshape(SHAPE))


@pytest.mark.parametrize(
    ("prior", "kind"),
    [
        (SmoothedTotalVariation(), StochasticLbfgs),
        (SmoothedTotalVariation(), Lbfgsb),
        (TotalVariation(), Fista),
        (TotalVariation() + gaussian, Sgd),
        (TotalVariation(), DualAveraging),
    ],
)
def test_total_variation_at_its_own_weight_beats_no_prior_on_a_flat_object(prior, kind):
    errors = [
        relative(solve(fwi.Problem(Mixing(1.0), prior=p), kind, 60), TRUTH) for p in (prior, None)
    ]
    assert errors[0] < 0.9 * errors[1]


def test_misfits_add_and_scale_and_only_squares_may_be_encoded():
    predicted, observed = np.array([[3.0, 0.0]]), np.zeros((1, 2))
    value, slope = (2 * LeastSquares() + Huber(1.0))(predicted, observed)
    assert value == 2 * 4.5 + 2.5 and slope.tolist() == [[2 * 3 + 1, 0]]
    assert (2 * LeastSquares()).encodable and not (LeastSquares() + Huber()).encodable
    assert (0.5 * Huber()).for_data(amplitude=7.0, period=1.0).terms == ((0.5, Huber(7.0)),)


@pytest.mark.parametrize("encoding", [Signs(), Subsets(), Everything()])
def test_every_encoding_weighs_each_shot_once_and_no_pair_of_shots(encoding):
    pool = ShotPool(np.arange(5), batch=2, groups=[np.arange(3), np.arange(3, 5)])
    rng, products = np.random.default_rng(0), []
    for shot in (shot for _ in range(3000) for shot in encoding.draw(pool, rng)):
        signs = np.bincount(shot.members, shot.signs, 5)
        products.append(shot.weight * np.outer(signs, signs))
    # The standard error of each mean is at most 2 / sqrt(6000), and this is four of them.
    assert np.abs(np.mean(products, axis=0) - np.eye(5)).max() < 0.11


def test_signs_fire_one_emitter_where_shots_may_not_be_combined():
    shots = Signs(3).draw(ShotPool(np.arange(5), batch=8), np.random.default_rng(0))
    assert [len(shot.members) for shot in shots] == [1, 1, 1]


def test_a_fresh_problem_goes_on_from_an_optimisers_state():
    first, second = (StochasticLbfgs(fwi.Problem(Mixing(0.5))) for _ in range(2))
    for _ in range(3):
        first.update()
    second.restore(first.state())
    for optimiser in (first, second):
        optimiser.update()
    assert np.array_equal(first.image, second.image)


def test_a_denoiser_follows_every_step():
    image = solve(fwi.Problem(Mixing(), denoiser=lambda x: (x + x[::-1]) / 2), updates=3)
    assert image.any() and np.array_equal(image, image[::-1])


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: fwi.Problem(TRUTH), "needs a forward model"),
        (lambda: fwi.Problem(Mixing(), prior=SmoothedTotalVariation), "a prior is an object"),
        (lambda: fwi.Problem(Mixing(), misfit=SmoothedTotalVariation()), "is not a misfit"),
        (lambda: fwi.Problem(Mixing(), prior=LeastSquares()), "is not a prior"),
        (lambda: fwi.Problem(Mixing(), encoding="signs"), "an encoding is an object"),
        (lambda: StochasticLbfgs(Mixing()), "takes a fwi.Problem"),
        (lambda: StochasticLbfgs(fwi.Problem(Mixing(), prior=WaveletL1())), "needs a gradient"),
        (lambda: TotalVariation() + WaveletL1(), "only one prior that has no gradient"),
        (lambda: -1 * TotalVariation(), "not negative"),
        (lambda: fwi.Problem(Mixing(), misfit=0 * Huber()), "weight of zero"),
        (lambda: Sgd(fwi.Problem(Mixing()), step=-1), "step must be"),
        (lambda: SmoothedTotalVariation("2 m/s"), "softness must be"),
        (lambda: Sgd(fwi.Problem(Mixing())).restore({}), "no state of Sgd"),
        (lambda: (o := Sgd(fwi.Problem(Mixing()))).restore(o.state() | {"x": X[:5]}), "has 5 unk"),
        (lambda: Signs(0), "batch must be"),
    ],
)
def test_a_wrong_part_is_named(make, said):
    with pytest.raises(fwi.InputError, match=said):
        make()
