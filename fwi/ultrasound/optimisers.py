"""The optimiser and the regulariser that the settings choose for a level."""

from collections.abc import Callable
from functools import partial
from typing import Any

from fwi.core.scan import Scan
from fwi.solve import regularisers
from fwi.solve.base import Optimiser, Problem
from fwi.solve.custom import Custom
from fwi.solve.first_order import DualAveraging, Sgd, WeightedDualAveraging
from fwi.solve.lbfgsb import Lbfgsb
from fwi.solve.slbfgs import StochasticLbfgs
from fwi.ultrasound import custom
from fwi.ultrasound.contrast import gives_bone
from fwi.ultrasound.objective import Objective
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.preconditioner import Preconditioner
from fwi.ultrasound.settings import Settings
from fwi.ultrasound.skin import without_channels
from fwi.ultrasound.unknowns import default_bounds

_FIRST_STEP = 10.0  # m/s
# Bone turns back all oblique waves, so what lies behind it needs long steps of its mean speed.
_RAMP_EXPONENT, _RAMP_BEHIND_BONE = 1.5, 1.0
# In 3D, the smooth error near the array's opening is the slowest to go. The cheap levels see to it.
_EARLY_RAMP = 0.7
_GUARDED_SMOOTHING = 0.4  # wavelengths
_REGULARISERS: dict[str, regularisers.Regulariser | None] = {
    "none": None,
    "smoothed_tv": regularisers.SmoothedTotalVariation(softness=2.0),
    "tv": regularisers.TotalVariation(),
    "wavelet": regularisers.WaveletL1(),
}


def regulariser_for(settings: Settings) -> regularisers.Regulariser | Callable[..., Any] | None:
    return (
        settings.regulariser
        if callable(settings.regulariser)
        else _REGULARISERS[settings.regulariser]
    )


def optimiser_for(
    settings: Settings, plan: Plan, objective: Objective, scan: Scan, is_last: bool
) -> Optimiser:
    problem, start = _problem(settings, plan, objective, scan, is_last), plan.unknowns.start()
    choice = settings.optimiser or ("dual_averaging" if settings.is_proximal else "slbfgs")
    averaging = settings.averaging and not plan.level.guarded
    step = settings.step or (1.0 if choice == "slbfgs" else 0.5)
    if callable(choice):
        return Custom(problem, start, averaging, choice)
    if choice == "lbfgsb":
        return Lbfgsb(problem, start, plan.history)
    if choice == "slbfgs":
        return StochasticLbfgs(problem, start, averaging, plan.history, step)
    if choice == "sgd":
        return Sgd(problem, start, averaging, step, settings.momentum)
    kind = {"dual_averaging": DualAveraging, "weighted_dual_averaging": WeightedDualAveraging}
    return kind[choice](problem, start, averaging, step)


def _problem(
    settings: Settings, plan: Plan, objective: Objective, scan: Scan, is_last: bool
) -> Problem:
    unknowns, bounds = plan.unknowns, default_bounds(scan.water) | settings.bounds
    # Bounds that are far wider than soft tissue needs announce a contrast to match.
    low, high = bounds["sound_speed"]
    first_step = _FIRST_STEP * max(1.0, 2 * (scan.water / low - scan.water / high))
    ramp, holds_bone = settings.sharpening, gives_bone(settings, scan.water)
    is_early = scan.ndim == 3 and not is_last
    if ramp is None:
        # A prox is taken in the plain metric, so its gradient must be too.
        ramp = _EARLY_RAMP if is_early else _RAMP_BEHIND_BONE if holds_bone else _RAMP_EXPONENT
        ramp *= not settings.is_proximal
    smoothing, denoisers = settings.smoothing, [settings.denoiser] if settings.denoiser else []
    if plan.level.guarded:
        smoothing = max(smoothing, _GUARDED_SMOOTHING * plan.wavelength)
        denoisers.append(partial(without_channels, wavelength=plan.wavelength))
    return Problem(
        objective,
        *unknowns.bounds(bounds),
        precondition=Preconditioner(
            unknowns, scan, ramp, smoothing / plan.level.spacing, holds_bone, is_early
        ),
        first_step=first_step,
        prox=objective.prox if settings.is_proximal else None,
        penalty=objective.penalty if settings.is_proximal else None,
        value=objective.value,
        denoise=partial(custom.denoised, denoisers, unknowns) if denoisers else None,
    )
