"""The first look at a scan: which calibration it allows, or why it allows none."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.acoustics.signal.filters import envelope
from fwi.calibration.arrivals import Search
from fwi.calibration.calibration import (
    Calibration,
    Failure,
    Freedom,
    by_reference,
    calibrate,
    carried_over,
    scaled,
)
from fwi.calibration.corrections import RawData
from fwi.calibration.fit import Fit
from fwi.calibration.instrument import Instrument
from fwi.calibration.processing import Processing
from fwi.calibration.quality import Quality
from fwi.calibration.record import Record, given_pulses
from fwi.calibration.suspects import is_one_array, suspects
from fwi.core.firing import Waveforms
from fwi.core.grid import TimeAxis
from fwi.core.scan import Scan
from fwi.errors import InputError

# Direct waves that a fit misses by more than this did not cross water alone.
_TRUSTED_MISMATCH = 0.5
CLOSE_FIT = 0.03
# A water shot of spectra that the model misses by more than this only scales each view.
_UNMODELLED = 0.15
_SAME_PULSE = 0.95
_WRONG_CARRIER = 0.003
# Noise that rises by this factor by the middle of the record is amplified.
_CLEAR_GAIN = 1.25


@dataclass(frozen=True, eq=False)
class CalibrationDiagnostics:
    """What the first look at a scan found, beside the instrument."""

    dropped: dict[str, int]
    centre: np.ndarray
    """Where the object is likely to be."""
    stated_speed: float | None
    has_stated_size: bool
    suspects: str
    is_calibrated: bool = False
    has_other_pulse: bool = False
    """Whether the data's pulse is unlike the given one."""
    error: float | None = None
    """How far the direct waves are from the model; None if it was not fitted."""
    mismatch: float | None = None
    """The same, less the noise."""
    floor: float | None = None
    """The same residual as in `error`, relative to the usual trace."""
    speed: float = 0.0
    speed_error: float = 0.0
    """The water's speed and its standard error, from the direct waves alone."""
    is_settled: bool = False
    """Whether every element has several paths that match water closely."""
    trend: float = 0.0
    """In dB: how much stronger than the model the latest direct waves are, against the first."""
    found_time_gain: bool = False
    water_shot_speed: float | None = None
    is_water_shot_unused: bool = False
    carrier: float | None = None
    """The one that the waves show, if it is not the stated one."""
    unused: Instrument | None = None
    """What the calibration would have found, if it is switched off."""
    deviation: float = 0.0
    """Of the usual direct wave from the model, in nepers and radians."""
    is_shared: bool = False
    """Whether the calibration is that of another slice."""
    model_error: float = 0.0
    """What that slice's image left of its data, beyond their noise."""


def surveyed(
    scan: Scan, search: Search, options: Processing, survey: CalibrationDiagnostics
) -> tuple[Instrument, RawData, CalibrationDiagnostics]:
    given, lines = given_pulses(scan), search.lines
    spreadings = {"auto": sorted({scan.ndim, 3}), "2d": [2], "3d": [3]}[options.spreading]
    freedom = Freedom(tuple(spreadings), options.refine_positions, scan.water_speed is not None)
    source = RawData(search.record, search.usable, search.paths, 1.2, lines)
    water = water_search(scan, search)
    found: Calibration | Failure = Failure()
    if not options.calibrate:
        if given is None and lines is None:
            raise InputError("the scan has no pulse, and invert.processing.calibrate is off")
        if isinstance(found := calibrate(search, given, freedom), Calibration):
            survey = replace(survey, unused=found.fit.instrument)
        if given is None:
            return _referred(source, water or search, survey)
        return (
            scaled(search, Instrument.ideal(search.nominal, given, spreadings[0])),
            source,
            survey,
        )

    if water:
        found, water = _fitted(water, given, freedom)
    if lines is not None and water and _mismatch(found) > _UNMODELLED:
        return _referred(source, water, survey)
    if water and isinstance(found, Calibration):
        search = replace(search, record=replace(search.record, gain=water.record.gain))
        instrument = carried_over(found.fit.instrument, found.fit.deviation, search)
        if instrument is not found.fit.instrument and freedom.speed_is_given:
            # The given speed is the scan's, and so not the water shot's.
            free = calibrate(water, given, replace(freedom, speed_is_given=False))
            found = free if isinstance(free, Calibration) else found
            instrument = carried_over(found.fit.instrument, found.fit.deviation, search)
        survey = replace(survey, water_shot_speed=found.fit.instrument.water_speed)
        if instrument is found.fit.instrument and _has_systematic_error(found):
            source = replace(source, water=water.record, usable=source.usable & water.usable)
    else:
        found, search = _fitted(search, given, freedom)
        survey = replace(survey, is_water_shot_unused=water is not None)
        if isinstance(found, Failure):
            _refuse(scan, found, given)
            assert given is not None
            ideal = Instrument.ideal(search.nominal, given, spreadings[0])
            return scaled(search, ideal), source, replace(survey, mismatch=np.inf)
        instrument = found.fit.instrument
    survey = replace(
        survey,
        is_calibrated=True,
        has_other_pulse=bool(given and _is_unlike(given, instrument)),
        error=found.fit.error,
        mismatch=found.fit.mismatch,
        floor=found.fit.floor,
        deviation=found.fit.deviation,
        speed=instrument.water_speed,
        speed_error=instrument.speed_error,
        is_settled=found.fit.is_settled,
        trend=found.trend,
        found_time_gain=scan.time_gain is None and search.record.gain is not None,
        carrier=scan.carrier and _other_carrier(found.fit, scan.carrier),
    )
    return instrument, replace(source, record=search.record), survey


