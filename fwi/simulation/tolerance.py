"""The cheapest spacing and boundary whose error in the traces stays within a tolerance.

Three errors add in squares: the part of the pulse that the grid does not carry, the boundary's
echo, and that of the local forms. The first is computed, and the others were measured.
"""

import logging

import numpy as np

from fwi.backend.blocked_fft import fast_shape
from fwi.model.arrays import centre_of
from fwi.model.medium import Medium
from fwi.model.scan import Scan
from fwi.model.spectrum import Spectrum, falling_edge
from fwi.wave.domain import ACCURATE, Boundary
from fwi.wave.physics import LOCAL_DENSITIES

log = logging.getLogger(__name__)

PASSBAND, STOPBAND = 0.8, 0.93
"""Shares of the grid's Nyquist frequency: what is kept whole, and where the band ends."""
USUAL = {2: 0.0, 3: 0.0015}
"""The echo when no tolerance is given: below -60 dB. In 2D the thickest boundary costs little."""

LOCAL_ERROR = 0.01
"""What the local forms of density and absorption add."""

# The echo in per cent, for a ring or a bowl and for flat arrays, whose waves graze the boundary.
# Each is the worse of two pulses, with 5 and 12 cells a wavelength, at this many cells across.
_ACROSS = {2: 100, 3: 48}
_ECHOES = {
    2: {
        Boundary(6, 2): (1.53, 10.3),
        Boundary(8, 2): (0.76, 6.1),
        Boundary(10, 4): (0.39, 1.81),
        Boundary(12, 6): (0.25, 0.98),
        Boundary(16, 8): (0.10, 0.30),
    },
    3: {
        Boundary(4, 2): (3.5, 5.5),
        Boundary(6, 2): (0.98, 2.32),
        Boundary(8, 2): (0.60, 0.88),
        Boundary(10, 2): (0.24, 0.53),
        Boundary(12, 4): (0.12, 0.24),
    },
}
# Slow tissue and the elements' stencils lose this many times what the band's edge does.
_BAND_FACTOR = 1.25
_SOFT_SPEEDS = 0.9, 1.2  # of water's


def _is_soft(medium: Medium, water_speed: float) -> bool:
    """Whether these estimates hold for it."""
    ranges = {"sound_speed": water_speed * np.array(_SOFT_SPEEDS), "density": LOCAL_DENSITIES}
    maps = ((v, *ranges[name]) for name, v in medium.maps.items() if name in ranges)
    return all(low <= values.min() and values.max() <= high for values, low, high in maps)


def allows_local_forms(tolerance: float | None) -> bool:
    return (tolerance or 0) >= 2 * LOCAL_ERROR


def boundary_for(like: Scan, spacing: float, tolerance: float) -> Boundary:
    """The thinnest whose echo is within the tolerance, or else the thickest."""
    radii = np.linalg.norm(like.elements - centre_of(like.elements), axis=1)
    is_round = np.ptp(radii) < 0.2 * radii.max() and len(radii) > 16
    longer = max(1.0, like.size / spacing / _ACROSS[like.ndim])
    for boundary, (of_round, of_flat) in _ECHOES[like.ndim].items():
        if (of_round * longer**0.5 if is_round else of_flat * longer) <= 100 * tolerance:
            return boundary
    return ACCURATE[like.ndim]


def _band_error(like: Scan, spacing: float) -> float:
    spectrum, nyquist = Spectrum.of(like.sent, like.axis), like.water / (2 * spacing)
    lost = 1 - falling_edge(spectrum.frequencies, PASSBAND * nyquist, STOPBAND * nyquist)
    return float(
        _BAND_FACTOR
        * np.linalg.norm(lost * spectrum.amplitude)
        / np.linalg.norm(spectrum.amplitude)
    )


def _remaining(like: Scan, spacing: float, tolerance: float) -> float:
    """What the band's error leaves of the tolerance, for the echo."""
    return float(np.sqrt(max(tolerance**2 - _band_error(like, spacing) ** 2, 0)))


def _spacing_for(like: Scan, tolerance: float, usual: float) -> float:
    """From half of the `usual` spacing to three times it."""

    def work(spacing: float) -> float:
        boundary = boundary_for(like, spacing, _remaining(like, spacing, tolerance))
        cells = np.ptp(like.box, axis=0) / spacing + 2 + 2 * (boundary.pml + boundary.margin)
        return float(np.prod(fast_shape(cells.astype(int).tolist()))) / spacing

    spacings = np.geomspace(usual / 2, 3 * usual, 120).tolist()
    within = [spacing for spacing in spacings if _band_error(like, spacing) < 0.95 * tolerance]
    return min(within, key=work, default=usual / 2)


def grid_for(
    medium: Medium, like: Scan, tolerance: float, spacing: float | None, usual: float
) -> tuple[float, Boundary]:
    """The spacing, unless it is given, and the boundary."""
    like, is_local = like.reaching_back(), allows_local_forms(tolerance) and len(medium.maps) > 1
    left = float(np.sqrt(tolerance**2 - is_local * LOCAL_ERROR**2))
    spacing = spacing or _spacing_for(like, left, usual)
    if (error := _band_error(like, spacing)) > tolerance:
        log.warning(
            "At this spacing the traces are about %.2g %% off, beyond the tolerance.", 100 * error
        )
    if not _is_soft(medium, like.water):
        log.warning(
            "The tolerance is estimated for soft tissue, and this medium's contrast may break it. "
            "Compare the traces with those of a finer spacing."
        )
    return spacing, boundary_for(like, spacing, _remaining(like, spacing, left))
