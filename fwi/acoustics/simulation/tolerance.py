"""The cheapest spacing and boundary whose error in the traces stays within a tolerance.

Four errors add in squares. The parts of the pulse and of the medium that the grid lacks are
computed. The boundary's echo and the error of the local forms were measured.
"""

import logging

import numpy as np

from fwi.acoustics.simulation.detail import Detail
from fwi.acoustics.wave.domain import ACCURATE, Boundary
from fwi.acoustics.wave.physics import LOCAL_DENSITIES
from fwi.backend.blocked_fft import fast_shape
from fwi.core.arrays import centre_of
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.core.spectrum import Spectrum, falling_edge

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


def is_soft(medium: Medium, water_speed: float) -> bool:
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


def _work(like: Scan, spacing: float, boundary: Boundary) -> float:
    cells = np.ptp(like.box, axis=0) / spacing + 2 + 2 * (boundary.pml + boundary.margin)
    return float(np.prod(fast_shape(cells.astype(int).tolist()))) / spacing


def grid_for(
    medium: Medium, like: Scan, tolerance: float, spacing: float | None, usual: float
) -> tuple[float, Boundary]:
    """The boundary, and unless it is given the spacing, from half the `usual` to three times it."""
    like, is_local = like.reaching_back(), allows_local_forms(tolerance) and len(medium.maps) > 1
    left, detail = tolerance**2 - is_local * LOCAL_ERROR**2, Detail.of(medium, like)
    spacings = [spacing] if spacing else np.geomspace(usual / 2, 3 * usual, 120).tolist()
    squares = {h: _band_error(like, h) ** 2 + detail.error(h) ** 2 for h in spacings}
    within = [h for h in spacings if squares[h] < 0.9 * left] or spacings[:1]
    grids = [(h, boundary_for(like, h, np.sqrt(max(left - squares[h], 0)))) for h in within]
    spacing, boundary = min(grids, key=lambda grid: _work(like, *grid))
    if (error := np.sqrt(squares[spacing])) > tolerance:
        log.warning(
            "At this spacing the traces are about %.2g %% off, beyond the tolerance.", 100 * error
        )
    if not is_soft(medium, like.water):
        log.warning(
            "The tolerance is estimated for soft tissue, and this medium's contrast may break it. "
            "Compare the traces with those of a finer spacing."
        )
    return spacing, boundary
