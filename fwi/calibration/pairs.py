"""The sample of traces to which the instrument is fitted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fwi.core.scan import Scan

_NEIGHBOURS = 8
MOST_PAIRS = 16_000
# Each pair brings a matrix with a row and a column for every emitter of its shot.
_MOST_COUPLINGS = 8e6


@dataclass(frozen=True, eq=False)
class Paths:
    """The straight paths of a scan. Each array is (shots, receivers)."""

    shortest: np.ndarray
    longest: np.ndarray
    clearance: np.ndarray
    """How far the shot's paths pass from the object's likely centre, weighted by their energy."""

    @classmethod
    def of(cls, scan: Scan, centre: np.ndarray) -> "Paths":
        chords = scan.receivers - scan.emitters[:, None]
        lengths, inward = np.maximum(scan.distances, 1e-9), centre - scan.emitters[:, None]
        along = np.clip((chords * inward).sum(axis=2) / lengths**2, 0, 1)
        passing = np.linalg.norm(along[..., None] * chords - inward, axis=2)
        emitters = scan.firing.emitters
        energy = np.abs(scan.firing.tables(len(lengths))[0]) ** 2 + 1e-300
        spreading = lengths ** (1 - scan.ndim)
        return cls(
            np.array([lengths[row].min(axis=0) for row in emitters]),
            np.array([lengths[row].max(axis=0) for row in emitters]),
            passing[emitters[:, 0]]
            if scan.firing.is_single
            else energy @ (spreading * passing) / (energy @ spreading),
        )


@dataclass(frozen=True, eq=False)
class Pairs:
    """Spectra (pairs, frequencies) of some traces, with phases from time zero."""

    shot: np.ndarray
    receiver: np.ndarray
    frequencies: np.ndarray
    spectra: np.ndarray
    noise: np.ndarray
    """The energy that noise adds to each."""
    clearance: np.ndarray | None
    """Where an unknown object lies on some paths: how far each passes from its likely centre."""
    ends: np.ndarray
    """(pairs, 2 d): the position of each one's source and receiver."""

    @classmethod
    def of(
        cls,
        scan: Scan,
        where: tuple[np.ndarray, np.ndarray],
        frequencies: np.ndarray,
        spectra: np.ndarray,
        noise: np.ndarray | float = 0.0,
        clearance: np.ndarray | None = None,
    ) -> "Pairs":
        shot, receiver = where
        sources = scan.emitters[scan.firing.emitters].mean(axis=1)
        ends = np.hstack([sources[shot], scan.receivers[receiver]])
        noise = np.broadcast_to(noise, shot.shape)
        return cls(shot, receiver, frequencies, spectra, noise, clearance, ends)

    def __len__(self) -> int:
        return len(self.shot)

    def subset(self, chosen: np.ndarray) -> "Pairs":
        names = "shot", "receiver", "spectra", "noise", "ends"
        clearance = None if self.clearance is None else self.clearance[chosen]
        return replace(self, clearance=clearance, **{n: getattr(self, n)[chosen] for n in names})

    @cached_property
    def energy(self) -> np.ndarray:
        return np.maximum(energy_of(self.spectra), 1e-300)

    @property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(np.subtract(*np.split(self.ends, 2, axis=1)), axis=1)

    def errors(self, model: np.ndarray) -> np.ndarray:
        """Each pair's residual, relative to its measurement."""
        return np.sqrt(energy_of(self.spectra - model) / self.energy)

    @cached_property
    def omega(self) -> float:
        """The root mean square angular frequency."""
        power = (np.abs(self.spectra) ** 2 / self.energy[:, None]).sum(axis=0)
        return 2 * np.pi * float(np.sqrt(np.average(self.frequencies**2, weights=power)))

    @cached_property
    def core(self) -> np.ndarray:
        """The pairs that are the most likely to have crossed water alone."""
        if self.clearance is None:
            return np.ones(len(self), bool)
        return self.clearance >= np.quantile(self.clearance, 0.75) * (1 - 1e-6)

    def clearest(self, element: np.ndarray) -> np.ndarray:
        """The same for each element: `element` is `shot` or `receiver`."""
        if self.clearance is None:
            return self.core
        order = np.lexsort((-self.clearance, element))
        rank = np.empty(len(self), int)
        rank[order] = np.arange(len(self)) - np.searchsorted(element[order], element[order])
        return rank < np.maximum(0.25 * np.bincount(element)[element], 1)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(pairs, a few): the pairs with the most similar paths."""
        count = min(_NEIGHBOURS, len(self) - 1)
        return KDTree(self.ends).query(self.ends, k=list(range(2, count + 2)))[1]


def energy_of(spectra: np.ndarray) -> np.ndarray:
    return (spectra.real**2 + spectra.imag**2).sum(axis=-1)


def drawn(scan: Scan, usable: np.ndarray, most: float = MOST_PAIRS) -> np.ndarray:
    """A random part of the usable pairs, which leaves each element several."""
    most = min(most, _MOST_COUPLINGS / scan.firing.emitters.shape[1] ** 2)
    most = max(most, 6 * max(usable.any(axis=0).sum(), usable.any(axis=1).sum()))
    # Drawn by where the receivers are, so that their order in the file changes nothing.
    rank = np.lexsort(scan.receivers.T).argsort()
    return usable & (np.random.default_rng(0).random(usable.shape)[:, rank] < most / usable.sum())
