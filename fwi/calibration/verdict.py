"""Whether a scan can give a right image, and whether it did."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_erosion

from fwi.acoustics.signal.delays import Correlation
from fwi.calibration.coverage_checks import of_coverage
from fwi.calibration.pairs import energy_of
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.refinement import HIDDEN_SHARE, Prediction, needs_refining
from fwi.calibration.scanner_checks import of_direct_waves, of_instrument
from fwi.core.findings import Finding, FindingKind
from fwi.core.medium import UNITS, Medium

# A good image leaves next to no trace half a period off, little of the data beyond their noise,
# and a small part of what the object does to them.
_SKIPPED_SHARE = 0.03
POOR_RESIDUAL, _POOR_SHARE, _LEAST_MISFIT = 0.15, 0.25, 0.05
# Of an object that changes the data by the second, an image leaves less than the first.
_STUCK_SHARE, _FAINTEST = 0.75, 0.02
_BOUND_SHARE = 0.02
_MOST_NOISE = 0.15


def is_stuck(left: float, at_first: float, noise: float, model_error: float = 0.0) -> bool:
    """Say whether an image explains little of what an object clearly does to the data.

    Each figure is a share of the data's norm. The first two are beyond the noise.
    """
    is_clear = at_first > max(_FAINTEST, 3 * noise, 1.3 * model_error)
    return is_clear and left > _STUCK_SHARE * at_first


def before(prepared: CalibratedScan) -> list[Finding]:
    """Return what speaks against a scan, before any image is made of it."""
    error = prepared.instrument.speed_error * (HIDDEN_SHARE if needs_refining(prepared) else 1)
    return [*of_instrument(prepared, error), *of_direct_waves(prepared), *of_coverage(prepared)]


def of_calibration(prepared: CalibratedScan) -> list[Finding]:
    """Judge the first calibration, for an image that needs no path through the object."""
    error = prepared.instrument.speed_error
    return [*of_instrument(prepared, error), *of_direct_waves(prepared)]


def after(
    prepared: CalibratedScan,
    agreement: "Agreement",
    image: Medium,
    bounds: dict[str, tuple[float, float]],
) -> list[Finding]:
    """Return what speaks against a scan and its image. `bounds` holds each inverted property's.

    An image that explains the data clears the direct waves of suspicion: they met the object.
    """
    poor = list(of_agreement(agreement, prepared.survey.suspects, prepared.survey.model_error))
    doubts = of_direct_waves(prepared) if poor or not prepared.survey.is_calibrated else []
    return [
        *of_instrument(prepared, prepared.instrument.speed_error),
        *_of_time_gain(prepared, agreement),
        *doubts,
        *of_coverage(prepared),
        *_of_bounds(image, prepared.scan.water, bounds),
        *poor,
    ]


ROUGH_TIME_GAIN = FindingKind(
    "rough_time_gain",
    message="The scanner applied a time gain, which the noise shows only roughly: the image leaves "
    "{left:.0f} % of the data unexplained.",
    remedy="Give scan.time_gain.",
    meaning="A time gain was estimated from the noise, and the image leaves over 5 % of the data "
    "unexplained. `scan.time_gain` takes factors, and not decibels.",
)


def _of_time_gain(prepared: CalibratedScan, agreement: "Agreement") -> Iterator[Finding]:
    left = agreement.beyond_noise(agreement.residual)
    if prepared.survey.found_time_gain and left > _LEAST_MISFIT:
        yield ROUGH_TIME_GAIN(left=100 * left)


AT_BOUND = FindingKind(
    "at_bound",
    message="In {share:.0f} % of the object, the {words} is at its {side} bound of "
    "{bound:.4g} {unit}.",
    remedy="Widen invert.bounds.{name}, if the object can lie beyond it.",
    meaning="A property sits at one of its bounds in over 2 % of the object.",
)
OBJECT_AT_EDGE = FindingKind(
    "object_at_edge",
    message="The object reaches the edge of the region, so a part of it may lie outside and "
    "distort the rest.",
    remedy="Widen invert.region.",
    meaning="The object touches over 15 % of the region's edge.",
)


def _of_bounds(
    image: Medium, water: float, bounds: dict[str, tuple[float, float]]
) -> Iterator[Finding]:
    region = np.ones(image.grid.shape, bool) if image.mask is None else image.mask
    contrast = np.where(region, np.abs(image.sound_speed - water), 0)
    inside = contrast > 0.2 * contrast.max()
    for name, (low, high) in bounds.items():
        if name not in image.maps or not inside.any():
            continue
        values, outer = getattr(image, name), getattr(image, name).flat[0]
        for side, bound in (("lower", low), ("upper", high)):
            # A bound at water's own value says that the object lies to one side of it.
            if abs(bound - outer) < 0.03 * (high - low):
                continue
            pressed = inside & (np.abs(values - bound) < 0.02 * abs(bound - outer))
            if (share := pressed.sum() / inside.sum()) > _BOUND_SHARE:
                words, unit = name.replace("_", " "), UNITS[name]
                yield AT_BOUND(
                    share=100 * share, name=name, words=words, side=side, bound=bound, unit=unit
                )
    rim = region & ~binary_erosion(region, border_value=1)
    if (
        contrast.max() > 10
        and rim.any()
        and np.mean(contrast[rim] > 0.5 * np.quantile(contrast[inside], 0.8)) > 0.15
    ):
        yield OBJECT_AT_EDGE()


@dataclass(frozen=True)
class Agreement:
    """How well the traces that an image predicts agree with the measured ones.

    Attributes:
        residual: The norm of their difference over that of the measured traces. Far traces count
            as much as near ones.
        noise: The residual that the noise alone would leave.
        residual_of_water: The residual that an image of plain water leaves.
        skipped: The share of traces that are over half a period off.
    """

    residual: float
    noise: float
    residual_of_water: float
    skipped: float

    @classmethod
    def of(cls, prediction: Prediction) -> "Agreement":
        measured, predicted = prediction.measured, prediction.predicted
        energy = energy_of(measured)
        share = 1 / (energy + np.median(energy) + 1e-300)
        sizes = energy_of(measured - predicted), prediction.noise
        residual, noise, of_water = (
            float(np.sqrt(share @ size / (share @ energy + 1e-300)))
            for size in (*sizes, energy_of(measured - prediction.near_field - prediction.in_water))
        )
        skipped = skipping(prediction)
        return cls(residual, noise, of_water, float(skipped.mean()) if skipped.size else 0.0)

    def __str__(self) -> str:
        return (
            f"The image leaves {100 * self.residual:.1f} % of the data unexplained. Noise is about "
            f"{100 * self.noise:.1f} %, and water leaves {100 * self.residual_of_water:.1f} %."
        )

    def beyond_noise(self, residual: float) -> float:
        return float(np.sqrt(max(residual**2 - self.noise**2, 0)))


def skipping(prediction: Prediction) -> np.ndarray:
    """Say, for each trace that stands clear of the noise, whether it is half a period off."""
    energy = energy_of(prediction.measured)
    clear = (energy > 3 * prediction.noise) & (energy > 0.02 * np.median(energy))
    if not (prediction.time and clear.any()):
        return np.zeros(0, bool)
    lags = Correlation.of(prediction.measured[clear], prediction.predicted[clear]).peak()
    return np.abs(lags * prediction.time.step) > 0.5 * prediction.period


def agreement_of(prepared: CalibratedScan, prediction: Prediction) -> Agreement:
    """Spectra have no quiet stretch, so their noise is what the direct waves' fit has left."""
    agreement, floor = Agreement.of(prediction), prepared.survey.floor
    if prediction.time or floor is None:
        return agreement
    return replace(agreement, noise=min(floor, _MOST_NOISE, agreement.residual))


