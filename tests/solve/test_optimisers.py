import numpy as np
import pytest
from scipy.optimize import lsq_linear

from fwi.backend.threads import host_threads
from fwi.solve.first_order import DualAveraging, Fista, Sgd, WeightedDualAveraging
from fwi.solve.lbfgsb import Lbfgsb
from fwi.solve.minimisation import Function
from fwi.solve.slbfgs import StochasticLbfgs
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
    problem = Function(least_squares(None if kind is Lbfgsb else 60))
    found = minimise(kind(problem, np.zeros(12)), 40 if kind is Lbfgsb else 600)
    assert relative(found, np.linalg.lstsq(MATRIX, DATA)[0]) < 0.01


@pytest.mark.parametrize("kind", ALL)
def test_bounds_hold_and_the_bounded_minimum_is_found(kind):
    problem = Function(least_squares(), -0.5, 0.5)
    found = minimise(kind(problem, np.zeros(12)), 40 if kind is Lbfgsb else 400)
    assert np.abs(found).max() <= 0.5
    assert relative(found, lsq_linear(MATRIX, DATA, (-0.5, 0.5)).x) < 0.01


@pytest.mark.parametrize("kind", [Sgd, DualAveraging, WeightedDualAveraging])
def test_a_prox_gives_the_lasso_solution(kind):
    weight = 2.0
    problem = Function(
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
    optimiser = StochasticLbfgs(Function(least_squares(20)), np.zeros(12))
    averaged, wanted = minimise(optimiser, 400), np.linalg.lstsq(MATRIX, DATA)[0]
    assert relative(averaged, wanted) < 0.5 * relative(optimiser.x, wanted)


@pytest.mark.parametrize("kind", ALL)
def test_a_restored_optimiser_goes_on_bit_for_bit(kind):
    whole, first, second = (kind(Function(least_squares(60)), np.zeros(12)) for _ in range(3))
    minimise(first, 9)
    second.restore(first.state())
    assert np.array_equal(minimise(second, 20), minimise(whole, 20))


def bowl(curvatures):
    return lambda x, draw: (curvatures @ (x - 1) ** 2 / 2, curvatures * (x - 1))


def test_momentum_carries_its_share_of_the_last_step():
    optimiser = Sgd(Function(lambda x, draw: (x.sum(), np.ones(1))), np.zeros(1), False, 1.0, 0.6)
    path = [minimise(optimiser, evaluations)[0] for evaluations in (2, 3, 4)]
    assert path == pytest.approx(-np.cumsum([1, 1.6, 1.96]))


def test_the_line_search_lengthens_short_steps_and_shortens_long_ones():
    for step in (0.02, 4.0):
        plain, searched = (
            kind(Function(bowl(np.ones(3))), np.zeros(3), False, step) for kind in ALL[2:4]
        )
        assert (
            np.abs(minimise(searched, 30) - 1).max() < 0.5 * np.abs(minimise(plain, 30) - 1).max()
        )


def test_fista_keeps_its_bound_where_plain_descent_would_not():
    curvatures, steps = np.array([1.0, 0.004]), 300
    optimiser = Fista(Function(bowl(curvatures), first_step=0.004), np.array([0.999, 0]))
    minimise(optimiser, steps)
    assert bowl(curvatures)(optimiser.x, 0)[0] < 2 / (steps + 1) ** 2 < 0.002 * 0.996 ** (2 * steps)


def test_the_inverse_hessian_is_that_of_the_bfgs_formula():
    optimiser = StochasticLbfgs(Function(least_squares()), np.zeros(12))
    minimise(optimiser, 8)
    inverse = np.mean(optimiser.scales) * np.eye(12)
    for s, y in zip(optimiser.steps, optimiser.changes):
        turn = np.eye(12) - np.outer(s, y) / (s @ y)
        inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
    assert np.allclose([optimiser._inverse_hessian(row) for row in np.eye(12)], inverse)


def test_no_step_is_longer_than_five_first_ones():
    optimiser = StochasticLbfgs(Function(bowl(np.ones(2)), first_step=0.01), np.zeros(2))
    assert minimise(optimiser, 2) == pytest.approx([0.06, 0.06])


def test_the_inverse_hessian_is_the_two_loop_recursions(monkeypatch):
    monkeypatch.setattr("fwi.backend.threads._BLOCK", 7)
    rng, metric = np.random.default_rng(0), np.linspace(1, 2, 40)
    optimiser = StochasticLbfgs(
        Function(None, precondition=metric.__mul__), np.zeros(40), history=5
    )
    with host_threads(2):
        for step in rng.standard_normal((8, 40)):
            optimiser._remember(step, step * rng.uniform(1, 3, 40))
        q = rng.standard_normal(40)
        found, pairs = optimiser._inverse_hessian(q), [*zip(optimiser.steps, optimiser.changes)]
    shares = []
    for s, y in pairs[::-1]:
        shares.append(s @ q / (s @ y))
        q = q - shares[-1] * y
    q = np.mean(optimiser.scales) * metric * q
    for (s, y), share in zip(pairs, shares[::-1]):
        q = q + (share - y @ q / (s @ y)) * s
    assert len(pairs) == 5 and np.allclose(found, q)
