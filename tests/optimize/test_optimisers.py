import numpy as np
import pytest
from scipy.optimize import lsq_linear

from fwi.optimize.base import Problem
from fwi.optimize.first_order import DualAveraging, Sgd, WeightedDualAveraging
from fwi.optimize.lbfgsb import Lbfgsb
from fwi.optimize.slbfgs import StochasticLbfgs
from tests.cases import relative

RNG = np.random.default_rng(0)
MATRIX = RNG.standard_normal((200, 12)) * np.linspace(1, 3, 12)
DATA = MATRIX @ RNG.standard_normal(12) + 0.3 * RNG.standard_normal(200)
ALL = [StochasticLbfgs, Sgd, DualAveraging, WeightedDualAveraging, Lbfgsb]


def least_squares(rows=None):
    def objective(x, draw):
        chosen = np.random.default_rng(draw).permutation(200)[:rows]
        residual = MATRIX[chosen] @ x - DATA[chosen]
        return 0.5 * residual @ residual / len(chosen), MATRIX[chosen].T @ residual / len(chosen)

    return objective


def minimise(optimiser, evaluations):
    while optimiser.evaluations < evaluations:
        optimiser.update()
    return optimiser.estimate


@pytest.mark.parametrize("kind", ALL)
def test_noisy_draws_lead_to_the_minimum(kind):
    problem = Problem(least_squares(None if kind is Lbfgsb else 60))
    found = minimise(kind(problem, np.zeros(12)), 40 if kind is Lbfgsb else 600)
    assert relative(found, np.linalg.lstsq(MATRIX, DATA)[0]) < 0.01


@pytest.mark.parametrize("kind", ALL)
def test_bounds_hold_and_the_bounded_minimum_is_found(kind):
    problem = Problem(least_squares(), -0.5, 0.5)
    found = minimise(kind(problem, np.zeros(12)), 40 if kind is Lbfgsb else 400)
    assert np.abs(found).max() <= 0.5
    assert relative(found, lsq_linear(MATRIX, DATA, (-0.5, 0.5)).x) < 0.01


@pytest.mark.parametrize("kind", [Sgd, DualAveraging, WeightedDualAveraging])
def test_a_prox_gives_the_lasso_solution(kind):
    weight = 2.0
    problem = Problem(
        least_squares(),
        prox=lambda x, step: x - np.clip(x, -weight * step, weight * step),
        penalty=lambda x: weight * np.abs(x).sum(),
    )
    found = minimise(kind(problem, np.zeros(12), averaging=False), 3000)
    slope, active = least_squares()(found, 0)[1], found != 0
    assert 0 < active.sum() < 12
    assert np.allclose(slope[active], -weight * np.sign(found[active]), atol=0.02)
    assert (np.abs(slope[~active]) <= weight + 0.02).all()


def test_averaging_beats_the_last_iterate():
    optimiser = StochasticLbfgs(Problem(least_squares(20)), np.zeros(12))
    averaged, wanted = minimise(optimiser, 400), np.linalg.lstsq(MATRIX, DATA)[0]
    assert relative(averaged, wanted) < 0.5 * relative(optimiser.x, wanted)


@pytest.mark.parametrize("kind", ALL)
def test_a_restored_optimiser_goes_on_bit_for_bit(kind):
    whole, first, second = (kind(Problem(least_squares(60)), np.zeros(12)) for _ in range(3))
    minimise(first, 9)
    second.restore(first.state())
    assert np.array_equal(minimise(second, 20), minimise(whole, 20))
