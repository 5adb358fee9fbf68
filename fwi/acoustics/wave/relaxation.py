"""A power law of absorption as two relaxation mechanisms, fitted to the step itself.

With x the frequency over the band's centre, the law asks for

    k^2 = (w / c)^2 (1 + e T),    T = dispersion(x) - i x^(y-1),    e = 2 c alpha / w at x = 1.

Two memories m_j[n+1] = lambda_j m_j[n] + (p[n+1] - 2 p[n] + p[n-1]) give, with z a step's turn,

    T = sum_j h_j / (z - lambda_j) - offset,

which only ever takes energy if no h_j is negative.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import exprel

# A pole nearer to -1 would stiffen the shortest waves, and so shorten the step.
_POLES = 1 - np.geomspace(0.005, 1.5, 48)
# The band is taken to be Gaussian in the logarithm of frequency, with this deviation.
_WIDTH = 0.55


def dispersion(x: np.ndarray | float, reference: float, power: float) -> np.ndarray:
    """tan(pi y / 2) (x^(y-1) - reference^(y-1)), in a form that stays finite at y = 1."""
    excess, log_ratio = power - 1, np.log(x / reference)
    cotangent = 2 / np.pi * np.cos(np.pi * excess / 2) / np.sinc(excess / 2)  # times the excess
    return -(reference**excess) * log_ratio * exprel(excess * log_ratio) * cotangent


@dataclass(frozen=True, eq=False)
class Relaxation:
    poles: np.ndarray
    weights: np.ndarray
    offset: float
    error: float
    """Of attenuation and dispersion together over the band, relative to the attenuation."""

    @property
    def stiffening(self) -> float:
        """-T for the shortest waves in time, which are faster by e times half of it."""
        return float(self.offset + np.sum(self.weights / (1 + self.poles)))


@lru_cache(maxsize=64)
def relaxation(power: float, centre: float) -> Relaxation:
    """`centre` is in radians a step. The weights are linear, so every pair of poles is tried."""
    x = np.geomspace(0.3, max(min(2.3, 1.55 / centre), 0.5), 40)
    share = x * np.exp(-0.5 * (np.log(x) / _WIDTH) ** 2)
    turn = np.exp(2j * np.arcsin(np.minimum(x * centre / 2, 1)))
    wanted = share * (dispersion(x, 1.0, power) - 1j * x ** (power - 1))
    pairs = _POLES[np.transpose(np.triu_indices(len(_POLES), 1))]
    terms = np.pad(
        1 / (turn[:, None] - pairs[:, None]), [(0, 0), (0, 0), (0, 1)], constant_values=-1
    )
    terms = share[:, None] * terms
    adjoint = terms.conj().swapaxes(1, 2)
    found = np.linalg.solve((adjoint @ terms).real, (adjoint @ wanted[:, None]).real)
    errors = np.linalg.norm((terms @ found)[..., 0] - wanted, axis=1) / np.linalg.norm(wanted.imag)
    errors[found[:, :2, 0].min(axis=1) < 0] = np.inf
    best = errors.argmin()
    return Relaxation(
        pairs[best], found[best, :2, 0], float(found[best, 2, 0]), float(errors[best])
    )
