"""Whether a scan can give a right image, and whether it did.

Each warning is a few sentences: what was seen, its likely cause, and the key that mends it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_erosion

from fwi.acoustics.signal.delays import Correlation
from fwi.calibration.alignment import REACH
from fwi.calibration.coverage import beam_thickness, is_level, unseen_share
from fwi.calibration.directivity import SIZES
from fwi.calibration.instrument import ROLES, Instrument
from fwi.calibration.pairs import energy_of
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.refinement import HIDDEN_SHARE, Prediction, needs_refining
from fwi.core.bath import WATER_SPEEDS
from fwi.core.firing import Waveforms
from fwi.core.medium import UNITS, Medium

# In m/s: an error in the water's speed is one in the whole image.
_SPEED_ERROR = 3.0
_POOR_DIRECT_WAVES = 0.25
_UNEQUAL = 0.1  # nepers or radians
_TREND = 1.5  # dB
_CUT_SHARE = 0.25
_UNSEEN_SHARE = 0.15
# A good image leaves next to no trace half a period off, little of the data beyond their noise,
# and a small part of what the object does to them.
_SKIPPED_SHARE = 0.03
_POOR_FIT, _POOR_SHARE, _LEAST_MISFIT = 0.15, 0.25, 0.05
# Of an object that changes the data by the second, an image leaves less than the first.
_STUCK_SHARE, _FAINTEST = 0.75, 0.02
_BOUND_SHARE = 0.02
_MOST_NOISE = 0.15


def before(prepared: CalibratedScan) -> list[str]:
    """From the scan alone."""
    error = prepared.instrument.speed_error * (HIDDEN_SHARE if needs_refining(prepared) else 1)
    return [*_of_instrument(prepared, error), *_of_direct_waves(prepared), *_of_coverage(prepared)]


def of_calibration(prepared: CalibratedScan) -> list[str]:
    """For an image that rests on the first calibration, and needs no path through the object."""
    error = prepared.instrument.speed_error
    return [*_of_instrument(prepared, error), *_of_direct_waves(prepared)]


def after(
    prepared: CalibratedScan,
    agreement: "Agreement",
    image: Medium,
    bounds: dict[str, tuple[float, float]],
) -> list[str]:
    """`bounds` are those of the properties that were inverted.

    An image that explains the data clears the direct waves of suspicion: they met the object.
    """
    poor = list(of_agreement(agreement, prepared.survey.suspects, prepared.survey.model_error))
    doubts = _of_direct_waves(prepared) if poor or not prepared.survey.is_calibrated else []
    return [
        *_of_instrument(prepared, prepared.instrument.speed_error),
        *_of_time_gain(prepared, agreement),
        *doubts,
        *_of_coverage(prepared),
        *_of_bounds(image, prepared.scan.water, bounds),
        *poor,
    ]


def _of_instrument(prepared: CalibratedScan, error: float) -> Iterator[str]:
    """`error` is that of the water's speed."""
    instrument, survey = prepared.instrument, prepared.survey
    speed, stated = instrument.water_speed, survey.stated_speed
    lacks_shot = survey.water_shot_speed is None
    remedy = "check scan.sampling_rate, and the positions and scan.unit"
    if stated is None and not WATER_SPEEDS[0] <= speed <= WATER_SPEEDS[1]:
        yield (
            f"The direct waves travel at {speed:.0f} m/s, which water cannot do, and every speed "
            f"in the image is off by the same factor. The sampling rate or the array's size is "
            f"probably wrong: {remedy}. If the bath is not water, give scan.water_speed."
        )
    elif stated and abs(speed - stated) > _SPEED_ERROR:
        yield (
            f"The water speed is given as {stated:.1f} m/s, but the direct waves travel at "
            f"{speed:.1f}, and the image rests on that. Correct scan.water_speed; or, if it is "
            f"right, the sampling rate or the array's size is not: {remedy}."
            + " If the object lies on nearly every path, give scan.water_shot."
            * lacks_shot
        )
    elif error > _SPEED_ERROR / 2:
        yield (
            f"The paths through water settle its speed only to {2 * error:.0f} m/s, and the whole "
            "image may be off by as much. Give scan.water_speed, scan.pulse or scan.water_shot."
        )
    if abs(survey.trend) > _TREND:
        yield (
            f"The latest direct waves are {abs(survey.trend):.1f} dB "
            f"{'stronger' if survey.trend > 0 else 'weaker'} than the first ones lead one to "
            "expect. The scanner probably applied a time gain: give scan.time_gain. Elements with "
            "a directivity other than a flat face's do the same: try invert.misfit: normalised."
        )
    if survey.has_other_pulse:
        yield (
            "The given pulse is not the one in the data, so an estimate took its place. It may "
            "lack the elements' response: give scan.impulse_response, or leave scan.pulse out."
        )
    if survey.carrier:
        yield (
            "The waves' phase and their envelopes travel at different speeds, so the carrier is "
            f"probably wrong, and every speed in the image with it. The data suggest about "
            f"{survey.carrier / 1e3:.4g} kHz: correct scan.carrier."
        )
    if survey.unused and (differences := list(_differences(survey.unused, prepared))):
        yield (
            "invert.processing.calibrate is off, but the direct waves show "
            f"{'; '.join(differences)}. Switch it on, or correct the scan."
        )
    if survey.is_water_shot_unused:
        yield (
            "The water shot holds no direct waves that match the array, so it was not used. "
            "Check that scan.water_shot has the scan's layout."
        )
    yield from _of_edges(prepared)


