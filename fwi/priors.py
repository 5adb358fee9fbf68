"""Priors, which say what images are likely. They add, and scale: `prior + 0.1 * other`."""

from fwi.solve.priors import (
    MapPrior,
    Prior,
    ProximalPrior,
    SmoothedTotalVariation,
    TotalVariation,
    WaveletL1,
)

__all__ = [
    "MapPrior",
    "Prior",
    "ProximalPrior",
    "SmoothedTotalVariation",
    "TotalVariation",
    "WaveletL1",
]
