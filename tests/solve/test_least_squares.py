"""Total-variation denoising of ten copies. The proximal operator gives the answer."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import fwi
from fwi.photoacoustics.baselines.admm import Admm
from fwi.photoacoustics.baselines.interior_point import InteriorPoint
from fwi.solve.differences import gradient
from fwi.solve.first_order import Fista
from fwi.solve.gauss_newton import GaussNewton
from fwi.solve.geometry import GridCells
from fwi.solve.least_squares import ResidualTerm
from fwi.solve.minimisation import Function
from fwi.solve.penalty import Penalty
from fwi.solve.priors import SmoothedTotalVariation, TotalVariation
from fwi.solve.unknowns import Map
from tests.cases import relative

NOISY = np.pad(np.ones((5, 6)), 3) + 0.5 * np.random.default_rng(0).standard_normal((10, 11, 12))
SHAPE = NOISY.shape[1:]


@dataclass
class Copies:
    x: np.ndarray

    @property
    def residual(self):
        return self.apply(self.x) - NOISY

    def apply(self, change):
        return np.broadcast_to(change.reshape(SHAPE), NOISY.shape)

    def transpose(self, weights):
        return weights.sum(axis=0).ravel()


@dataclass
class Pixels:
    """With these scales, a total variation has the weight 8."""

    unit: float = 1e-3

    @property
    def maps(self):
        cells = GridCells.filling(SHAPE)
        return {"image": Map(slice(None), cells, 1 / (8 * self.unit), self.unit)}

    def start(self):
        return np.zeros(NOISY[0].size)

    def image(self, x):
        return x.reshape(SHAPE)

    def gradient(self, x, by_image):
        return by_image.ravel()


class Denoising(ResidualTerm):
    observed, unknowns, first_step, longest_step, bounds = NOISY, Pixels(), 1.0, 1.5, (-9, 9)

    def unknowns_at(self, iteration):
        return Pixels(max(0.05 * 0.5**iteration, 1e-3))

    def _linearise(self, x):
        return Copies(x)


class TenCopies(fwi.ForwardModel):
    predict = linearised = adjoint = None  # a problem needs only the data term

    def data_term(self, misfit, encoding):
        return Denoising(misfit)


def problem(**keys):
    return fwi.Problem(TenCopies(np.zeros(SHAPE)), **keys)


def after(updates, optimiser):
    for _ in range(updates):
        optimiser.update()
    return optimiser


@pytest.mark.parametrize("kind", [GaussNewton, partial(InteriorPoint, rounds=1), Admm])
def test_each_method_reaches_the_minimum(kind):
    image = after(120 if kind is Admm else 30, kind(problem(), inner=6)).image  # ADMM is slower
    strength = 8 * np.mean((image - NOISY) ** 2)
    wanted = TotalVariation(500).prox(NOISY.mean(axis=0), strength / 10)
    assert relative(image, wanted) < 0.01 < 0.1 < relative(NOISY.mean(axis=0), wanted)


@pytest.mark.parametrize("kind", [GaussNewton, InteriorPoint, Admm])
def test_each_method_minimises_a_users_prior_at_the_weight_of_the_variance(kind):
    def pull(image):
        return 20 * np.sum((image - 0.5) ** 2), 40 * (image - 0.5)

    image = after(25, kind(problem(prior=pull), inner=6)).image
    strength = 40 * np.mean((image - NOISY) ** 2)
    assert relative(image, (NOISY.sum(axis=0) + 0.5 * strength) / (10 + strength)) < 1e-3


def test_gauss_newton_takes_a_prior_without_a_gradient():
    image = after(30, GaussNewton(problem(prior=TotalVariation(200)), inner=6)).image
    wanted = TotalVariation(500).prox(NOISY.mean(axis=0), 0.8 * np.mean((image - NOISY) ** 2))
    assert relative(image, wanted) < 0.03 < 0.1 < relative(NOISY.mean(axis=0), wanted)


def test_gauss_newton_finds_the_minimum_within_bounds():
    bounded = problem(prior=None)
    bounded.data_term.bounds = 0.0, 0.9
    assert np.allclose(after(3, GaussNewton(bounded)).image, NOISY.mean(axis=0).clip(0, 0.9))


def test_newton_methods_and_the_problem_have_the_same_objective():
    prior, x = 3 * SmoothedTotalVariation(), NOISY[0].ravel()
    whole = problem(prior=prior)
    value, slope = whole.objective(x, 0)
    misfit, at = whole.misfits[0], Copies(x)
    penalty, by_x = Penalty.of(prior, Pixels(), np.mean(at.residual**2))(x)
    assert value * misfit == pytest.approx(np.sum(at.residual**2) / 2 + penalty)
    assert np.allclose(slope * misfit, at.transpose(at.residual) + by_x)


def test_a_draw_keeps_its_variance_until_its_misfit_has_halved():
    whole, best = problem(), NOISY.mean(axis=0).ravel()

    def variance(x, draw):
        whole.value(x, draw)
        return whole.data_term.variance(whole.misfits)

    def own(x):
        return pytest.approx(np.mean(Copies(x).residual ** 2))

    assert variance(best + 2, 0) == own(best + 2) and variance(best + 1.9, 0) == own(best + 2)
    assert variance(best + 1.9, 1) == own(best + 1.9) and variance(best, 1) == own(best)


def test_a_newton_method_refuses_what_it_cannot_take_apart():
    with pytest.raises(fwi.InputError, match="LeastSquares"):
        GaussNewton(problem(misfit=fwi.misfits.Huber()))
    with pytest.raises(fwi.InputError, match="whole residual"):
        GaussNewton(Function(lambda x, draw: (x @ x, 2 * x)), np.ones(3))
    with pytest.raises(fwi.InputError, match="OpticalOperator"):
        fwi.optimisers.OpticalLbfgs(problem())


def test_fista_solves_a_bounded_problem_from_too_long_a_step():
    curvature, target = np.geomspace(0.01, 1, 20), np.linspace(-1, 2, 20)

    def objective(x, draw):
        return curvature @ (x - target) ** 2 / 2, curvature * (x - target)

    optimiser = after(80, Fista(Function(objective, 0.0, first_step=50), np.zeros(20)))
    assert np.allclose(optimiser.x, np.maximum(target, 0), atol=1e-3)


def test_the_interior_points_dual_becomes_the_direction_of_each_edge():
    optimiser = after(15, InteriorPoint(problem(), inner=6, rounds=1))
    slopes = gradient(optimiser.image)
    lengths = np.linalg.norm(slopes, axis=0)
    edges = lengths > 0.2
    assert edges.sum() > 15 and np.allclose(
        optimiser.dual[0][:, edges], slopes[:, edges] / lengths[edges], atol=0.03
    )
