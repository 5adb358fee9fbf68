"""A small forward model whose every quantity is known in closed form."""

import numpy as np

import fwi

SHAPE = 12, 12
TRUTH = np.pad(np.ones((5, 6)), [(3, 4), (2, 4)])
MATRIX = np.random.default_rng(0).standard_normal((400, TRUTH.size))


class Mixing(fwi.ForwardModel):
    """The data are gain A sinh(image / size)."""

    def __init__(self, noise=0.0, gain=1.0, size=1.0, **keys):
        self.gain, self.size = gain, size
        data = self.predict(size * TRUTH)
        data += noise * data.std() * np.random.default_rng(1).standard_normal(data.shape)
        super().__init__(np.zeros(SHAPE), data, **keys)

    def predict(self, at):
        return self.gain * MATRIX @ np.sinh(at / self.size).ravel()

    def linearised(self, change, at):
        return self.gain * MATRIX @ (np.cosh(at / self.size) * change / self.size).ravel()

    def adjoint(self, weights, at):
        by_sinh = self.gain * (MATRIX.T @ weights).reshape(SHAPE)
        return np.cosh(at / self.size) * by_sinh / self.size


def solve(problem, kind=fwi.optimisers.StochasticLbfgs, updates=30):
    optimiser = kind(problem)
    for _ in range(updates):
        optimiser.update()
    return optimiser.image
