"""The instrument fitted again, to traces that the image so far predicts.

The image takes up what is smooth from element to element, and can explain nothing else. So every
path now counts, and the terms that the water's paths left open come out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

from fwi.calibration.alignment import SLIGHT, outlying
from fwi.calibration.calibration import first_priors, without_needless_terms
from fwi.calibration.directivity import best_shape
from fwi.calibration.fit import SHARED, Fit, compare, fit
from fwi.calibration.instrument import Instrument, delaying
from fwi.calibration.pairs import Pairs, energy_of
from fwi.calibration.preparation import CalibratedScan
from fwi.core.firing import Waveforms
from fwi.core.grid import TimeAxis

# Beside an image that is not yet right, elements must differ by this share of what it leaves.
_CLEAR_SPREAD = 0.5
_FEWEST = 30
# Direct waves that fit this closely have settled the pulse and the water for good.
_SETTLED = 0.02
OPEN_SPEED = 0.6
"""In m/s: a water speed with a larger error is refined."""
HIDDEN_SHARE = 0.35
"""This much of its error may stay, since the image can take it up."""
# An estimated pulse changes only on a level that reaches this share of its centre frequency, and
# only where the level's band has this share of its power.
_MAIN_BAND, _PULSE_FLOOR = 0.6, 0.02


@dataclass(frozen=True, eq=False)
class Prediction:
    """Some pairs' traces as one level sees them, each (pairs, samples); or else their spectra."""

    shot: np.ndarray
    receiver: np.ndarray
    measured: np.ndarray
    predicted: np.ndarray
    in_water: np.ndarray
    """What an image of water would predict."""
    noise: np.ndarray
    """The energy that noise adds to each measured trace."""
    time: TimeAxis | None
    period: float
    near_field: np.ndarray | float = 0.0
    """The grid's error near the emitters, which is in the measured and the predicted traces."""


def needs_refining(prepared: CalibratedScan) -> bool:
    """A water shot has every path in water, and a close fit leaves nothing to find."""
    survey, instrument = prepared.survey, prepared.instrument
    if survey.is_shared:
        return False
    if not survey.is_calibrated or survey.water_shot_speed is not None:
        return survey.speed_error > OPEN_SPEED
    has_terms = any(name not in (*SHARED, "size") for name in instrument.errors)
    is_open = survey.speed_error > OPEN_SPEED or (survey.mismatch or 0) > _SETTLED
    return is_open or (has_terms and not survey.is_settled)


def refined(prepared: CalibratedScan, prediction: Prediction, positions: bool) -> Instrument:
    instrument, survey = prepared.instrument, prepared.survey
    pairs, predicted, in_water = _spectra(prepared, prediction)
    shot, receiver, frequencies = pairs.shot, pairs.receiver, pairs.frequencies
    is_open = (survey.mismatch or 0) > _SETTLED and survey.water_shot_speed is None
    has_band = pairs.omega > _MAIN_BAND * 2 * np.pi * prepared.band.spectrum.centre
    if is_open and not (survey.has_stated_size or instrument.nominal.is_tall):
        instrument, predicted = _reshaped(instrument, pairs, predicted, in_water)
    sent, before = instrument.sent(shot, frequencies), instrument.arrivals(shot, receiver)
    power = np.abs(sent) ** 2
    unit = predicted[:, None] * sent.conj() / (power + 1e-10 * power.max()) / before.shape[1]

    def waves(change: Instrument) -> np.ndarray:
        later = instrument.plus(change).arrivals(shot, receiver) - before
        return unit * change.gains(shot, receiver)[:, None, None] * delaying(later, frequencies)

    start, is_single = instrument.unchanged(), instrument.nominal.firing.is_single
    widths, priors = first_priors(start, pairs, positions and is_single), {}
    if survey.water_shot_speed is None:
        priors = {n: w / 2 for n, w in widths.items() if n not in SHARED and "emitter" not in n}
        for _ in range(2):
            start = outlying(compare(start, pairs, waves(start), {}))
    # The image takes up part of an error in the water's speed and hides it, so the prior on that
    # is wide or else the speed stays. Time zero goes with it.
    shared = {
        "scale": is_open,
        "slowness": survey.speed_error > OPEN_SPEED,
        "delay": survey.water_shot_speed is None
        and (survey.speed_error > OPEN_SPEED or (is_open and not instrument.estimated)),
    }
    priors |= {n: widths[n] for n, free in shared.items() if free and n in instrument.errors}
    floor = _PULSE_FLOOR if is_open and has_band else None
    found = fit(start, pairs, waves, priors, 4, floor)
    found = without_needless_terms(found, _CLEAR_SPREAD, max(SLIGHT, 2 * found.deviation))
    change = fit(found.instrument, pairs, waves, found.priors, 2, floor).instrument
    result = instrument.plus(change)
    if "slowness" not in change.errors:
        return result
    # What still moves has not settled, whatever the fit's own error says.
    error = np.hypot(change.errors["slowness"], change.terms["slowness"][0])
    at_first = max(survey.speed_error, abs(result.water_speed - survey.speed) / 3)
    hidden = HIDDEN_SHARE * at_first / result.water_speed**2
    return replace(result, errors=result.errors | {"slowness": float(max(error, hidden))})