def _differences(found: Instrument, prepared: CalibratedScan) -> Iterator[str]:
    used, omega = prepared.instrument, 2 * np.pi * prepared.band.spectrum.centre
    if abs(found.water_speed - used.water_speed) > max(_SPEED_ERROR, 3 * found.speed_error):
        yield f"water at {found.water_speed:.0f} m/s, not {used.water_speed:.0f} (scan.water_speed)"
    delay = found.terms["delay"][0] * (not found.estimated)
    if abs(delay) > max(_UNEQUAL / omega, 3 * found.errors.get("delay", 0)):
        yield f"a pulse {1e6 * abs(delay):.2g} us {'later' if delay > 0 else 'earlier'} than given"
    gains, delays = found.terms["receiver_gains"], found.terms["receiver_delays"]
    if max(np.std(gains), omega * np.std(delays)) > _UNEQUAL:
        yield "elements of unequal gain or delay"


def _of_time_gain(prepared: CalibratedScan, agreement: "Agreement") -> Iterator[str]:
    left = agreement.beyond_noise(agreement.residual)
    if prepared.survey.found_time_gain and left > _LEAST_MISFIT:
        yield (
            "The scanner applied a time gain, which the noise shows only roughly: the image leaves "
            f"{100 * left:.0f} % of the data unexplained. Give scan.time_gain."
        )


def _of_edges(prepared: CalibratedScan) -> Iterator[str]:
    """An estimate that ends at the edge of its search is no estimate."""
    instrument, frequency = prepared.instrument, prepared.band.spectrum.centre
    faces = [getattr(instrument.array, f"{role}_aperture") for role in ROLES]
    size = max((face.size[0] for face in faces if face), default=0.0)
    largest = min(SIZES[-1] * instrument.water_speed / frequency, instrument.nominal.size / 5)
    if size > 0.8 * largest and not prepared.survey.has_stated_size:
        yield (
            f"The elements' size, {1e3 * size:.3g} mm, is at the edge of its search, so it is "
            "probably wrong. Give scan.element."
        )
    late = np.abs(instrument.terms["receiver_delays"]) * frequency > 0.9 * REACH
    late &= prepared.usable.any(axis=0)
    if late.any():
        yield (
            f"The delays of {late.sum()} receivers, from number {late.argmax()} on, are at the "
            "edge of their search. Check their positions and their order in scan.positions."
        )


def _of_direct_waves(prepared: CalibratedScan) -> Iterator[str]:
    mismatch = prepared.survey.mismatch
    if mismatch is None or mismatch < _POOR_DIRECT_WAVES:
        return
    seen = (
        f"The direct waves differ from waves in water by {100 * mismatch:.0f} %"
        if np.isfinite(mismatch)
        else "The record holds no direct waves that match waves in water, so the scan is used "
        "uncalibrated"
    )
    yield (
        f"{seen}. Check the positions, their order, scan.axes and scan.sampling_rate. If the "
        f"object lies on nearly every path, give scan.water_shot.{prepared.survey.suspects}"
    )


