"""The levels of the multigrid, from the data's band and the array's size."""

from dataclasses import dataclass

import numpy as np

from fwi.acoustics.gradient.settings import Parameter
from fwi.acoustics.wave.domain import ECONOMICAL
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.refinement import OPEN_SPEED, needs_refining
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.parallel.workers import Workers
from fwi.ultrasound.contrast import EDGE_SHARES, gives_bone
from fwi.ultrasound.grouping import Grouping
from fwi.ultrasound.observations import LINE_SHARE
from fwi.ultrasound.settings import Level, Quality, Settings

BAND_SHARE = 0.85
"""A level's band ends at this share of its grid's Nyquist frequency in water at most. Stencils
are accurate up to about there, and fat, which is slower, still carries the wave."""

# Tissue differs from water by about 2 %, so across this many wavelengths a wave is less than
# half a period late, and no cycle is skipped.
_SAFE_WAVELENGTHS = 20
# Bone makes delays this many times longer, and takes levels in this ratio.
_BONE_DELAYS, _BONE_RATIO = 3.0, 1.35
# Of the spacing that a band needs, which would wipe out the bone of a given start.
_GIVEN_BONE = 0.5
_LEVEL_RATIO, _CAREFUL_RATIO, _STRAINED = 1.45, 1.23, 1.2
# Multiples of the last spacing: from where levels cost little, and up to where tissue is inverted.
_CHEAP, _TISSUE = 2.2, 3.5
# Shares of the spectrum's peak: where the first level has signal, what the last grid is sized
# for, and where the band ends.
_FIRST_AMPLITUDE, _LAST_AMPLITUDE, _END_AMPLITUDE = 0.15, 0.1, 0.03
# A band that starts this many times above the safe frequency is narrow. Its first level is where
# it has this share of its peak.
_NARROW, _GUARDED_AMPLITUDE = 2.4, 0.04
_SUBSET_BATCH = 8
# More shots than this would keep the GPU waiting for their misfits.
_FULLEST_LAUNCH = 8
# The band's margin carries waves down to this share of water's speed.
_SLOW_TISSUE = 0.85
_FEWEST_CELLS = 6
_SPECTRAL_MISFITS = ("least_squares", "huber", "normalised")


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
    ("standard", 3): _Effort(3.0, 16, 22),
    ("best", 3): _Effort(3.6, 32, 64),
}
# Three maps take more evaluations, and their fields more memory, so the last grid is coarser.
_STANDARD_WITH_TISSUE = {2: _Effort(2.75, 20, 28), 3: _Effort(2.2, 20, 24)}
# Bone's edges hold most of the error, and its strong scattering takes longer to fit.
_STANDARD_WITH_BONE = {2: _Effort(4.0, 40, 30), 3: _Effort(2.75, 32, 24)}
_STANDARD_WITH_GIVEN_BONE = {2: _Effort(2.9, 36, 30), 3: _Effort(2.4, 32, 24)}


def _band_limit(spacing: float, water_speed: float) -> float:
    return BAND_SHARE * water_speed / (2 * spacing)


def _spacing_for(frequency: float, speed: float) -> float:
    return BAND_SHARE * speed / (2 * frequency)


def slowest_speed(settings: Settings, water_speed: float) -> float:
    """The speed that the grids are sized for: water's, unless the bounds allow far less."""
    return min(water_speed, settings.bounds.get("sound_speed", (np.inf,))[0] / _SLOW_TISSUE)


def _lines(prepared: CalibratedScan, settings: Settings) -> np.ndarray:
    assert prepared.scan.frequencies is not None
    low, high = settings.processing.band or (0, np.inf)
    lines = np.sort(prepared.scan.frequencies)
    if not ((lines >= low) & (lines <= high)).any():
        raise InputError("invert.processing.band holds none of the scan's frequencies")
    return lines[(lines >= low) & (lines <= high)]


