"""What the height of tall elements does to the wave between them.

    E(k) = mean over both faces' heights of (r / l) exp(-i k (l - r)),

where l is the distance between two points of the faces, and r that between their middles. The faces
are too tall to be averaged one after the other. So the detours l - r go into a histogram, which is
the impulse response, and that is transformed.
"""

import numpy as np

from fwi.core.aperture import Aperture

_BINS_PER_WAVELENGTH = 8
# Gauss points beyond those that the phase needs, and the step in which their number grows.
_SPARE, _STEP = 4, 4
_MOST_POINTS = 96


def elevation(
    chords: np.ndarray, faces: tuple[Aperture | None, Aperture | None], wavenumbers: np.ndarray
) -> np.ndarray:
    """(paths, wavenumbers). Each chord runs from its emitter, and each face has a normal a path."""
    chords = np.pad(chords, [(0, 0), (0, 3 - chords.shape[1])])
    tall = [face if face and face.is_tall else None for face in faces]
    height = max(face.size[1] for face in tall if face)
    distances = np.linalg.norm(chords, axis=1).clip(1e-3 * height)
    slopes = (np.abs(chords[:, 2]) + height) / distances
    slopes += max(height / 2 / (face.focus or np.inf) for face in tall if face)
    tilt = max(np.abs(np.diff(f.spine(2)[0], axis=1)[..., :2]).max(initial=0) for f in tall if f)
    phases = wavenumbers.max() * height * np.minimum(slopes + 2 * tilt / height, 1)
    counts = np.minimum(_STEP * np.ceil((phases / np.pi + _SPARE) / _STEP), _MOST_POINTS)
    result = np.empty((len(chords), len(wavenumbers)), np.complex64)
    for count in np.unique(counts):
        paths = np.flatnonzero(counts == count)
        point = np.zeros((1, 1, 3)), np.ones(1)
        (sent, a), (heard, b) = (f.subset(paths).spine(int(count)) if f else point for f in tall)
        starts, ends = np.moveaxis(sent, 2, 0), np.moveaxis(chords[paths, None] + heard, 2, 0)
        squares = sum((to[:, None] - x[:, :, None]) ** 2 for x, to in zip(starts, ends))
        lengths = np.sqrt(squares).reshape(len(paths), -1).clip(1e-3 * height)
        middle = distances[paths, None]
        weights = np.outer(a, b).ravel() * middle / lengths
        result[paths] = _transformed(lengths - middle, weights, wavenumbers)
    return result


def _transformed(detours: np.ndarray, weights: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Each weight is shared between two bins, which filters it by a squared sinc."""
    width = 2 * np.pi / k.max() / _BINS_PER_WAVELENGTH
    first = np.floor(detours.min() / width)
    below, share = np.divmod(detours / width - first, 1)
    bins = int(below.max()) + 2
    index = (below.astype(int) + bins * np.arange(len(detours))[:, None]).ravel()
    histogram = sum(
        np.bincount(index + side, (weights * part).ravel(), bins * len(detours))
        for side, part in enumerate((1 - share, share))
    )
    turns = np.exp(-1j * np.outer(width * (first + np.arange(bins)), k))
    return np.reshape(histogram, (-1, bins)) @ (turns / np.sinc(k * width / (2 * np.pi)) ** 2)
