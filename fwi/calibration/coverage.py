"""From which angles the straight paths of a scan see a place."""

import numpy as np

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.calibration.preparation import CalibratedScan
from fwi.core.arrays import bowl, ring

# An edge is seen if a path runs within this angle of it, and this near (of the array's size).
_ALONG, _NEAR = np.radians(12), 0.15
_SAMPLED_PATHS = 20_000
# Blind spots are sought this far from the centre (of the array's size), with half the tolerance.
_ASIDE = 0.3
# Of the array's size: a path that rises by less is level.
_LEVEL = 0.01


def unseen_share(prepared: CalibratedScan, places: np.ndarray, near: float = _NEAR) -> np.ndarray:
    """For each place, the share of the directions of an edge there that no path runs along."""
    scan, usable = prepared.scan, prepared.usable
    shot, receiver = (
        index[evenly_spaced_indices(usable.sum(), _SAMPLED_PATHS)] for index in np.nonzero(usable)
    )
    emitters = scan.firing.emitters
    place = np.random.default_rng(0).integers(emitters.shape[1], size=len(shot))
    starts = scan.emitters[emitters[shot, place]]
    chords = scan.receivers[receiver] - starts
    lengths = np.linalg.norm(chords, axis=1)
    normals = ring(360, 1.0) if scan.ndim == 2 else bowl(400, 1.0)
    directions = (chords / lengths[:, None]).astype(np.float32)
    shares = []
    for x in places:
        along = (chords * (x - starts)).sum(axis=1) / lengths**2
        passing = np.linalg.norm(starts + along.clip(0, 1)[:, None] * chords - x, axis=1)
        reach = max(near * scan.size, 2 * np.quantile(passing, 0.02) * (scan.ndim > 2))
        sines = np.abs(normals.astype(np.float32) @ directions[passing < reach].T)
        shares.append(np.mean(sines.min(axis=1, initial=1) >= np.sin(_ALONG)))
    return np.array(shares)


def has_blind_spots(prepared: CalibratedScan) -> bool:
    """Whether the paths leave part of the region's image open, as all but a full ring's do."""
    scan = prepared.scan
    aside = np.vstack([np.eye(scan.ndim), -np.eye(scan.ndim), np.zeros(scan.ndim)])
    places = prepared.survey.centre + _ASIDE * scan.size * aside
    return bool(unseen_share(prepared, places, _NEAR / 2).any())


def beam_thickness(prepared: CalibratedScan) -> float:
    """Half-way across a ring: the first Fresnel zone, or tall elements' beam if that is less."""
    scan = prepared.scan
    area = scan.water / prepared.band.spectrum.centre * scan.size
    height = max((face.size[1] for face in scan.faces if face.is_tall), default=0.0)
    return float(min(np.sqrt(area), area / 2 / height if height else np.inf))


def is_level(prepared: CalibratedScan) -> bool:
    """Whether a 3D scan's waves all stay at their own height, as those of a stack do."""
    scan = prepared.scan
    if scan.ndim == 2:
        return False
    rises = np.abs(scan.emitters[scan.firing.emitters[:, 0], 2:] - scan.receivers[:, 2])
    return bool(rises[prepared.usable].max() < _LEVEL * scan.size)