def _default_levels(
    prepared: CalibratedScan, settings: Settings, effort: _Effort, has_bone: bool
) -> list[Level]:
    scan, band, slowest = prepared.scan, prepared.band, slowest_speed(settings, prepared.scan.water)
    is_narrow, is_bone_given = False, gives_bone(settings, scan.water)
    if scan.spectra is None:
        low, high = settings.processing.band or (0, np.inf)
        last = min(band.edges(_LAST_AMPLITUDE)[1], high)
        safe = min(_SAFE_WAVELENGTHS * scan.water / scan.size, last / 2.5)
        lowest = 1.3 * max(min(band.edges(_FIRST_AMPLITUDE)[0], prepared.lowest), low)
        first = max(safe / _BONE_DELAYS if has_bone and not is_bone_given else safe, lowest)
        is_narrow = lowest > _NARROW * _SAFE_WAVELENGTHS * scan.water / scan.size
        if is_narrow := is_narrow and settings.can_guard and not has_bone:
            first = max(first, 1.3 * band.edges(_GUARDED_AMPLITUDE)[0])
        finest = slowest / last / effort.cells_per_wavelength
    else:
        first, last = _lines(prepared, settings)[[0, -1]] / LINE_SHARE
        finest = min(scan.water / last / effort.cells_per_wavelength, _spacing_for(last, slowest))
    coarsest = min(_spacing_for(first, slowest), scan.size / 12)
    small = (
        np.ptp(settings.region.box, axis=0).min() if isinstance(settings.region, Region) else np.inf
    )
    is_plain = scan.spectra is None and slowest == scan.water and small > _FEWEST_CELLS * coarsest
    coarsest = max(min(coarsest, small / _FEWEST_CELLS), finest)
    count = 1 + round(np.log(coarsest / finest) / np.log(_LEVEL_RATIO))
    spacings = np.geomspace(finest, coarsest, count)[::-1].tolist()
    if is_plain and is_narrow:
        cheap = np.geomspace(
            coarsest, finest, 1 + max(round(np.log(coarsest / finest) / np.log(_CAREFUL_RATIO)), 1)
        )
        h = [float(f"{spacing:.2g}") for spacing in cheap]
        levels = [Level(h[0], guarded=True)] * 3 + [Level(spacing) for spacing in h[1:]]
    elif is_plain and has_bone:
        count = 1 + round(np.log(coarsest / finest) / np.log(_BONE_RATIO))
        levels = [Level(float(f"{h:.2g}")) for h in np.geomspace(finest, coarsest, count)[::-1]]
        if is_bone_given:
            bands = [_band_limit(x.spacing, slowest) for x in levels[:-1]]
            finer = [max(_GIVEN_BONE * x.spacing, levels[-1].spacing) for x in levels]
            levels[:-1] = [Level(float(f"{h:.2g}"), frequency=f) for h, f in zip(finer, bands)]
    elif is_plain and first > _STRAINED * safe and coarsest > _CHEAP * _LEVEL_RATIO * finest:
        # The band starts where cycles can be skipped, so the cheap levels climb it with care.
        steps = round(np.log(coarsest / (_CHEAP * finest)) / np.log(_CAREFUL_RATIO))
        cheap = np.geomspace(coarsest, _CHEAP * finest, steps + 1)
        # What the first two leave skipped stays so, and they cost the least.
        counts = [3 * effort.coarse // (1 if index < 2 else 2) for index in range(len(cheap))]
        levels = [Level(float(f"{h:.2g}"), count) for h, count in zip(cheap, counts)]
        levels += [Level(float(f"{h:.2g}")) for h in (np.sqrt(_CHEAP) * finest, finest)]
    elif is_plain:
        levels = [Level(float(f"{spacing:.2g}")) for spacing in spacings]
    else:
        # These grids are finer than their bands need in water.
        top = _band_limit(finest, slowest) if scan.spectra is None else last
        ends = np.geomspace(top, min(first, top), count)[::-1].tolist()
        levels = [Level(float(f"{0.995 * h:.3g}"), frequency=end) for h, end in zip(spacings, ends)]
    if needs_refining(prepared) and not levels[0].guarded:
        # The instrument is refined between levels, and an open water speed has far to go.
        rounds = 3 if prepared.instrument.speed_error > OPEN_SPEED else 1
        levels[1:1] = [levels[min(1, max(count - 2, 0))]] * rounds
    return levels


def _at_once(workers: Workers | None, scan: Scan, level: Level) -> int:
    """The shots that keep all workers busy. A GPU takes several in one launch on a small grid."""
    cells = np.prod((scan.box[1] - scan.box[0]) / level.spacing + 2 * ECONOMICAL[scan.ndim].pml)
    return (
        workers.count * min(workers.shots_per_launch(int(cells)), _FULLEST_LAUNCH) if workers else 1
    )


def schedule(
    prepared: CalibratedScan,
    settings: Settings,
    parameters: tuple[Parameter, ...],
    workers: Workers | None = None,
    has_bone: bool = False,
) -> list[Level]:
    """The levels with nothing left unset."""
    scan, band = prepared.scan, prepared.band
    effort, is_bone_given = _EFFORTS[settings.quality, scan.ndim], gives_bone(settings, scan.water)
    if settings.quality == "standard" and {*parameters, *settings.known} != {"sound_speed"}:
        effort = _STANDARD_WITH_TISSUE[scan.ndim]
    if settings.quality == "standard" and has_bone:
        effort = (_STANDARD_WITH_GIVEN_BONE if is_bone_given else _STANDARD_WITH_BONE)[scan.ndim]
    levels = settings.levels
    if levels is None:
        levels = tuple(_default_levels(prepared, settings, effort, has_bone))
    if scan.spectra is None:
        low, high = settings.processing.band or (0, np.inf)
        low = max(low, min(band.spectrum.edges(max(1e-3, 1.5 * band.noise))[0], prepared.lowest))
        high = min(high, 1.1 * band.edges(_END_AMPLITUDE)[1], 0.95 * scan.axis.nyquist)
    else:
        low, high = _lines(prepared, settings)[[0, -1]] / LINE_SHARE * [0.9995, 1]

    # Speed comes first: the other properties are weak, and meaningless until it fits.
    coarse = sum(level.spacing > _TISSUE * levels[-1].spacing for level in levels)
    alone = max(coarse, len(levels) // 3) if "sound_speed" in parameters else 0
    if is_bone_given:
        alone = 0
    elif has_bone:
        # Until its edges are resolved, absorption would stand in for what they scatter.
        alone = max(alone, len(levels) - len(EDGE_SHARES))
    result, gate = [], settings.processing.gate
    for index, level in enumerate(levels):
        limit = _band_limit(level.spacing, scan.water)
        frequency = float(level.frequency or min(limit, high))
        if scan.spectra is not None and frequency <= low:
            raise InputError(
                f"invert.levels.{index}: its band ends at {frequency / 1e3:.0f} kHz, but must "
                f"reach {low / 1e3:.0f} kHz to hold the scan's lowest frequency, "
                f"{LINE_SHARE * low / 1e3:.0f} kHz"
            )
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
        needs_time = misfit not in _SPECTRAL_MISFITS and not callable(misfit)
        if scan.spectra is not None and (needs_time or gate is not None):
            raise InputError(
                "spectra have no time axis, so they take no gate, and no misfit but "
                + ", ".join(_SPECTRAL_MISFITS)
            )
        single = not settings.can_encode(misfit)
        evaluations = effort.fine if index == len(levels) - 1 else effort.coarse
        if index == 0 and len(levels) > 1 and scan.ndim == 2 and not has_bone:
            evaluations *= 2  # it has the furthest to go, and in 2D it costs next to nothing
        evaluations = evaluations if level.evaluations is None else level.evaluations
        # Spectra have too few values for the crosstalk of two encoded shots to average out.
        least = _SUBSET_BATCH if single or scan.spectra is not None else 2
        batch = level.batch or settings.batch or max(least, _at_once(workers, scan, level))
        if not single:
            # A draw that leaves out part of the array is too noisy to learn curvature from.
            groups = Grouping.of(prepared, settings, evaluations * batch).groups
            batch = max(batch, min(len(groups), _SUBSET_BATCH))
        early: tuple[Parameter, ...] = ("sound_speed",) if index < alone else parameters
        if level.guarded:
            # A band that is high from the start has lost much on the way.
            early = parameters
        elif has_bone and index < alone:
            early = tuple(name for name in parameters if name != "absorption")
        inverted = level.parameters or early
        if level.guarded and "sound_speed" not in inverted:
            raise InputError(f"invert.levels.{index}: a guarded level must invert sound_speed")
        filled = evaluations, inverted, misfit, batch, frequency
        result.append(Level(level.spacing, *filled, level.guarded))
    return result