def _reshaped(
    instrument: Instrument, pairs: Pairs, predicted: np.ndarray, in_water: np.ndarray
) -> tuple[Instrument, np.ndarray]:
    """The elements' size, from the traces less what the image scatters; and the new prediction."""
    taken_out = "scale", "shot_gains", "receiver_gains", "receiver_delays"
    ideal = replace(
        instrument.without(*taken_out), estimated="common", spreading=instrument.nominal.ndim
    )
    direct = replace(pairs, spectra=pairs.spectra - predicted + in_water)
    found = Fit.of(ideal, direct, in_water, {})
    nominal = best_shape(found, [ideal.spreading], False).instrument.nominal
    if not (nominal.emitter_aperture or nominal.receiver_aperture):
        return instrument, predicted
    old, new = (
        replace(ideal, nominal=n).responses(pairs.shot, pairs.receiver, pairs.frequencies).sum(1)
        for n in (ideal.nominal, nominal)
    )
    power = np.abs(old) ** 2
    change = (new - old) * old.conj() / (power + 0.01 * power.max(axis=1, keepdims=True))
    return replace(instrument, nominal=nominal), predicted * (1 + change)


def _spectra(
    prepared: CalibratedScan, prediction: Prediction
) -> tuple[Pairs, np.ndarray, np.ndarray]:
    """The measured pairs, and the spectra that the image and that water predict."""
    three = np.array([prediction.measured, prediction.predicted, prediction.in_water])
    frequencies, noise = prepared.source.lines, prediction.noise
    if time := prediction.time:
        pulses = prepared.instrument.pulses
        assert isinstance(pulses, Waveforms)
        size = next_fast_len(max(time.count, int(pulses.time.duration / time.step)) + 8, real=True)
        three, frequencies = rfft(three, size)[..., 1:], rfftfreq(size, time.step)[1:]
        power = (np.abs(three[1]) ** 2).sum(axis=0)
        band = slice(*(np.flatnonzero(power > 1e-4 * power.max())[[0, -1]] + [0, 2]))
        three, frequencies, noise = three[..., band], frequencies[band], noise * size / 2
    assert frequencies is not None
    where = prediction.shot, prediction.receiver
    pairs = Pairs.of(prepared.scan, where, frequencies, three[0], noise)
    # A trace whose direct wave lies outside the record says little of its elements.
    strong = energy_of(three[1]) > 0.01 * np.median(energy_of(three[1]))
    if time:
        whole = ~np.logical_or(*prepared.source.cuts(prepared.instrument))[where]
        strong &= whole | (whole.sum() < _FEWEST)
    return pairs.subset(strong), three[1][strong], three[2][strong]