def _of_coverage(prepared: CalibratedScan) -> Iterator[str]:
    source, usable = prepared.source, prepared.usable
    if isinstance(prepared.instrument.pulses, Waveforms):
        clearance, time = source.paths.clearance, source.record.time
        through = usable & (clearance <= np.quantile(clearance[usable], 0.15))
        first, last = (t[through] for t in source.direct_waves(prepared.instrument, 0.1))
        if np.mean(last > time.end) > _CUT_SHARE:
            yield (
                f"The record is too short: it ends at {1e6 * time.end:.1f} us, but the waves that "
                f"cross the object last until {1e6 * last.max():.1f} us. Record for longer, or "
                "check scan.start and scan.sampling_rate."
            )
        if np.mean(first < time.start) > _CUT_SHARE:
            yield (
                f"The record starts too late: at {1e6 * time.start:.1f} us, but the waves that "
                f"cross the object arrive from {1e6 * first.min():.1f} us. Start it earlier, or "
                "check scan.start."
            )

    if is_level(prepared):
        yield (
            "Every wave stays at its own height, so the image is blurred in height, over up to "
            f"{1e3 * beam_thickness(prepared):.0f} mm. Skin that slopes, and other layers that are "
            "thin in height, come out too faint. Only paths between the heights would mend that."
        )
    unseen = unseen_share(prepared, prepared.survey.centre[None])[0]
    if unseen > _UNSEEN_SHARE:
        yield (
            f"No wave crosses the middle of the region at {100 * unseen:.0f} % of the angles. The "
            "image will be smeared along the paths that exist, and its contrast too low. Add "
            "views from other angles; or confine the object with invert.region, or give "
            "invert.start."
        )


def _of_bounds(
    image: Medium, water: float, bounds: dict[str, tuple[float, float]]
) -> Iterator[str]:
    region = np.ones(image.grid.shape, bool) if image.mask is None else image.mask
    contrast = np.abs(image.sound_speed - water) * region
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
                yield (
                    f"In {100 * share:.0f} % of the object, the {name.replace('_', ' ')} is at its "
                    f"{side} bound of {bound:.4g} {UNITS[name]}. Widen invert.bounds.{name}, if "
                    "the object can lie beyond it."
                )
    rim = region & ~binary_erosion(region, border_value=1)
    if (
        contrast.max() > 10
        and rim.any()
        and np.mean(contrast[rim] > 0.5 * np.quantile(contrast[inside], 0.8)) > 0.15
    ):
        yield (
            "The object reaches the edge of the region, so a part of it may lie outside and "
            "distort the rest. Widen invert.region."
        )


@dataclass(frozen=True)
class Agreement:
    """Of predicted with measured traces."""

    residual: float
    """The norm of their difference, over the measured ones'. Far traces count as near ones do."""
    noise: float
    """What of that the noise accounts for."""
    residual_of_water: float
    skipped: float
    """The share of traces that are over half a period off."""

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
    """For each trace that stands clear of the noise: whether it is over half a period off."""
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


def of_agreement(
    agreement: Agreement, suspects: str = "", model_error: float = 0.0
) -> Iterator[str]:
    """`model_error` is what a right image is known to leave of this scanner's data."""
    if agreement.skipped > _SKIPPED_SHARE:
        yield (
            f"Signs of cycle skipping: {100 * agreement.skipped:.0f} % of the predicted traces are "
            "over half a period off. Try `start: rays`, a coarser first level in invert.levels, "
            "or wider invert.bounds."
        )
    left, at_first = map(agreement.beyond_noise, (agreement.residual, agreement.residual_of_water))
    is_stuck = left > _STUCK_SHARE * at_first and at_first > max(
        _FAINTEST, 3 * agreement.noise, 1.3 * model_error
    )
    limit = max(min(_POOR_SHARE * at_first, _POOR_FIT), _LEAST_MISFIT, agreement.noise)
    if is_stuck or left > limit:
        yield (
            f"The fit is poor: beyond their noise, the image leaves {100 * left:.0f} % of the data "
            f"unexplained, where water leaves {100 * at_first:.0f} %. The cause may be skipped "
            "cycles, an object beyond invert.bounds or outside invert.region, too few evaluations "
            f"(invert.quality), or wrong positions.{suspects}"
        )
