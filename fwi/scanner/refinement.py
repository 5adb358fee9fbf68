"""The instrument fitted again, to traces that the image so far predicts.

The image takes up what is smooth from element to element, and can explain nothing else. So every
path now counts, and the terms that the water's paths left open come out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len, rfft, rfftfreq

from fwi.model.firing import Waveforms
from fwi.model.grid import TimeAxis
from fwi.scanner.alignment import SLIGHT, outlying
from fwi.scanner.calibration import first_priors, without_needless_terms
from fwi.scanner.fit import SHARED, compare, fit
from fwi.scanner.instrument import Instrument, delaying
from fwi.scanner.pairs import Pairs, energy_of
from fwi.scanner.preparation import Prepared

# Beside an image that is not yet right, elements must differ by this share of what it leaves.
_CLEAR_SPREAD = 0.5
# Direct waves that fit this closely have settled the pulse and the water for good.
_SETTLED = 0.02
OPEN_SPEED = 1.0
"""In m/s: a water speed with a larger error is refined."""
HIDDEN_SHARE = 0.35
"""This much of its error may stay, since the image can take it up."""
# An estimated pulse changes only where the level's band has this share of its power.
_PULSE_FLOOR = 0.02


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


def needs_refining(prepared: Prepared) -> bool:
    """A water shot has every path in water, and a close fit leaves nothing to find."""
    survey, instrument = prepared.survey, prepared.instrument
    if not survey.is_calibrated or survey.water_shot_speed is not None:
        return False
    has_terms = any(name not in SHARED for name in instrument.errors)
    return (has_terms and not survey.is_settled) or (survey.mismatch or 0) > _SETTLED


def refined(prepared: Prepared, prediction: Prediction, positions: bool) -> Instrument:
    instrument, pairs, predicted = prepared.instrument, *_spectra(prepared, prediction)
    shot, receiver, frequencies = pairs.shot, pairs.receiver, pairs.frequencies
    sent, before = instrument.sent(shot, frequencies), instrument.arrivals(shot, receiver)
    power = np.abs(sent) ** 2
    unit = predicted[:, None] * sent.conj() / (power + 1e-10 * power.max()) / before.shape[1]

    def waves(change: Instrument) -> np.ndarray:
        later = instrument.plus(change).arrivals(shot, receiver) - before
        return unit * change.gains(shot, receiver)[:, None, None] * delaying(later, frequencies)

    start, is_single = instrument.unchanged(), instrument.nominal.firing.is_single
    widths = first_priors(start, pairs, positions and is_single)
    priors = {n: w / 2 for n, w in widths.items() if n not in SHARED and "emitter" not in n}
    is_open = (prepared.survey.mismatch or 0) > _SETTLED
    if is_open:
        priors |= {name: widths[name] for name in SHARED if name in instrument.errors}
    # The image takes up part of an error in the water's speed and hides it, so the prior on that
    # is wide or else the speed stays.
    if prepared.survey.speed_error < OPEN_SPEED:
        priors.pop("slowness", None)
    floor = _PULSE_FLOOR if is_open else None
    for _ in range(2):
        start = outlying(compare(start, pairs, waves(start), {}))
    found = fit(start, pairs, waves, priors, 4, floor)
    found = without_needless_terms(found, _CLEAR_SPREAD, max(SLIGHT, 2 * found.deviation))
    change = fit(found.instrument, pairs, waves, found.priors, 2, floor).instrument
    # What still moves has not settled, whatever the fit's own error says.
    result = instrument.plus(change)
    if "slowness" not in change.errors:
        return result
    error = np.hypot(change.errors["slowness"], change.terms["slowness"][0])
    hidden = HIDDEN_SHARE * prepared.survey.speed_error / result.water_speed**2
    return replace(result, errors=result.errors | {"slowness": float(max(error, hidden))})


def _spectra(prepared: Prepared, prediction: Prediction) -> tuple[Pairs, np.ndarray]:
    both, frequencies = np.array([prediction.measured, prediction.predicted]), prepared.source.lines
    if time := prediction.time:
        pulses = prepared.instrument.pulses
        assert isinstance(pulses, Waveforms)
        size = next_fast_len(max(time.count, int(pulses.time.duration / time.step)) + 8, real=True)
        both, frequencies = rfft(both, size)[..., 1:], rfftfreq(size, time.step)[1:]
        power = (np.abs(both[1]) ** 2).sum(axis=0)
        band = slice(*(np.flatnonzero(power > 1e-4 * power.max())[[0, -1]] + [0, 2]))
        both, frequencies = both[..., band], frequencies[band]
    assert frequencies is not None
    pairs = Pairs.of(prepared.scan, (prediction.shot, prediction.receiver), frequencies, both[0])
    # A trace whose direct wave lies outside the record says little of its elements.
    strong = energy_of(both[1]) > 0.01 * np.median(energy_of(both[1]))
    return pairs.subset(strong), both[1][strong]