def _other_carrier(fit: Fit, stated: float) -> float | None:
    """A wrong carrier turns the phase in proportion to time, but leaves the envelopes."""
    slowness, error = fit.dispersion
    share = slowness * fit.instrument.water_speed
    if abs(slowness) < 6 * error or abs(share) < _WRONG_CARRIER:
        return None
    return stated - share * fit.pairs.omega / (2 * np.pi)


def _is_unlike(given: Waveforms, instrument: Instrument) -> bool:
    found = instrument.pulses
    if not (instrument.estimated and isinstance(found, Waveforms)):
        return False
    count = int(given.time.duration / found.time.step) + 1
    one, other = given.on(TimeAxis(given.time.start, found.time.step, count))[0], found.values[0]
    peak = envelope(np.correlate(one, other, "full")).max()
    return bool(peak < _SAME_PULSE * np.linalg.norm(one) * np.linalg.norm(other))


def _referred(
    source: RawData, search: Search, survey: CalibrationDiagnostics
) -> tuple[Instrument, RawData, CalibrationDiagnostics]:
    if not search.has_object:
        source = replace(source, water=search.record, usable=source.usable & search.usable)
    return by_reference(replace(search, usable=source.usable)), source, survey


def water_search(scan: Scan, search: Search) -> Search | None:
    shot = scan.water_traces if scan.spectra is None else scan.water_spectra
    if shot is None:
        return None
    try:
        record = Record.of(scan, shot)
        usable = search.usable & Quality.of(record).usable
    except InputError as error:
        raise InputError(f"the water shot: {error}") from None
    return replace(search, record=record, usable=usable, has_object=False)


def _mismatch(found: Calibration | Failure) -> float:
    return found.fit.mismatch if isinstance(found, Calibration) else np.inf


def _has_systematic_error(found: Calibration) -> bool:
    """Whether the water shot tells more than the noise that subtracting it adds."""
    return found.fit.mismatch > max(CLOSE_FIT, 0.9 * found.fit.error)


def _fitted(
    search: Search, given: Waveforms | None, freedom: Freedom
) -> tuple[Calibration | Failure, Search]:
    """Also without the time gain that the noise suggests, if that fits better."""
    found = calibrate(search, given, freedom)
    if _mismatch(found) > _UNMODELLED and (search.lines is not None or search.record.carrier):
        other = replace(search, record=search.record.conjugated())
        if _mismatch(calibrate(other, given, freedom)) < 0.5 * min(
            _mismatch(found), _TRUSTED_MISMATCH
        ):
            raise InputError(
                "the data match waves in water only as their complex conjugates, so they have the "
                "other sign convention. Conjugate them: here a delay is exp(-i w t)"
            )
    gain = None if search.lines is not None else search.record.gain_of_noise()
    if gain is not None:
        other = replace(search, record=replace(search.record, gain=gain))
        better = calibrate(other, given, freedom)
        if isinstance(better, Calibration):
            is_explained = isinstance(found, Calibration) and abs(found.trend) >= 1
            is_better = abs(better.trend) < 1 and (
                is_explained or _error(better) < 0.9 * _error(found)
            )
            # Where all waves arrive at about one time, the fit can only fail to object.
            is_clear = gain[len(gain) // 2] > _CLEAR_GAIN * gain[0]
            if is_better or (is_clear and _error(better) < 1.3 * _error(found)):
                found, search = better, other
    is_poor = isinstance(found, Calibration) and found.fit.mismatch > _TRUSTED_MISMATCH
    return Failure() if is_poor else found, search


def _error(found: Calibration | Failure) -> float:
    return found.fit.error if isinstance(found, Calibration) else np.inf


def _refuse(scan: Scan, found: Calibration | Failure, given: Waveforms | None) -> None:
    """A scan can go on uncalibrated only if it has a pulse, and nothing speaks against it."""
    # Echoes sweep along a single array far faster than sound.
    if isinstance(found, Failure) and found.speed and not is_one_array(scan):
        factor = found.speed / scan.water
        raise InputError(
            f"the direct waves travel at {found.speed:.0f} m/s, {factor:.3g} times the water's "
            f"{scan.water:.0f}. The sampling rate, or the size of the array, is probably off by "
            "that factor: check scan.sampling_rate and scan.unit. If the bath is not water, give "
            "scan.water_speed"
        )
    if scan.spectra is not None:
        raise InputError(
            "the source's spectrum cannot be estimated, since the spectra match no waves in water. "
            "Check the positions, their unit and order, and the frequencies; or give "
            f"scan.water_shot.{suspects(scan)}"
        )
    if given is None:
        raise InputError(
            "the pulse cannot be estimated, since the record holds no whole direct waves that "
            "match waves in water. Check the positions, their unit and order, the axes, the "
            f"sampling rate and the record's length.{suspects(scan)}"
        )
