import numpy as np
import pytest

from fwi.solve.lbfgs import CurvaturePairs


@pytest.mark.parametrize("history", [2, 5])
def test_the_recursion_is_the_dense_bfgs_update_by_the_latest_pairs(history):
    rng, pairs = np.random.default_rng(0), CurvaturePairs()
    root, first, gradient = rng.standard_normal((7, 7)), rng.uniform(1, 2, 7), rng.normal(size=7)
    steps = rng.standard_normal((5, 7))
    changes = steps @ (root @ root.T + np.eye(7)) + 0.1 * rng.standard_normal((5, 7))
    for step, change in zip(steps, changes):
        pairs = pairs.with_pair(step, change, history)
    wanted = 0.3 * np.diag(first)
    for s, y in zip(steps[-history:], changes[-history:]):
        turn = np.eye(7) - np.outer(s, y) / (s @ y)
        wanted = turn @ wanted @ turn.T + np.outer(s, s) / (s @ y)
    for memory in (pairs, CurvaturePairs.of(zip(pairs.steps, pairs.changes))):
        assert np.allclose(memory.inverse_hessian(gradient, first.__mul__, 0.3), wanted @ gradient)
