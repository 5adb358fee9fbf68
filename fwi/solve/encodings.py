"""Random shots whose misfit is, on average, that of the whole scan (Lucka et al., section 3.2)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from fwi.errors import InputError


@dataclass(frozen=True, eq=False)
class Shot:
    """One run of the solver, in which some of the scan's shots fire together.

    Attributes:
        members: The numbers of those shots.
        signs: Each member's sign, 1 or -1.
        delays: Each member's delay, in samples.
        weight: The factor on its misfit.
        span: The longest delay that could have been drawn, in samples.
    """

    members: np.ndarray
    signs: np.ndarray
    delays: np.ndarray
    weight: float = 1.0
    span: int = 0

    @classmethod
    def single(cls, member: int, weight: float = 1.0) -> "Shot":
        """Return one of the scan's shots as it was fired."""
        return cls(np.array([member]), np.ones(1), np.zeros(1, int), weight)


@dataclass(frozen=True, eq=False)
class ShotPool:
    """What a forward model offers an encoding to draw from.

    Attributes:
        shots: The numbers of the scan's shots that have data.
        batch: The number of solves in an evaluation, unless the encoding names its own.
        groups: The sets of shots that may fire together, or None if each must fire alone.
        delay: The longest delay that the records allow, in samples.
        growth: If the delays start from zero, the samples that the longest gains in an iteration.
    """

    shots: np.ndarray
    batch: int
    groups: list[np.ndarray] | None = None
    delay: int = 0
    growth: float | None = None


class Encoding(ABC):
    """An encoding chooses the shots of each evaluation. To write your own, define `draw`."""

    batch: int | None = None
    combines = False
    """Whether it fires several of the scan's shots at once, where the pool allows that."""

    @abstractmethod
    def draw(self, pool: ShotPool, rng: np.random.Generator, iteration: int = 0) -> list[Shot]:
        """Return shots whose mean misfit estimates the sum over all of the scan's shots."""

    def __post_init__(self) -> None:
        if not (self.batch is None or (isinstance(self.batch, Integral) and self.batch > 0)):
            raise InputError(f"batch must be a whole number above zero, not {self.batch!r}")


@dataclass(frozen=True)
class Subsets(Encoding):
    """Randomly chosen emitters fire one at a time, which suits any misfit and any gaps.

    Args:
        batch: The number of emitters in an evaluation. The default is 8, or one per worker.
    """

    batch: int | None = None

    def draw(self, pool: ShotPool, rng: np.random.Generator, iteration: int = 0) -> list[Shot]:
        chosen = _without_replacement(rng, len(pool.shots), self.batch or pool.batch)
        return [Shot.single(shot, len(pool.shots)) for shot in pool.shots[chosen]]


@dataclass(frozen=True)
class Everything(Encoding):
    """Every emitter fires in turn, which gives the whole misfit with no noise."""

    def draw(self, pool: ShotPool, rng: np.random.Generator, iteration: int = 0) -> list[Shot]:
        return [Shot.single(shot, len(pool.shots)) for shot in pool.shots]


@dataclass(frozen=True)
class Signs(Encoding):
    """All emitters fire at once, each with a random sign, and the data are summed in the same way.

    Since the signs w have E[w_i w_j] = delta_ij, the mean of |sum_i w_i r_i|^2 is sum_i |r_i|^2.
    That holds for least squares alone. With another misfit, or a gate, this draws as `Subsets`.

    Args:
        batch: The number of such shots in an evaluation. The default is 2, or one per worker or
            per group of emitters that share their receivers.
    """

    batch: int | None = None
    combines = True

    def draw(self, pool: ShotPool, rng: np.random.Generator, iteration: int = 0) -> list[Shot]:
        if pool.groups is None:
            return Subsets(self.batch).draw(pool, rng)
        shots, span = [], pool.delay
        if pool.growth is not None:
            span = min(span, round(pool.growth * iteration))
        for index in _without_replacement(rng, len(pool.groups), self.batch or pool.batch):
            group = pool.groups[index]
            signs = rng.choice([-1.0, 1.0], len(group))
            delays = rng.integers(0, span + 1, len(group))
            shots.append(Shot(group, signs, delays, len(pool.groups), span))
        return shots


def _without_replacement(rng: np.random.Generator, count: int, batch: int) -> np.ndarray:
    return np.resize(rng.permutation(count), batch)
