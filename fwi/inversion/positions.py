"""Element positions refined from the travel times of a water shot."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import lsqr

from fwi.model.scan import Scan

# Travel times cannot fix a rigid motion; damping picks the one nearest the nominal positions.
_DAMPING = 0.05
_ITERATIONS = 4


def refine_positions(
    scan: Scan, emitter: np.ndarray, receiver: np.ndarray, lengths: np.ndarray
) -> Scan:
    """Fit the measured path `lengths` of some pairs, up to a shared offset and scale.

    Those two belong to time zero and the water speed. An element that both emits and receives
    moves as one.
    """
    nominal, index = np.unique(scan.elements, axis=0, return_inverse=True)
    ends = index[emitter], index[len(scan.emitters) + receiver]
    positions, weights = nominal, np.ones(len(lengths))
    rows = np.repeat(np.arange(len(lengths)), scan.ndim)
    columns = [(scan.ndim * end[:, None] + np.arange(scan.ndim)).ravel() for end in ends]
    for _ in range(_ITERATIONS):
        chords = positions[ends[0]] - positions[ends[1]]
        distances = np.linalg.norm(chords, axis=1)
        residual = lengths - np.polyval(np.polyfit(distances, lengths, 1, w=weights), distances)
        weights = 1 / np.hypot(1, residual / (3 * np.median(np.abs(residual)) + 1e-12))
        slopes = (chords * (weights / distances)[:, None]).ravel()
        entries = np.append(slopes, -slopes), (np.tile(rows, 2), np.concatenate(columns))
        jacobian = coo_array(entries, shape=(len(lengths), nominal.size)).tocsr()
        target = weights * residual + jacobian @ (positions - nominal).ravel()
        positions = nominal + lsqr(jacobian, target, damp=_DAMPING)[0].reshape(nominal.shape)
    emitters, receivers = np.split(positions[index], [len(scan.emitters)])
    return replace(scan, emitters=emitters, receivers=receivers)
