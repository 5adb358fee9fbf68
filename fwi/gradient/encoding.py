"""Random shots whose misfit is, on average, that of the whole scan (Lucka et al., section 3.2)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fwi.model.traces import Traces


@dataclass(frozen=True, eq=False)
class Shot:
    """Emitters that fire in one simulation."""

    emitters: np.ndarray
    signs: np.ndarray
    delays: np.ndarray
    """In samples."""
    weight: float = 1.0
    """The factor on its misfit."""

    @classmethod
    def single(cls, emitter: int, weight: float = 1.0) -> "Shot":
        return cls(np.array([emitter]), np.ones(1), np.zeros(1, int), weight)

    def pulses(self, pulses: np.ndarray, samples: int) -> np.ndarray:
        """What each emitter sends, (emitters, samples)."""
        sent = np.zeros((len(pulses), samples))
        for emitter, sign, delay in zip(self.emitters, self.signs, self.delays):
            sent[emitter, delay : delay + pulses.shape[1]] = sign * pulses[emitter]
        return sent

    def combine(self, traces: Traces, samples: int) -> np.ndarray:
        """What the receivers would have recorded. It reads one emitter at a time."""
        total = np.zeros((traces.shape[1], samples), np.float32)
        for emitter, sign, delay in zip(self.emitters, self.signs, self.delays):
            part = total[:, delay : delay + traces.shape[2]]
            (np.add if sign > 0 else np.subtract)(part, traces[emitter], out=part)
        return total


class Encoding(Protocol):
    def draw(self, rng: np.random.Generator, batch: int) -> list[Shot]:
        """Shots whose mean misfit estimates the sum over all emitters."""


def _without_replacement(rng: np.random.Generator, count: int, batch: int) -> np.ndarray:
    return np.resize(rng.permutation(count), batch)


@dataclass(frozen=True, eq=False)
class Subsets:
    """One emitter a shot. It suits any misfit and any gaps in the data."""

    emitters: np.ndarray

    def draw(self, rng: np.random.Generator, batch: int) -> list[Shot]:
        chosen = self.emitters[_without_replacement(rng, len(self.emitters), batch)]
        return [Shot.single(emitter, len(self.emitters)) for emitter in chosen]


@dataclass(frozen=True, eq=False)
class Everything:
    """Every emitter in turn, whatever the batch: the whole misfit, with no noise."""

    emitters: np.ndarray

    def draw(self, rng: np.random.Generator, batch: int) -> list[Shot]:
        return [Shot.single(emitter, len(self.emitters)) for emitter in self.emitters]


@dataclass(frozen=True, eq=False)
class Signs:
    """A group of emitters at once, with random signs and random delays up to `delay` samples."""

    groups: list[np.ndarray]
    delay: int = 0

    def draw(self, rng: np.random.Generator, batch: int) -> list[Shot]:
        shots = []
        for index in _without_replacement(rng, len(self.groups), batch):
            group = self.groups[index]
            signs = rng.choice([-1.0, 1.0], len(group))
            delays = rng.integers(0, self.delay + 1, len(group))
            shots.append(Shot(group, signs, delays, len(self.groups)))
        return shots


def sectors(positions: np.ndarray, emitters: np.ndarray, largest: int) -> list[np.ndarray]:
    """Groups of at most `largest` neighbours, by halving along the widest axis."""
    if len(emitters) <= largest:
        return [emitters]
    along = positions[emitters, np.ptp(positions[emitters], axis=0).argmax()]
    halves = np.array_split(emitters[np.argsort(along, kind="stable")], 2)
    return [group for half in halves for group in sectors(positions, half, largest)]


def widest_sectors(positions: np.ndarray, usable: np.ndarray) -> list[np.ndarray]:
    """The largest groups whose emitters still share most of their usable receivers."""
    emitters = np.flatnonzero(usable.any(axis=1))
    largest = len(emitters)
    while True:
        groups = sectors(positions, emitters, largest)
        shared = sum(len(group) * usable[group].all(axis=0).sum() for group in groups)
        if shared > 0.6 * usable.sum():
            return groups
        largest = (largest + 1) // 2
