"""Groups of neighbouring emitters, which may fire together."""

import numpy as np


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
