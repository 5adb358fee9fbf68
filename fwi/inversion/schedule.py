"""The levels of the multigrid, from the data's band and the array's size."""

from dataclasses import dataclass

import numpy as np

from fwi.errors import InputError
from fwi.inversion.preparation import Prepared
from fwi.inversion.settings import Level, MisfitName, Parameter, Quality, Settings

BAND_SHARE = 0.85
"""A level's band ends at this share of its grid's Nyquist frequency in water at most. Stencils
are accurate up to about there, and fat, which is slower, still carries the wave."""

# Tissue differs from water by about 2 %, so across this many wavelengths a wave is less than
# half a period late, and no cycle is skipped.
_SAFE_WAVELENGTHS = 20
_LEVEL_RATIO = 1.45
# Shares of the spectrum's peak: where the first level has signal, what the last grid is sized
# for, and where the band ends.
_FIRST_AMPLITUDE, _LAST_AMPLITUDE, _END_AMPLITUDE = 0.15, 0.1, 0.03
_SUBSET_BATCH = 8


@dataclass(frozen=True)
class _Effort:
    cells_per_wavelength: float
    """On the last grid. Reflections hold detail of half a wavelength, which takes four."""
    coarse: int
    fine: int
    """Evaluations on the earlier levels and on the last."""


_EFFORTS: dict[tuple[Quality, int], _Effort] = {
    ("draft", 2): _Effort(2.0, 16, 12),
    ("standard", 2): _Effort(3.5, 16, 24),
    ("best", 2): _Effort(4.4, 32, 64),
    ("draft", 3): _Effort(2.0, 12, 12),
    ("standard", 3): _Effort(3.0, 12, 22),
    ("best", 3): _Effort(3.6, 32, 64),
}
# Density and absorption make a step about three times dearer.
_STANDARD_WITH_TISSUE = {2: _Effort(2.6, 20, 28), 3: _Effort(2.2, 20, 24)}


@dataclass(frozen=True)
class Scheduled:
    """A level with nothing left unset."""

    spacing: float
    frequency: float
    evaluations: int
    parameters: tuple[Parameter, ...]
    misfit: MisfitName
    batch: int
    single_emitters: bool
    """Whether its misfit or its gate rules out encoding, or the settings do."""


def _band_limit(spacing: float, water_speed: float) -> float:
    return BAND_SHARE * water_speed / (2 * spacing)


def _default_levels(prepared: Prepared, settings: Settings, effort: _Effort) -> list[Level]:
    scan, band = prepared.scan, prepared.band
    low, high = settings.processing.band or (0, np.inf)
    last = min(band.edges(_LAST_AMPLITUDE)[1], high)
    finest = scan.water / last / effort.cells_per_wavelength
    safe = min(_SAFE_WAVELENGTHS * scan.water / scan.size, last / 2.5)
    first = max(safe, 1.3 * max(band.edges(_FIRST_AMPLITUDE)[0], low))
    coarsest = max(min(BAND_SHARE * scan.water / (2 * first), scan.size / 12), finest)
    count = 1 + round(np.log(coarsest / finest) / np.log(_LEVEL_RATIO))
    return [
        Level(float(f"{spacing:.2g}")) for spacing in np.geomspace(finest, coarsest, count)[::-1]
    ]


def schedule(
    prepared: Prepared, settings: Settings, parameters: tuple[Parameter, ...], workers: int
) -> list[Scheduled]:
    scan, band = prepared.scan, prepared.band
    effort = _EFFORTS[settings.quality, scan.ndim]
    if settings.quality == "standard" and {*parameters, *settings.known} != {"sound_speed"}:
        effort = _STANDARD_WITH_TISSUE[scan.ndim]
    levels = settings.levels
    if levels is None:
        levels = tuple(_default_levels(prepared, settings, effort))
    low, high = settings.processing.band or (0, np.inf)
    low = max(low, band.spectrum.edges(max(1e-3, 1.5 * band.noise))[0])
    high = min(high, 1.1 * band.edges(_END_AMPLITUDE)[1], 0.95 * scan.axis.nyquist)

    # Speed comes first: the other properties are weak, and meaningless until it fits.
    alone = max(len(levels) - 3, len(levels) // 3) if "sound_speed" in parameters else 0
    result = []
    for index, level in enumerate(levels):
        limit = _band_limit(level.spacing, scan.water)
        frequency = level.frequency or min(limit, high)
        if frequency <= low or level.spacing > scan.size / 6:
            raise InputError(
                f"invert.levels.{index}: a spacing of {level.spacing:g} m and a band up to "
                f"{frequency / 1e3:.3g} kHz do not suit an array of {scan.size:.3g} m with signal "
                f"from {low / 1e3:.0f} kHz. A bare number is SI: write `2 mm` for millimetres"
            )
        if frequency > 1.001 * limit:
            raise InputError(
                f"invert.levels.{index}.frequency: a spacing of {1e3 * level.spacing:g} mm "
                f"carries {limit / 1e3:.0f} kHz at most"
            )
        misfit = level.misfit or settings.misfit
        single = misfit != "least_squares" or settings.processing.gate is not None
        single |= settings.encoding == "subsets" or settings.optimiser == "lbfgsb"
        evaluations = effort.fine if index == len(levels) - 1 else effort.coarse
        if index == 0 and len(levels) > 1 and scan.ndim == 2:
            evaluations *= 2  # it has the furthest to go, and in 2D it costs next to nothing
        result.append(
            Scheduled(
                level.spacing,
                frequency,
                evaluations if level.evaluations is None else level.evaluations,
                level.parameters or (("sound_speed",) if index < alone else parameters),
                misfit,
                level.batch or settings.batch or max(_SUBSET_BATCH if single else 2, workers),
                single,
            )
        )
    return result
