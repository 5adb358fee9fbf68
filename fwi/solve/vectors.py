"""Arithmetic on the long vectors of an optimiser, in blocks that the threads share."""

from collections.abc import Iterable, Sequence

import numpy as np

from fwi.backend.threads import in_blocks


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return the inner product of two vectors."""
    return float(a @ b)


def dots(vectors: Sequence[np.ndarray], other: np.ndarray) -> np.ndarray:
    """Multiply each vector by the other, which passes through the cache only once."""
    blocks = in_blocks(lambda part: [dot(v[part], other[part]) for v in vectors], len(other))
    return np.sum(blocks, axis=0)


def combined(
    start: np.ndarray, weights: Iterable[float], vectors: Sequence[np.ndarray]
) -> np.ndarray:
    """Add a weighted sum of the vectors to `start`."""
    result, terms = np.empty_like(start), [*zip(map(float, weights), vectors)]

    def add(part: slice) -> None:
        result[part] = start[part]
        for weight, vector in terms:
            result[part] += weight * vector[part]

    in_blocks(add, len(start))
    return result


def peak(vector: np.ndarray) -> float:
    """Return the largest magnitude, or one for zeros, so that it can be divided by."""
    return float(max(vector.max(), -vector.min())) or 1.0
