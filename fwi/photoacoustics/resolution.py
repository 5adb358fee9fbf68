"""The band that a recording holds, and the grid that suits it."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.calibration.flashes import Ideal, audible
from fwi.core.spectrum import Spectrum

# The band ends where the spectrum of the image's slopes has fallen to this share of its peak.
_LAST_AMPLITUDE = 0.1
_CELLS_PER_WAVELENGTH = 2.5
_FEWEST_CELLS, _LIT_CELLS = {2: 64, 3: 24}, {2: 128, 3: 40}
# What one flash's forward run may take by default, for a first image within a minute or two: pairs
# of a cell and a receiver in water, and else cells times steps.
_MOST_PAIRS, _MOST_CELL_STEPS = 5e7, 1.2e8


def spectrum_of(ideal: Ideal) -> tuple[Spectrum, float]:
    """Of the typical trace, while the box is heard; and its floor, which is the noise."""
    (first, last), time = audible(ideal.recording), ideal.recording.time
    rows = ideal.traces[ideal.usable]
    along = np.clip((time.times - first) / (last - first), 0, 1)
    taper = np.sin(np.pi / 2 * np.minimum(1, 20 * np.minimum(along, 1 - along))) ** 2
    raw = Spectrum.of(rows[evenly_spaced_indices(len(rows), 256)] * taper, time)
    amplitude = gaussian_filter1d(raw.amplitude, len(raw.amplitude) / 200, mode="nearest")
    return Spectrum(raw.frequencies, amplitude), float(np.quantile(amplitude, 0.1))


def highest_frequency(ideal: Ideal) -> float:
    spectrum, floor = spectrum_of(ideal)
    signal = np.sqrt(np.maximum(spectrum.amplitude**2 - (2 * floor) ** 2, 0))
    if not signal.any():
        return ideal.recording.time.nyquist
    return Spectrum(spectrum.frequencies, signal * spectrum.frequencies).edges(_LAST_AMPLITUDE)[1]


def default_spacing(ideal: Ideal, highest: float, is_uniform: bool, has_light: bool) -> float:
    recording = ideal.recording
    sides, receivers, water = (
        np.ptp(recording.box, axis=0),
        recording.receivers,
        recording.as_scan.water,
    )
    ndim, frequency = len(sides), min(highest_frequency(ideal), highest)
    if is_uniform:
        points = len(receivers) * (1 + (2 ** (ndim - 1)) * bool(recording.aperture))
        affordable = (sides.prod() * points / _MOST_PAIRS) ** (1 / ndim)
    else:
        whole = np.ptp([*recording.box, *receivers], axis=0).prod()
        affordable = (whole * 2 * water * audible(recording)[1] / _MOST_CELL_STEPS) ** (
            1 / (ndim + 1)
        )
    if has_light:  # which takes some twenty times the work, and is smooth
        affordable = max(affordable, sides.max() / _LIT_CELLS[ndim])
    wanted = max(water / (_CELLS_PER_WAVELENGTH * frequency), affordable)
    return float(min(wanted, sides.max() / _FEWEST_CELLS[ndim], sides.min() / 6))
