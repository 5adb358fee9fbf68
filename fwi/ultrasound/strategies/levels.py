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
from fwi.ultrasound.bands import band_limit, slowest_speed, spacing_for
from fwi.ultrasound.grouping import Grouping
from fwi.ultrasound.observations import LINE_SHARE
from fwi.ultrasound.settings import Level, Settings

# Tissue differs from water by about 2 %, so across this many wavelengths a wave is less than
# half a period late, and no cycle is skipped.
_SAFE_WAVELENGTHS = 20
# Shares of the spectrum's peak: where the first level has signal, what the last grid is sized
# for, and where the band ends.
_FIRST_AMPLITUDE, _LAST_AMPLITUDE, _END_AMPLITUDE = 0.15, 0.1, 0.03
_SUBSET_BATCH = 8
# More shots than this would keep the GPU waiting for their misfits.
_FULLEST_LAUNCH = 8
_FEWEST_CELLS = 6
_SPECTRAL_MISFITS = ("least_squares", "huber", "normalised")


@dataclass(frozen=True)
class Effort:
    """How hard a run works."""

    cells_per_wavelength: float
    """This sets the last grid. Reflections hold detail of half a wavelength, which takes four."""
    coarse: int
    fine: int
    """The evaluations on each of the earlier levels, and on the last."""
    first: int = 1
    """The factor on the first level's evaluations."""


@dataclass(frozen=True, eq=False)
class Span:
    """The frequencies between which the levels climb."""

    calibrated: CalibratedScan
    settings: Settings
    lowest: float
    """The lowest end that a level's band may have, and still hold signal."""
    safe: float
    """The frequency up to which soft tissue skips no cycle against water."""
    last: float
    """The frequency for which the last grid is sized."""

    @classmethod
    def of(cls, calibrated: CalibratedScan, settings: Settings) -> "Span":
        scan, band = calibrated.scan, calibrated.band
        if scan.spectra is not None:
            lowest, last = _lines(calibrated, settings)[[0, -1]] / LINE_SHARE
            return cls(calibrated, settings, lowest, lowest, last)
        low, high = settings.processing.band or (0, np.inf)
        last = min(band.edges(_LAST_AMPLITUDE)[1], high)
        safe = min(_SAFE_WAVELENGTHS * scan.water / scan.size, last / 2.5)
        lowest = 1.3 * max(min(band.edges(_FIRST_AMPLITUDE)[0], calibrated.lowest), low)
        return cls(calibrated, settings, lowest, safe, last)

    @property
    def first(self) -> float:
        return max(self.safe, self.lowest)

    @property
    def unskipped(self) -> float:
        return _SAFE_WAVELENGTHS * self.calibrated.scan.water / self.calibrated.scan.size

    @property
    def slowest(self) -> float:
        return slowest_speed(self.settings, self.calibrated.scan.water)

    @property
    def _coarsest(self) -> float:
        region = self.settings.region
        small = np.ptp(region.box, axis=0).min() if isinstance(region, Region) else np.inf
        return small / _FEWEST_CELLS

    def _needed(self, first: float) -> float:
        return min(spacing_for(first, self.slowest), self.calibrated.scan.size / 12)

    def is_plain(self, first: float) -> bool:
        scan = self.calibrated.scan
        is_water = scan.spectra is None and self.slowest == scan.water
        return is_water and self._coarsest > self._needed(first)

    def spacings(self, first: float, effort: Effort) -> tuple[float, float]:
        scan, cells = self.calibrated.scan, effort.cells_per_wavelength
        finest = self.slowest / self.last / cells
        if scan.spectra is not None:
            finest = min(scan.water / self.last / cells, spacing_for(self.last, self.slowest))
        return max(min(self._needed(first), self._coarsest), finest), finest

    def levels(self, first: float, effort: Effort, ratio: float) -> list[Level]:
        coarsest, finest = self.spacings(first, effort)
        count = 1 + round(np.log(coarsest / finest) / np.log(ratio))
        spacings = np.geomspace(finest, coarsest, count)[::-1].tolist()
        if self.is_plain(first):
            return [Level(rounded(spacing)) for spacing in spacings]
        # These grids are finer than their bands need in water.
        is_traces = self.calibrated.scan.spectra is None
        top = band_limit(finest, self.slowest) if is_traces else self.last
        ends = np.geomspace(top, min(first, top), count)[::-1].tolist()
        return [Level(float(f"{0.995 * h:.3g}"), frequency=end) for h, end in zip(spacings, ends)]

    def with_rounds(self, levels: list[Level], count: int) -> list[Level]:
        """The instrument is refined between levels, and an open water speed has far to go."""
        if not needs_refining(self.calibrated):
            return levels
        rounds = 3 if self.calibrated.instrument.speed_error > OPEN_SPEED else 1
        return [levels[0], *[levels[min(1, max(count - 2, 0))]] * rounds, *levels[1:]]


