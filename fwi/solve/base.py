"""What every optimiser shares: the problem, bounds, averaging, and named state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fwi.backend.threads import in_blocks

Objective = Callable[[np.ndarray, int], tuple[float, np.ndarray]]
"""(x, draw) gives an unbiased value and gradient. The same draw is the same function of x."""


def _unchanged(vector: np.ndarray) -> np.ndarray:
    return vector


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise objective + penalty within bounds, where only the penalty's prox is known."""

    objective: Objective
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf
    precondition: Callable[[np.ndarray], np.ndarray] = _unchanged
    """Symmetric and positive: the inverse Hessian, up to a factor."""
    first_step: float = 1.0
    """The largest change of any unknown in the first step."""
    prox: Callable[[np.ndarray, float], np.ndarray] | None = None
    """(x, step) gives argmin |u - x|^2 / 2 + step penalty(u)."""
    penalty: Callable[[np.ndarray], float] | None = None
    value: Callable[[np.ndarray, int], float] | None = None
    """The objective without its gradient, if that is cheaper."""
    denoise: Callable[[np.ndarray], np.ndarray] | None = None
    """Applied after every step."""

    def project(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.lower, self.upper).astype(x.dtype, copy=False)


def dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(a @ b)


def dots(vectors: Sequence[np.ndarray], other: np.ndarray) -> np.ndarray:
    """Each vector's product with the other, which passes through the cache only once."""
    blocks = in_blocks(lambda part: [dot(v[part], other[part]) for v in vectors], len(other))
    return np.sum(blocks, axis=0)


def combined(
    start: np.ndarray, weights: Iterable[float], vectors: Sequence[np.ndarray]
) -> np.ndarray:
    """`start` plus a weighted sum of the vectors."""
    result, terms = np.empty_like(start), [*zip(map(float, weights), vectors)]

    def add(part: slice) -> None:
        result[part] = start[part]
        for weight, vector in terms:
            result[part] += weight * vector[part]

    in_blocks(add, len(start))
    return result


def peak(vector: np.ndarray) -> float:
    """The largest magnitude; one for a vector of zeros, so that it can be divided by."""
    return float(max(vector.max(), -vector.min())) or 1.0


class Optimiser(ABC):
    """`update` takes one step. Whoever owns the loop decides when to stop.

    Once the value first rises, noise has taken over, and `estimate` becomes the mean of the
    iterates from then on, weighted by the cube of their number (Lucka et al. 2021).
    """

    STATE: ClassVar[tuple[str, ...]] = ()
    """What a subclass adds to the attributes that say where a run stands."""

    def __init__(self, problem: Problem, start: np.ndarray, averaging: bool = True) -> None:
        self.problem, self._averaging = problem, averaging
        self.x = self.estimate = problem.project(start)
        self.iteration, self.evaluations = 0, 0.0
        self.value = np.inf
        self.averaged_weight = 0.0

    @abstractmethod
    def _step(self) -> float:
        """Move `x`, and return an estimate of the objective."""

    def update(self) -> None:
        previous, self.value = self.value, self._step()
        if self.problem.denoise:
            self.x = self.problem.project(self.problem.denoise(self.x))
        self.iteration += 1
        if self._averaging and (self.averaged_weight or self.value > previous):
            self.averaged_weight += self.iteration**3
            share = self.iteration**3 / self.averaged_weight
            self.estimate = self.estimate + share * (self.x - self.estimate)
        else:
            self.estimate = self.x

    def state(self) -> dict[str, Any]:
        shared = "x", "estimate", "iteration", "evaluations", "value", "averaged_weight"
        return {name: getattr(self, name) for name in (*shared, *self.STATE)}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self.state():
            setattr(self, name, state[name])

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """With this iteration's draw."""
        self.evaluations += 1
        return self.problem.objective(x, self.iteration)
