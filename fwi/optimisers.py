"""Optimisers, each of which solves a `fwi.Problem` by one `update()` after another."""

from fwi.light.lbfgs import OpticalLbfgs
from fwi.solve.base import Optimiser
from fwi.solve.first_order import DualAveraging, Fista, Sgd, WeightedDualAveraging
from fwi.solve.gauss_newton import GaussNewton
from fwi.solve.lbfgsb import Lbfgsb
from fwi.solve.slbfgs import StochasticLbfgs

__all__ = [
    "DualAveraging",
    "Fista",
    "GaussNewton",
    "Lbfgsb",
    "OpticalLbfgs",
    "Optimiser",
    "Sgd",
    "StochasticLbfgs",
    "WeightedDualAveraging",
]