CYCLE_SKIPPING = FindingKind(
    "cycle_skipping",
    message="Signs of cycle skipping: {share:.0f} % of the predicted traces are over half a period "
    "off.",
    remedy="Try `start: rays`, a coarser first level in invert.levels, or wider invert.bounds.",
    meaning="In a sample of twelve shots, over 3 % of the predicted traces are over half a period "
    "off. A first level with `misfit: optimal_transport` may help too: see "
    "[narrow bands](hard.md#narrow-bands).",
)
POOR_FIT = FindingKind(
    "poor_fit",
    message="The fit is poor: beyond their noise, the image leaves {left:.0f} % of the data "
    "unexplained, where water leaves {of_water:.0f} %.",
    remedy="The cause may be skipped cycles, an object beyond invert.bounds or outside "
    "invert.region, too few evaluations (invert.quality), or wrong positions.",
    meaning="The residual fails [the rule for a good fit](#the-rule-for-a-good-fit).",
)


def of_agreement(
    agreement: Agreement, suspects: str = "", model_error: float = 0.0
) -> Iterator[Finding]:
    """Judge a fit. `model_error` is what a right image is known to leave of this scanner's data."""
    if agreement.skipped > _SKIPPED_SHARE:
        yield CYCLE_SKIPPING(share=100 * agreement.skipped)
    left, at_first = map(agreement.beyond_noise, (agreement.residual, agreement.residual_of_water))
    limit = max(min(_POOR_SHARE * at_first, POOR_RESIDUAL), _LEAST_MISFIT, agreement.noise)
    if is_stuck(left, at_first, agreement.noise, model_error) or left > limit:
        yield POOR_FIT(left=100 * left, of_water=100 * at_first, also=suspects)
