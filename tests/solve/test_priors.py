import numpy as np
import pytest

from fwi.solve.differences import gradient, gradient_transpose
from fwi.solve.priors import SmoothedTotalVariation, TotalVariation, WaveletL1
from tests import cases

SHAPES = [(8, 16), (8, 8, 16)]


@pytest.mark.parametrize("shape", SHAPES)
def test_differences_pass_the_dot_test(shape):
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal(shape), rng.standard_normal((len(shape), *shape))
    assert np.vdot(gradient(x), y) == pytest.approx(np.vdot(x, gradient_transpose(y)))


@pytest.mark.parametrize("shape", SHAPES)
def test_smoothed_tv_has_its_gradient(shape):
    x, direction = np.random.default_rng(0).standard_normal((2, *shape))
    penalty, steps = SmoothedTotalVariation(0.5).value_and_gradient, [1e-2, 1e-3, 1e-4]
    value, slope = penalty(x)
    remainders = [
        penalty(x + h * direction)[0] - value - h * np.vdot(slope, direction) for h in steps
    ]
    assert cases.slope(steps, remainders) == pytest.approx(2, abs=0.02)


def test_the_prox_of_tv_lowers_a_step_by_the_known_amount():
    step = np.repeat([[0.0] * 4 + [1.0] * 8], 6, axis=0)
    wanted = np.where(step > 0, 1 - 0.4 / 8, 0.4 / 4)
    assert np.allclose(TotalVariation(300).prox(step, 0.4), wanted, atol=1e-3)


def test_the_prox_of_haar_l1_shrinks_a_checkerboard_by_the_known_amount():
    board = np.indices((8, 8)).sum(axis=0) % 2 * 2 - 1.0
    assert np.allclose(WaveletL1("haar").prox(5 + board, 0.5), 5 + 0.75 * board)


@pytest.mark.parametrize("regulariser", [TotalVariation(400), WaveletL1()])
@pytest.mark.parametrize("shape", SHAPES)
def test_nothing_nearby_beats_a_prox(regulariser, shape):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(shape)

    def cost(u):
        return 0.5 * np.sum((u - x) ** 2) + 0.3 * regulariser.value(u)

    found = regulariser.prox(x, 0.3)
    others = [regulariser.prox(x, 0.27), regulariser.prox(x, 0.33)]
    others += [found + 0.01 * rng.standard_normal(shape) for _ in range(30)]
    assert cost(found) < min(map(cost, others))