def rounded(spacing: float) -> float:
    """Round a spacing to two digits."""
    return float(f"{spacing:.2g}")


def _lines(calibrated: CalibratedScan, settings: Settings) -> np.ndarray:
    assert calibrated.scan.frequencies is not None
    low, high = settings.processing.band or (0, np.inf)
    lines = np.sort(calibrated.scan.frequencies)
    if not ((lines >= low) & (lines <= high)).any():
        raise InputError("invert.processing.band holds none of the scan's frequencies")
    return lines[(lines >= low) & (lines <= high)]


def _at_once(workers: Workers | None, scan: Scan, level: Level) -> int:
    """Count the shots that keep all workers busy. On a small grid, a GPU takes several."""
    cells = np.prod((scan.box[1] - scan.box[0]) / level.spacing + 2 * ECONOMICAL[scan.ndim].pml)
    return (
        workers.count * min(workers.shots_per_launch(int(cells)), _FULLEST_LAUNCH) if workers else 1
    )


def completed(
    levels: list[Level],
    parameters: list[tuple[Parameter, ...]],
    effort: Effort,
    calibrated: CalibratedScan,
    settings: Settings,
    workers: Workers,
) -> list[Level]:
    """Check the levels, and fill in what they leave unset. `parameters` are each one's default."""
    scan, band = calibrated.scan, calibrated.band
    if scan.spectra is None:
        low, high = settings.processing.band or (0, np.inf)
        low = max(low, min(band.spectrum.edges(max(1e-3, 1.5 * band.noise))[0], calibrated.lowest))
        high = min(high, 1.1 * band.edges(_END_AMPLITUDE)[1], 0.95 * scan.axis.nyquist)
    else:
        low, high = _lines(calibrated, settings)[[0, -1]] / LINE_SHARE * [0.9995, 1]

    result, gate = [], settings.processing.gate
    for index, level in enumerate(levels):
        limit = band_limit(level.spacing, scan.water)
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
        if index == 0 and len(levels) > 1:
            evaluations *= effort.first
        evaluations = evaluations if level.evaluations is None else level.evaluations
        # Spectra have too few values for the crosstalk of two encoded shots to average out.
        least = _SUBSET_BATCH if single or scan.spectra is not None else 2
        batch = level.batch or settings.batch or max(least, _at_once(workers, scan, level))
        if not single:
            # A draw that leaves out part of the array is too noisy to learn curvature from.
            groups = Grouping.of(calibrated, settings, evaluations * batch).groups
            batch = max(batch, min(len(groups), _SUBSET_BATCH))
        inverted = level.parameters or parameters[index]
        if level.guarded and "sound_speed" not in inverted:
            raise InputError(f"invert.levels.{index}: a guarded level must invert sound_speed")
        filled = evaluations, inverted, misfit, batch, frequency
        result.append(Level(level.spacing, *filled, level.guarded))
    return result
