"""Misfits between predicted and observed data. They add, and scale: `misfit + 0.5 * other`."""

from fwi.acoustics.gradient.misfits import Adaptive, Envelope, OptimalTransport, TravelTime
from fwi.solve.misfits import Huber, LeastSquares, Misfit, Normalised

__all__ = [
    "Adaptive",
    "Envelope",
    "Huber",
    "LeastSquares",
    "Misfit",
    "Normalised",
    "OptimalTransport",
    "TravelTime",
]
