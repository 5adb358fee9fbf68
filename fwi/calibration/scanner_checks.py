"""Whether the scanner is what its scan says it is: the water, the pulse and the elements."""

from collections.abc import Iterator

import numpy as np

from fwi.calibration.alignment import REACH
from fwi.calibration.directivity import SIZES
from fwi.calibration.instrument import ROLES, Instrument
from fwi.calibration.preparation import CalibratedScan
from fwi.core.bath import WATER_SPEEDS
from fwi.core.findings import Finding, FindingKind

# In m/s: an error in the water's speed is one in the whole image.
_SPEED_ERROR = 3.0
_POOR_DIRECT_WAVES = 0.25
_UNEQUAL = 0.1  # nepers or radians
_TREND = 1.5  # dB


def of_instrument(prepared: CalibratedScan, speed_error: float) -> Iterator[Finding]:
    """Judge the fitted instrument, whose water's speed has this standard error in m/s."""
    yield from _of_water_speed(prepared, speed_error)
    yield from _of_signals(prepared)
    yield from _of_unused(prepared)
    yield from _of_edges(prepared)


IMPOSSIBLE_WATER_SPEED = FindingKind(
    "impossible_water_speed",
    message="The direct waves travel at {speed:.0f} m/s, which water cannot do, and every speed in "
    "the image is off by the same factor. The sampling rate or the array's size is probably wrong:",
    remedy="check scan.sampling_rate, and the positions and scan.unit. If the bath is not water, "
    "give scan.water_speed.",
    meaning="The estimated water speed is outside 1400 to 1570 m/s, and you gave none. A scan that "
    "is more than about 14 % off is refused.",
)
OTHER_WATER_SPEED = FindingKind(
    "other_water_speed",
    message="The water speed is given as {stated:.1f} m/s, but the direct waves travel at "
    "{speed:.1f}, and the image rests on that.",
    remedy="Correct scan.water_speed; or, if it is right, the sampling rate or the array's size is "
    "not: check scan.sampling_rate, and the positions and scan.unit.",
    meaning="The direct waves clearly differ from the given speed by over 3 m/s. The image uses "
    "their speed.",
)
UNCERTAIN_WATER_SPEED = FindingKind(
    "uncertain_water_speed",
    message="The paths through water settle its speed only to {error:.0f} m/s, and the whole image "
    "may be off by as much.",
    remedy="Give scan.water_speed, scan.pulse or scan.water_shot.",
    meaning="Twice the standard error of the water's speed is over 3 m/s, as with arrays that turn "
    "and have no given pulse.",
)
_GIVE_WATER_SHOT = "If the object lies on nearly every path, give scan.water_shot."


def _of_water_speed(prepared: CalibratedScan, error: float) -> Iterator[Finding]:
    speed, stated = prepared.instrument.water_speed, prepared.survey.stated_speed
    if stated is None and not WATER_SPEEDS[0] <= speed <= WATER_SPEEDS[1]:
        yield IMPOSSIBLE_WATER_SPEED(speed=speed)
    elif stated and abs(speed - stated) > _SPEED_ERROR:
        advice = _GIVE_WATER_SHOT if prepared.survey.water_shot_speed is None else ""
        yield OTHER_WATER_SPEED(stated=stated, speed=speed, also=advice)
    elif error > _SPEED_ERROR / 2:
        yield UNCERTAIN_WATER_SPEED(error=2 * error)


AMPLITUDE_TREND = FindingKind(
    "amplitude_trend",
    message="The latest direct waves are {trend:.1f} dB {stronger} than the first ones lead one to "
    "expect. The scanner probably applied a time gain:",
    remedy="give scan.time_gain. Elements with a directivity other than a flat face's do the same: "
    "try invert.misfit: normalised.",
    meaning="Late direct waves are over 1.5 dB stronger or weaker than expected, probably from "
    "time-gain compensation.",
)
OTHER_PULSE = FindingKind(
    "other_pulse",
    message="The given pulse is not the one in the data, so an estimate took its place. It may "
    "lack the elements' response:",
    remedy="give scan.impulse_response, or leave scan.pulse out.",
    meaning="An estimated pulse of another shape fits far better, and has replaced yours.",
)
WRONG_CARRIER = FindingKind(
    "wrong_carrier",
    message="The waves' phase and their envelopes travel at different speeds, so the carrier is "
    "probably wrong, and every speed in the image with it. The data suggest about "
    "{carrier:.4g} kHz:",
    remedy="correct scan.carrier.",
    meaning="In baseband traces the two speeds differ by over 0.3 %, so the carrier is probably "
    "wrong. The warning suggests a value.",
)


def _of_signals(prepared: CalibratedScan) -> Iterator[Finding]:
    survey = prepared.survey
    if abs(survey.trend) > _TREND:
        stronger = "stronger" if survey.trend > 0 else "weaker"
        yield AMPLITUDE_TREND(trend=abs(survey.trend), stronger=stronger)
    if survey.has_other_pulse:
        yield OTHER_PULSE()
    if survey.carrier:
        yield WRONG_CARRIER(carrier=survey.carrier / 1e3)


