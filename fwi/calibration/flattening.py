"""Waves that spread in 3D, made into those of 2D. The object must be the same at every height.

A wave that has come a length L is multiplied by a line source's wave over a point source's, far off
sqrt(2 pi c L / (i omega)), and divided by what tall elements did to it. Its time tells L.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from fwi.acoustics.wave.elevation import elevation
from fwi.acoustics.wave.water import green
from fwi.core.scan import Scan

# Of the array's size: how far beside the straight path waves turn, whose filters are worked out.
_ASIDE = np.array([0.07, 0.14, 0.22, 0.32, 0.48, 0.75])
# Those filters are shared by pairs that agree within this, of the size and in radians.
_ALIKE = 0.02
# Where tall elements pass less than this, it is not brought back.
_DEAF = 0.03


def correct_3d_to_2d(
    rows: np.ndarray,
    scan: Scan,
    shot: int,
    heard: np.ndarray,
    distances: np.ndarray,
    sent: float,
    lasting: float,
) -> np.ndarray:
    """`distances` is (rows, 1). The middle of the pulse is `sent` at that time, and what comes up
    to `lasting` later than the direct wave counts as direct."""
    time, water = scan.axis, scan.water
    detour = water * (time.times - sent) - distances
    path = distances + np.maximum(np.minimum(detour, 3 * (detour - water * lasting)), 0)
    size = next_fast_len(2 * time.count, real=True)
    frequencies = rfftfreq(size, time.step)
    line, point = (green(distances[:, 0], frequencies, water, n) for n in (2, 3))
    rows = rows * np.sqrt(path / distances)
    if not scan.is_tall:
        return irfft(rfft(rows, size) * line / point, size)[:, : time.count]

    aside, nodes = np.sqrt(path**2 - distances**2) / 2, np.append(0, _ASIDE * scan.size)
    filters = _filters(scan, shot, heard, 2 * np.pi * frequencies / water)
    spectra = sum(
        rfft((rows * np.interp(aside, nodes, own)).astype(np.float32), size) * undoing
        for own, undoing in zip(np.eye(len(nodes)), filters)
    )
    return irfft(spectra * line / point, size)[:, : time.count]


def _filters(scan: Scan, shot: int, heard: np.ndarray, wavenumbers: np.ndarray) -> list[np.ndarray]:
    """For the direct wave, and for waves that turn half-way, on the side that the elements face."""
    emitter = np.full(len(heard), scan.firing.emitters[shot, 0])
    sending = scan.emitter_aperture and scan.emitter_aperture.subset(emitter)
    hearing = scan.receiver_aperture and scan.receiver_aperture.subset(heard)
    chords = scan.receivers[heard] - scan.emitters[emitter]
    found = [_undoing(elevation(chords, (sending, hearing), wavenumbers))]

    ends = ((face, side) for face, side in ((sending, 1), (hearing, -1)) if face)
    along = chords @ [1, 1j]
    angles = [np.abs(np.angle(side * face.normals @ [1, 1j] * along.conj())) for face, side in ends]
    geometry = np.column_stack([np.abs(along) / scan.size, np.mean(angles, axis=0)])
    kinds, kind = np.unique(np.round(geometry / _ALIKE) * _ALIKE, axis=0, return_inverse=True)
    for aside in _ASIDE:
        # The path is unfolded along x, and each face keeps its angle to it.
        legs = kinds[:, 0] / 2 + 1j * aside
        tilts = kinds[:, 1] - np.angle(legs)
        normals = np.column_stack([np.cos(tilts), np.sin(tilts)])
        sent = sending and replace(sending, normals=normals)
        received = hearing and replace(hearing, normals=-normals)
        unfolded = np.outer(2 * scan.size * np.abs(legs), [1, 0])
        found.append(_undoing(elevation(unfolded, (sent, received), wavenumbers))[kind.ravel()])
    return found


def _undoing(response: np.ndarray) -> np.ndarray:
    return response.conj() / (np.abs(response) ** 2 + np.float32(_DEAF**2))
