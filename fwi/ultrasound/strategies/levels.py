"""The checks of a run's levels, and the defaults of what they leave unset."""

import numpy as np

from fwi.acoustics.gradient.misfits import check_suits, misfit_for
from fwi.acoustics.gradient.settings import Parameter
from fwi.acoustics.wave.domain import ECONOMICAL
from fwi.calibration.preparation import CalibratedScan
from fwi.core.scan import Scan
from fwi.errors import InputError, under
from fwi.parallel.workers import Workers
from fwi.ultrasound.bands import band_limit
from fwi.ultrasound.grouping import Grouping
from fwi.ultrasound.settings import Level, Settings
from fwi.ultrasound.span import Span
from fwi.ultrasound.strategies.ladder import Effort

_SUBSET_BATCH = 8
# More shots than this would keep the GPU waiting for their misfits.
_FULLEST_LAUNCH = 8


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
    scan, span, result = calibrated.scan, Span.of(calibrated, settings), []
    for index, level in enumerate(levels):
        limit = band_limit(level.spacing, scan.water)
        frequency = float(level.frequency or min(limit, span.high))
        with under(f"invert.levels.{index}"):
            span.check_holds_data(frequency)
        if frequency <= span.low or level.spacing > scan.size / 6:
            raise InputError(
                f"invert.levels.{index}: a spacing of {level.spacing:g} m and a band up to "
                f"{frequency / 1e3:.3g} kHz do not suit an array of {scan.size:.3g} m with signal "
                f"from {span.low / 1e3:.0f} kHz. A bare number is SI: write `2 mm` for millimetres"
            )
        if frequency > 1.001 * limit:
            raise InputError(
                f"invert.levels.{index}.frequency: a spacing of {1e3 * level.spacing:g} mm "
                f"carries {limit / 1e3:.0f} kHz at most"
            )
        misfit = level.misfit or settings.misfit
        check_suits(misfit_for(misfit), scan)
        if settings.processing.gate is not None and not scan.is_in_time:
            raise InputError("spectra have no time axis, so they take no gate")
        single = not settings.can_encode(misfit)
        evaluations = effort.fine if index == len(levels) - 1 else effort.coarse
        if index == 0 and len(levels) > 1:
            evaluations *= effort.first
        evaluations = evaluations if level.evaluations is None else level.evaluations
        least = _SUBSET_BATCH if single or span.FEW_VALUES else 2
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
