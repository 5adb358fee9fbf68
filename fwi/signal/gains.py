"""A filter and a gain per element that take predicted traces to measured ones.

    measured[pair] = emitter_gain[e] receiver_gain[r] filter(f) predicted[pair]

is fitted by alternating least squares. Every pair counts alike, except that those which fit
badly, such as paths through an unknown object, are weighted down.
"""

from dataclasses import dataclass

import numpy as np

_ROUNDS = 8
# Short paths tie only neighbours together, so a slow drift around the array takes many sweeps.
_SWEEPS = 60
# The filter tends to zero, or to one, where the predictions have under this share of their peak.
_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Pairs:
    """Spectra (pairs, frequencies) of some traces."""

    emitter: np.ndarray
    receiver: np.ndarray
    spectra: np.ndarray


@dataclass(frozen=True, eq=False)
class Match:
    filter: np.ndarray
    emitter_gains: np.ndarray
    receiver_gains: np.ndarray
    errors: np.ndarray
    """Each pair's residual, relative to its measured trace."""
    weights: np.ndarray

    @classmethod
    def fit(
        cls,
        measured: Pairs,
        predicted: np.ndarray,
        counts: tuple[int, int],
        fallback: float = 0.0,
    ) -> "Match":
        """`fallback` is the filter where the predictions have no energy."""
        sizes = np.maximum(np.linalg.norm(measured.spectra, axis=1, keepdims=True), 1e-300)
        data, model = measured.spectra / sizes, predicted / sizes
        elements = measured.emitter, measured.receiver
        found = [np.ones(count) for count in counts]
        weights, gain = np.ones(len(data)), np.ones(len(data))
        for _ in range(_ROUNDS):
            power = (weights * gain**2) @ np.abs(model) ** 2
            floor = _FLOOR**2 * power.max()
            response = ((weights * gain) @ (data * model.conj()) + floor * fallback) / (
                power + floor
            )
            overlap = (data * model.conj() @ response.conj()).real
            energy = np.abs(model) ** 2 @ np.abs(response) ** 2
            for side in (0, 1) * _SWEEPS:
                other = found[1 - side][elements[1 - side]]
                top = np.bincount(elements[side], weights * other * overlap, counts[side])
                bottom = np.bincount(elements[side], weights * other**2 * energy, counts[side])
                found[side] = np.divide(top, bottom, out=np.ones(counts[side]), where=bottom > 0)
            gain = found[0][elements[0]] * found[1][elements[1]]
            errors = np.sqrt(np.maximum(1 - 2 * gain * overlap + gain**2 * energy, 0))
            weights = 1 / (1 + (errors / (2 * np.quantile(errors, 0.3) + 1e-6)) ** 4)
        # Only the product is determined: give the gains a typical value of one.
        for side in (0, 1):
            seen = np.unique(elements[side])
            typical = np.median(found[side][seen]) or 1.0
            found[side][seen] /= typical
            response = response * typical
        return cls(response, found[0], found[1], errors, weights)

    @property
    def error(self) -> float:
        return float(np.median(self.errors))

    @property
    def spread(self) -> float:
        """The root mean square departure of the gains from one."""
        return float(
            np.sqrt(np.mean((np.append(self.emitter_gains, self.receiver_gains) - 1) ** 2))
        )
