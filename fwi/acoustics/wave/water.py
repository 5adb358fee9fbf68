"""Waves in water, in closed form."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.special import j0, y0

from fwi.acoustics.wave.elevation import elevation
from fwi.backend.threads import thread_map
from fwi.core.aperture import Aperture
from fwi.core.grid import TimeAxis
from fwi.core.scan import Scan
from fwi.core.traces import LazyTraces

# In m. Nearer than this, a receiver is on its emitter, where a point's wave has no value.
_TOUCHING = 1e-6
_NEAR_REACHES = 2.0
# Faces with less coupling are averaged each by itself, which errs by about a tenth of this.
_LOOSE = 0.03
_CACHED_VALUES = 60_000


def green(distances: np.ndarray, frequencies: np.ndarray, speed: float, ndim: int) -> np.ndarray:
    """The spectrum (..., frequencies) of a point source's wave, with NumPy's sign convention."""
    r = np.maximum(distances, 1e-9)[..., None]
    phase = 2 * np.pi * frequencies * r / speed
    if ndim == 3:
        return np.exp(-1j * phase) / (4 * np.pi * r)
    phase = np.where(frequencies > 0, phase, 1.0)
    return -0.25 * (y0(phase) + 1j * j0(phase)) * (frequencies > 0)


def water_traces(
    pulse: np.ndarray, time: TimeAxis, distances: np.ndarray, speed: float, ndim: int
) -> np.ndarray:
    """Traces (..., samples) at these distances from a point that emits `pulse`."""
    travel = int(distances.max(initial=0) / speed / time.step)
    size = next_fast_len(int(1.5 * time.count) + travel, real=True)
    spectrum = rfft(pulse, size)
    count = 1 + np.flatnonzero(np.abs(spectrum) >= 1e-5 * np.abs(spectrum).max())[-1]
    spectra = spectrum[:count] * green(distances, rfftfreq(size, time.step)[:count], speed, ndim)
    return irfft(spectra, size)[..., : time.count]


def path_spectra(
    scan: Scan, emitter: np.ndarray, receiver: np.ndarray, frequencies: np.ndarray, ndim: int
) -> np.ndarray:
    """Spectra (paths, frequencies) of an impulse between elements of the scan's own shapes.

    Each face is averaged as seen from the other's middle, which holds if they are small for their
    distance. In 2D, other faces are averaged over every pair of their points. In 3D, so are the
    heights of tall ones.
    """

    def part(paths: slice) -> np.ndarray:
        return _path_spectra(scan, emitter[paths], receiver[paths], frequencies, ndim)

    size = max(_CACHED_VALUES // max(len(frequencies), 1), 1)
    parts = (slice(first, first + size) for first in range(0, max(len(emitter), 1), size))
    return np.concatenate(thread_map(part, parts))


def _path_spectra(
    scan: Scan, emitter: np.ndarray, receiver: np.ndarray, frequencies: np.ndarray, ndim: int
) -> np.ndarray:
    chords = scan.receivers[receiver] - scan.emitters[emitter]
    distances = np.maximum(np.linalg.norm(chords, axis=1), _TOUCHING)
    spectra = green(distances, frequencies, scan.water, ndim)
    wavenumbers = (2 * np.pi * frequencies / scan.water).astype(np.float32)
    sending = scan.emitter_aperture and scan.emitter_aperture.subset(emitter)
    hearing = scan.receiver_aperture and scan.receiver_aperture.subset(receiver)
    faces = []
    for face, sign in ((sending, 1), (hearing, -1)):
        if face:
            face = Aperture("line", face.size[:1], face.normals) if face.is_tall else face
            offsets, weights = face.quadrature(np.pi / wavenumbers.max())
            faces.append((sign * offsets, weights))
    near, coupled = distances < near_limit(scan), np.zeros(len(chords), bool)
    if scan.ndim == 2 and len(faces) == 2:
        one, other = (offsets[:, 0] for offsets, _ in faces)
        coupled = near | (_coupling(chords, one, other, wavenumbers.max()) > _LOOSE)
    for offsets, weights in faces:
        spectra[~coupled] *= _mean(chords[~coupled], offsets[~coupled], weights, wavenumbers, ndim)
    if coupled.any():
        (sent, a), (heard, b), far = *faces, coupled & ~near
        offsets = (sent[:, :, None] + heard[:, None]).reshape(len(chords), -1, 2)
        weights = np.outer(a, b).ravel()
        spectra[far] *= _mean(chords[far], offsets[far], weights, wavenumbers, ndim)
        lengths = np.linalg.norm(chords[near, None] - offsets[near], axis=2).clip(_TOUCHING)
        spectra[near] = weights @ green(lengths, frequencies, scan.water, ndim)
    if ndim == 3 and scan.is_tall:
        spectra *= elevation(chords, (sending, hearing), wavenumbers)
    return spectra


def _coupling(chords: np.ndarray, one: np.ndarray, other: np.ndarray, k: float) -> np.ndarray:
    """How much the way to one face's edge depends on the other's, in radians and nepers."""
    chord, one, other = (vectors @ [1, 1j] for vectors in (chords, one, other))
    r = np.abs(chord).clip(_TOUCHING)
    across = np.abs((one * chord.conj()).imag * (other * chord.conj()).imag) / r**2
    return k * across / r + 6 * np.abs(one * other) / r**2


def _mean(
    chords: np.ndarray, offsets: np.ndarray, weights: np.ndarray, k: np.ndarray, ndim: int
) -> np.ndarray:
    """Of the far waves from these offsets (paths, points, d), relative to that from the middle."""
    distances = np.linalg.norm(chords, axis=1).clip(_TOUCHING)
    lengths = np.linalg.norm(chords[:, None] - offsets, axis=2).clip(_TOUCHING).T
    shares = (weights[:, None] * (distances / lengths) ** ((ndim - 1) / 2)).astype(np.float32)
    real, imaginary = np.zeros((2, len(chords), len(k)), np.float32)
    for share, detour in zip(shares, (lengths - distances).astype(np.float32)):
        phase = np.outer(detour, k)
        real += share[:, None] * np.cos(phase)
        imaginary -= share[:, None] * np.sin(phase)
    return real + 1j * imaginary


def near_limit(scan: Scan) -> float:
    """The distance within which two elements are too near for the closed form."""
    return max(_NEAR_REACHES * sum(face.reach for face in scan.faces), _TOUCHING)


def water_shot(scan: Scan, shot: int, receivers: np.ndarray, spreading: int = 0) -> np.ndarray:
    """What these receivers would record of a shot in water. The pulse is on the scan's axis.

    The waves spread in the scan's own dimensions, or else in so many.
    """
    time, firing, sent = scan.axis, scan.firing, scan.sent
    travel = np.linalg.norm(np.ptp(scan.elements, axis=0)) / scan.water + firing.delays[shot].max()
    size = next_fast_len(int(1.5 * time.count + max(travel, 0) / time.step), real=True)
    pulses = rfft(sent[firing.emitters[shot] % len(sent)], size)
    strength = np.abs(pulses).max(axis=0)
    count = max(2, 1 + np.flatnonzero(strength >= 1e-5 * strength.max())[-1])
    frequencies = rfftfreq(size, time.step)[:count]
    turns = np.exp(-2j * np.pi * np.outer(firing.delays[shot], frequencies))
    spectra = np.zeros((len(receivers), count), complex)
    for emitter, source in zip(
        firing.emitters[shot], firing.weights[shot, :, None] * pulses[:, :count] * turns
    ):
        same = np.full(len(receivers), emitter)
        spectra += source * path_spectra(scan, same, receivers, frequencies, spreading or scan.ndim)
    return irfft(spectra, size)[:, : time.count]


def scan_of_water(like: Scan) -> Scan:
    """The scan that these elements would make of water alone."""
    shape = like.shots, len(like.receivers), like.axis.count
    shot = partial(_last_samples, like.reaching_back(), like.axis.count)
    return replace(like, traces=LazyTraces(shape, shot))


def _last_samples(scan: Scan, count: int, shot: int) -> np.ndarray:
    return water_shot(scan, shot, np.arange(len(scan.receivers)))[:, -count:].astype(np.float32)
