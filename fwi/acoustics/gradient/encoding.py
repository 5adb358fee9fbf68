"""Random shots whose misfit is, on average, that of the whole scan (Lucka et al., section 3.2)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fwi.acoustics.signal.shots import Shot


class Encoding(Protocol):
    def draw(self, rng: np.random.Generator, batch: int, iteration: int = 0) -> list[Shot]:
        """Shots whose mean misfit estimates the sum over all emitters."""


def _without_replacement(rng: np.random.Generator, count: int, batch: int) -> np.ndarray:
    return np.resize(rng.permutation(count), batch)


@dataclass(frozen=True, eq=False)
class Subsets:
    """One emitter a shot. It suits any misfit and any gaps in the data."""

    emitters: np.ndarray

    def draw(self, rng: np.random.Generator, batch: int, iteration: int = 0) -> list[Shot]:
        chosen = self.emitters[_without_replacement(rng, len(self.emitters), batch)]
        return [Shot.single(emitter, len(self.emitters)) for emitter in chosen]


@dataclass(frozen=True, eq=False)
class Everything:
    """Every emitter in turn, whatever the batch: the whole misfit, with no noise."""

    emitters: np.ndarray

    def draw(self, rng: np.random.Generator, batch: int, iteration: int = 0) -> list[Shot]:
        return [Shot.single(emitter, len(self.emitters)) for emitter in self.emitters]


@dataclass(frozen=True, eq=False)
class Signs:
    """A group of emitters at once, with random signs and random delays up to `delay` samples.

    With `growth`, the longest delay starts from zero and gains so many samples an iteration.
    """

    groups: list[np.ndarray]
    delay: int = 0
    growth: float | None = None

    def draw(self, rng: np.random.Generator, batch: int, iteration: int = 0) -> list[Shot]:
        shots, span = [], self.delay
        if self.growth is not None:
            span = min(span, round(self.growth * iteration))
        for index in _without_replacement(rng, len(self.groups), batch):
            group = self.groups[index]
            signs = rng.choice([-1.0, 1.0], len(group))
            delays = rng.integers(0, span + 1, len(group))
            shots.append(Shot(group, signs, delays, len(self.groups), span))
        return shots


def sectors(positions: np.ndarray, emitters: np.ndarray, largest: int) -> list[np.ndarray]:
    """Groups of at most `largest` neighbours, by halving along the widest axis."""
    if len(emitters) <= largest:
        return [emitters]
    along = positions[emitters, np.ptp(positions[emitters], axis=0).argmax()]
    halves = np.array_split(emitters[np.argsort(along, kind="stable")], 2)
    return [group for half in halves for group in sectors(positions, half, largest)]


def widest_sectors(positions: np.ndarray, usable: np.ndarray, share: float) -> list[np.ndarray]:
    """The largest groups of shots that still have this share of their traces in common.

    Shots that have just the same receivers, as at one pose of an array that turns, come first.
    """
    live = np.flatnonzero(usable.any(axis=1))
    kinds = np.unique(np.packbits(usable[live], axis=1), axis=0, return_inverse=True)[1].ravel()
    alike = [live[kinds == kind] for kind in dict.fromkeys(kinds.tolist())]
    largest = len(live)
    while True:
        groups = sectors(positions, live, largest)
        if len(groups) >= len(alike):
            return alike
        shared = sum(len(group) * usable[group].all(axis=0).sum() for group in groups)
        if shared > share * usable.sum():
            return groups
        largest = (largest + 1) // 2
