"""Total-variation denoising of ten copies. The proximal operator gives the answer."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.sparse.linalg import factorized

from fwi.solve.differences import gradient
from fwi.solve.first_order import Fista
from fwi.solve.least_squares import Admm, InteriorPoint, LaggedDiffusivity
from fwi.solve.minimisation import Function
from fwi.solve.priors import TotalVariation
from tests.cases import relative

NOISY = np.pad(np.ones((5, 6)), 3) + 0.5 * np.random.default_rng(0).standard_normal((10, 11, 12))


@dataclass
class Denoising:
    residual: np.ndarray | None = None
    sensitivity = np.ones(NOISY.shape[1:])

    def __call__(self, x):
        return Denoising(x - NOISY)

    def whitened(self, x):
        return self

    def apply(self, change):
        return np.broadcast_to(change, NOISY.shape)

    def transpose(self, weights):
        return weights.sum(axis=0, keepdims=True)


@pytest.mark.parametrize("kind", [LaggedDiffusivity, InteriorPoint, Admm])
def test_each_method_reaches_the_minimum(kind):
    invert = [] if kind is Admm else [lambda matrix: factorized(matrix.tocsc())]
    optimiser = kind(Denoising(), np.zeros_like(NOISY[:1]), lambda _: np.array([8.0]), 6, *invert)
    for _ in range(120 if kind is Admm else 30):  # it converges more slowly
        optimiser.update()
    strength = 8 * np.mean((optimiser.x - NOISY) ** 2)
    wanted = TotalVariation(500).prox(NOISY.mean(axis=0), strength / 10)
    assert relative(optimiser.x[0], wanted) < 0.01 < 0.1 < relative(NOISY.mean(axis=0), wanted)


def test_fista_solves_a_bounded_problem_from_too_long_a_step():
    curvature, target = np.geomspace(0.01, 1, 20), np.linspace(-1, 2, 20)

    def objective(x, draw):
        return curvature @ (x - target) ** 2 / 2, curvature * (x - target)

    optimiser = Fista(Function(objective, 0.0, first_step=50), np.zeros(20))
    for _ in range(80):
        optimiser.update()
    assert np.allclose(optimiser.x, np.maximum(target, 0), atol=1e-3)


def test_the_interior_points_dual_becomes_the_direction_of_each_edge():
    start, invert = np.zeros_like(NOISY[:1]), lambda matrix: factorized(matrix.tocsc())
    optimiser = InteriorPoint(Denoising(), start, lambda _: np.array([8.0]), 6, invert)
    for _ in range(15):
        optimiser.update()
    slopes = gradient(optimiser.x[0])
    lengths = np.linalg.norm(slopes, axis=0)
    edges = lengths > 0.2
    assert edges.sum() > 15 and np.allclose(
        optimiser.dual[0][:, edges], slopes[:, edges] / lengths[edges], atol=0.03
    )