CALIBRATION_OFF = FindingKind(
    "calibration_off",
    message="invert.processing.calibrate is off, but the direct waves show {differences}.",
    remedy="Switch it on, or correct the scan.",
    meaning="The direct waves show another water speed, another time zero, or unequal elements.",
)
UNUSED_WATER_SHOT = FindingKind(
    "unused_water_shot",
    message="The water shot holds no direct waves that match the array, so it was not used.",
    remedy="Check that scan.water_shot has the scan's layout.",
    meaning="The water shot does not match the array.",
)


def _of_unused(prepared: CalibratedScan) -> Iterator[Finding]:
    survey = prepared.survey
    if survey.unused and (differences := list(_differences(survey.unused, prepared))):
        yield CALIBRATION_OFF(differences="; ".join(differences))
    if survey.is_water_shot_unused:
        yield UNUSED_WATER_SHOT()


def _differences(found: Instrument, prepared: CalibratedScan) -> Iterator[str]:
    """Say how an instrument that was fitted, but not used, differs from the one in use."""
    used, omega = prepared.instrument, 2 * np.pi * prepared.band.spectrum.centre
    if abs(found.water_speed - used.water_speed) > max(_SPEED_ERROR, 3 * found.speed_error):
        yield f"water at {found.water_speed:.0f} m/s, not {used.water_speed:.0f} (scan.water_speed)"
    delay = 0.0 if found.estimated else found.terms["delay"][0]
    if abs(delay) > max(_UNEQUAL / omega, 3 * found.errors.get("delay", 0)):
        yield f"a pulse {1e6 * abs(delay):.2g} us {'later' if delay > 0 else 'earlier'} than given"
    gains, delays = found.terms["receiver_gains"], found.terms["receiver_delays"]
    if max(np.std(gains), omega * np.std(delays)) > _UNEQUAL:
        yield "elements of unequal gain or delay"


ELEMENT_SIZE_AT_LIMIT = FindingKind(
    "element_size_at_limit",
    message="The elements' size, {size:.3g} mm, is at the edge of its search, so it is probably "
    "wrong.",
    remedy="Give scan.element.",
    meaning="The estimate is near the largest size that is tried.",
)
DELAYS_AT_LIMIT = FindingKind(
    "delays_at_limit",
    message="The delays of {count} receivers, from number {first} on, are at the edge of their "
    "search.",
    remedy="Check their positions and their order in scan.positions.",
    meaning="These delays are near the largest that is tried.",
)


def _of_edges(prepared: CalibratedScan) -> Iterator[Finding]:
    """An estimate that ends at the edge of its search is no estimate."""
    instrument, frequency = prepared.instrument, prepared.band.spectrum.centre
    faces = [getattr(instrument.array, f"{role}_aperture") for role in ROLES]
    size = max((face.size[0] for face in faces if face), default=0.0)
    largest = min(SIZES[-1] * instrument.water_speed / frequency, instrument.nominal.size / 5)
    if size > 0.8 * largest and not prepared.survey.has_stated_size:
        yield ELEMENT_SIZE_AT_LIMIT(size=1e3 * size)
    late = np.abs(instrument.terms["receiver_delays"]) * frequency > 0.9 * REACH
    late &= prepared.usable.any(axis=0)
    if late.any():
        yield DELAYS_AT_LIMIT(count=late.sum(), first=late.argmax())


_CHECK_ARRAY = (
    f"Check the positions, their order, scan.axes and scan.sampling_rate. {_GIVE_WATER_SHOT}"
)
POOR_DIRECT_WAVES = FindingKind(
    "poor_direct_waves",
    message="The direct waves differ from waves in water by {mismatch:.0f} %.",
    remedy=_CHECK_ARRAY,
    meaning="The scanner's model leaves over 25 % of the direct waves unexplained. The warning is "
    "withdrawn if the final image explains the data.",
)
NO_DIRECT_WAVES = FindingKind(
    "no_direct_waves",
    message="The record holds no direct waves that match waves in water, so the scan is used "
    "uncalibrated.",
    remedy=_CHECK_ARRAY,
    meaning="Nothing could be calibrated, so the scan is used as it is. Without a pulse it is "
    "refused.",
)


def of_direct_waves(prepared: CalibratedScan) -> Iterator[Finding]:
    """Judge how well the instrument explains the waves that have crossed water alone."""
    mismatch, suspects = prepared.survey.mismatch, prepared.survey.suspects
    if mismatch is None or mismatch < _POOR_DIRECT_WAVES:
        return
    if np.isfinite(mismatch):
        yield POOR_DIRECT_WAVES(mismatch=100 * mismatch, also=suspects)
    else:
        yield NO_DIRECT_WAVES(also=suspects)
