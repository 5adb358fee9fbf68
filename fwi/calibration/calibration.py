"""The first fit of the instrument, to direct waves that crossed only water.

Those are the water shot's, or else the paths of the scan itself that pass outside the object.
Whatever the scan states is kept unless the data clearly contradict it, and an element gets terms
of its own only if the elements clearly differ.
"""

from dataclasses import dataclass, replace

import numpy as np

from fwi.calibration.alignment import aligned, outlying, silenced
from fwi.calibration.arrivals import Gather, Search
from fwi.calibration.directivity import best_shape
from fwi.calibration.fit import SHARED, Fit, Priors, compare, fit, in_water, with_pulses
from fwi.calibration.instrument import GAINS, Instrument, Lines
from fwi.calibration.pairs import Pairs
from fwi.core.firing import Waveforms

SPEED_SEARCH = 0.87, 1.15
"""The water's speed is sought between these multiples of the stated or usual one."""
_WIDE_SEARCH = 0.2, 8.0
# Of the speed: how far water is from the usual, and from that of its own water shot.
_SPEED_PRIOR, _WARMING = 0.02, 0.005
_FEWEST_PAIRS = 12
# Traces moved back to their emitter are at least this alike, if they hold direct waves.
_ALIKE = 0.5
# A trace holds no direct wave below this share of the strong ones' peak. Echoes pass the first.
_FAINT_SHARES = 0.03, 0.3
# In nepers and radians: elements that differ by less are taken to be equal.
_LEAST_SPREAD = 0.015
# An element that is this far off keeps its term, even if the others are equal.
_FAR_OFF = 0.3
# Beside an unknown object, elements must differ by this many times what is left unexplained.
_CLEAR_SPREAD = 1.5
# A mismatch below this needs no richer model; and one is taken if it leaves this share at most.
_CLOSE, _GAIN = 0.015, 0.7
# Of the array's size: paths this near the centre show how a view lights the object.
_AIM = 0.015


@dataclass(frozen=True)
class Freedom:
    """What the fit may change."""

    spreadings: tuple[int, ...]
    positions: bool
    speed_is_given: bool


@dataclass(frozen=True, eq=False)
class Calibration:
    fit: Fit
    trend: float = 0.0
    """In dB: how much stronger than the model the latest direct waves are, against the first."""


@dataclass(frozen=True)
class Failure:
    """No direct waves were found in water."""

    speed: float | None = None
    """Where the traces do hold waves, but at a speed that water cannot have."""


def calibrate(search: Search, given: Waveforms | None, freedom: Freedom) -> Calibration | Failure:
    if search.usable.sum() < _FEWEST_PAIRS:
        return Failure()
    gather, speed, alike = _moveout(search)
    if alike < _ALIKE or not _is_within(speed / search.nominal.water, SPEED_SEARCH):
        ends = (share * search.nominal.water for share in _WIDE_SEARCH)
        elsewhere, more_alike = gather.best_speed(*ends)
        if more_alike > max(_ALIKE, alike) and not _is_within(
            elsewhere / search.nominal.water, SPEED_SEARCH
        ):
            is_inside = _is_within(elsewhere / search.nominal.water, _WIDE_SEARCH)
            return Failure(elsewhere if is_inside else None)

    best = _attempt(gather, speed, given, freedom)
    if given and (best is None or best.fit.mismatch > 3 * _CLOSE):
        estimated = _attempt(gather, speed, None, freedom)
        if best is None or (estimated and estimated.fit.mismatch < _GAIN**2 * best.fit.mismatch):
            best = estimated
    return best or Failure()


def carried_over(instrument: Instrument, deviation: float, search: Search) -> Instrument:
    """From a water shot or another slice, which it fitted with this deviation, to the scan itself.

    That may be warmer, louder or triggered apart.
    """
    gather = _moveout(search)[0]
    speed = gather.best_speed(0.97 * instrument.water_speed, 1.03 * instrument.water_speed)[0]
    timed, pairs = gather.direct_waves(instrument.without("shot_delays"))
    if len(pairs) < _FEWEST_PAIRS:
        return instrument
    ideal, direct = replace(instrument.unchanged(), estimated=None), in_water(pairs)

    def waves(change: Instrument) -> np.ndarray:
        return direct(instrument.plus(change))

    def warmed(speed: float) -> Instrument:
        return ideal.with_terms(slowness=np.array([1 / speed - 1 / instrument.water_speed]))

    free = {"scale": np.inf, "slowness": _WARMING / speed}
    same = compare(ideal, pairs, waves(ideal), {})
    louder = np.array([np.median(np.abs(same.ratio[pairs.core]))])
    starts = (start.with_terms(scale=louder) for start in (ideal, warmed(speed)))
    best = min((fit(start, pairs, waves, free, 5) for start in starts), key=lambda f: f.deviation)
    if best.deviation > 2 * deviation + _CLOSE:
        late = timed.terms["shot_delays"]
        late = np.where(late != 0, late - instrument.terms["shot_delays"], 0)
        start = warmed(speed).with_terms(shot_delays=late, scale=louder)
        start = aligned(compare(start, pairs, waves(start), {}))
        start = start.without("receiver_gains", "receiver_delays")
        more = {"delay": np.inf, "shot_gains": 0.1, "shot_delays": 0.3 / pairs.omega}
        shots = without_needless_terms(fit(start, pairs, waves, free | more, 6), _CLEAR_SPREAD)
        shots = fit(shots.instrument, pairs, waves, shots.priors, 2)
        best = shots if shots.deviation < _GAIN**2 * best.deviation else best
    is_same = same.scatter(best.weights) < 1.25 * best.scatter(best.weights)
    if is_same and same.deviation < 1.3 * best.deviation:
        return instrument
    result = instrument.plus(best.instrument)
    return replace(result, errors=result.errors | {"slowness": best.instrument.errors["slowness"]})


def by_reference(search: Search) -> Instrument:
    """Ideal elements, and each emitter's spectrum from the paths that say most about it.

    In a water shot those cross the object's place, since the elements are aimed there.
    """
    assert search.lines is not None
    nominal, is_single = search.nominal, search.nominal.firing.is_single
    ones = Lines(np.ones((len(nominal.emitters) if is_single else 1, len(search.lines)), complex))
    instrument = Instrument.ideal(nominal, ones, nominal.ndim)
    instrument = replace(instrument, estimated="each" if is_single else "common")
    pairs = Gather.of(search, 0.0).direct_waves(instrument)[1]
    weights, clearance = pairs.clearest(pairs.shot), search.paths.clearance
    if not search.has_object:
        least = np.where(search.usable, clearance, np.inf).min(axis=1)
        weights = clearance[pairs.shot, pairs.receiver] < least[pairs.shot] + _AIM * nominal.size
    responses = in_water(pairs)(instrument)
    instrument = replace(instrument, pulses=Lines(0 * ones.values))
    return with_pulses(compare(instrument, pairs, responses, {}), responses, weights * 1.0, 0.0)


def scaled(search: Search, instrument: Instrument) -> Instrument:
    """With the traces' scale and sign, and nothing else, taken from the direct waves."""
    gather = Gather.of(search, _FAINT_SHARES[0])
    pairs = gather.direct_waves(instrument)[1]
    if not len(pairs):
        return instrument
    found = compare(instrument, pairs, in_water(pairs)(instrument), {})
    sizes = np.sqrt(pairs.energy / np.maximum((np.abs(found.model) ** 2).sum(axis=1), 1e-300))
    size, sign = np.median(sizes[pairs.core]), np.median((found.ratio.real / sizes)[pairs.core])
    return instrument.with_terms(scale=np.array([-size if sign < -_ALIKE else size]))


def _is_within(share: float, ends: tuple[float, float]) -> bool:
    return 1.005 * ends[0] < share < 0.995 * ends[1]


def _moveout(search: Search) -> tuple[Gather, float, float]:
    tried = []
    for share in _FAINT_SHARES:
        gather = Gather.of(search, share)
        tried.append(
            (gather, *gather.best_speed(*(s * search.nominal.water for s in SPEED_SEARCH)))
        )
        if tried[-1][2] > 0.8:
            break
    return max(tried, key=lambda found: found[2])


def _attempt(
    gather: Gather, speed: float, given: Waveforms | None, freedom: Freedom
) -> Calibration | None:
    nominal = gather.search.nominal
    rough = replace(gather.first_instrument(speed, given), spreading=freedom.spreadings[0])
    instrument, pairs = gather.direct_waves(rough)
    if len(pairs) < _FEWEST_PAIRS:
        return None
    priors = first_priors(instrument, pairs, freedom.positions)
    found, trend, errors = _settled(instrument, pairs, priors), 0.0, {}

    size_is_given = bool(nominal.emitter_aperture or nominal.receiver_aperture)
    for _ in range(3):
        if found.mismatch < _CLOSE / 2 and not _has_other_shape(found.instrument, rough):
            break
        trial = best_shape(found, list(freedom.spreadings), size_is_given)
        trend = trial.trend
        errors = {n: e for n, e in trial.instrument.errors.items() if n == "size"}
        if not _has_other_shape(trial.instrument, found.instrument):
            break
        # What the elements' terms took up of the former shape's error must not linger.
        fresh = replace(
            instrument, nominal=trial.instrument.nominal, pulses=found.instrument.pulses
        )
        fresh = fresh.with_terms(**{name: trial.instrument.terms[name] for name in SHARED})
        found = _settled(replace(fresh, spreading=trial.instrument.spreading), pairs, priors)

    if found.instrument.estimated and nominal.firing.is_single and found.mismatch > 2 * _CLOSE:
        each = _with_own_pulses(found)
        # Pulses of their own also take up what the object does, so beside one they must gain more.
        gain = _GAIN ** (1 + gather.search.has_object)
        if each.score(each.weights) < gain * found.score(each.weights):
            found = each
    found = without_needless_terms(found, _CLEAR_SPREAD * gather.search.has_object)
    found = fit(found.instrument, pairs, in_water(pairs), found.priors, 3)
    found = _as_stated(found, freedom)
    instrument = replace(silenced(found), errors=found.instrument.errors | errors)
    return Calibration(replace(found, instrument=instrument), trend)


def first_priors(instrument: Instrument, pairs: Pairs, positions: bool) -> Priors:
    radian, water = 1 / pairs.omega, instrument.nominal.water
    priors = {"scale": np.inf, "delay": np.inf, "slowness": _SPEED_PRIOR / water}
    owners = ["shot", "receiver"] + ["emitter"] * (not instrument.nominal.firing.is_single)
    priors |= {f"{owner}_gains": 0.1 for owner in owners}
    priors |= {f"{owner}_delays": 0.1 * radian for owner in owners}
    return priors | ({"shifts": 0.1 * radian * water} if positions else {})


def _settled(instrument: Instrument, pairs: Pairs, priors: Priors) -> Fit:
    """The shared terms come first, so that the object's paths are known before elements move."""
    waves = in_water(pairs)
    responses = waves(instrument)
    found = compare(instrument, pairs, responses, priors)
    if instrument.estimated and not instrument.has("shot_delays"):
        start = aligned(found)
        responses = waves(start)
        found = compare(start, pairs, responses, priors)
        instrument = with_pulses(found, responses, pairs.core * 1.0, 1e-6)
        found = compare(instrument, pairs, responses, priors)
    shared = {name: priors[name] for name in SHARED}
    found = fit(aligned(found), pairs, waves, shared, 2)
    if pairs.clearance is not None:
        return fit(aligned(found), pairs, waves, priors, 6)
    found = fit(aligned(found), pairs, waves, priors, 3)
    return fit(outlying(found), pairs, waves, found.priors, 3)


def _has_other_shape(one: Instrument, other: Instrument) -> bool:
    for name in ("emitter_aperture", "receiver_aperture"):
        a, b = getattr(one.nominal, name), getattr(other.nominal, name)
        if (a is None) != (b is None) or (
            a and not (np.allclose(a.size, b.size, 0.01, 0) and np.allclose(a.normals, b.normals))
        ):
            return True
        if a and a.focus != b.focus:
            return True
    return one.spreading != other.spreading


def _with_own_pulses(found: Fit) -> Fit:
    instrument, pairs = found.instrument, found.pairs
    values = np.repeat(instrument.pulses.values, len(instrument.nominal.emitters), axis=0)
    instrument = replace(
        instrument, pulses=replace(instrument.pulses, values=values), estimated="each"
    )
    waves = in_water(pairs)
    clearest = pairs.clearest(pairs.shot) * 1.0
    instrument = with_pulses(
        replace(found, instrument=instrument), waves(instrument), clearest, 1e-6
    )
    return fit(instrument, pairs, waves, found.priors, 5)


def without_needless_terms(found: Fit, clear_spread: float, far_off: float = _FAR_OFF) -> Fit:
    """Drops the kinds of term by which the elements do not clearly differ."""
    instrument, priors = found.instrument, dict(found.priors)
    for name in [name for name in priors if name not in SHARED]:
        unit = 1.0 if name in GAINS else found.pairs.omega
        unit /= instrument.water_speed if name == "shifts" else 1
        if priors[name] * unit > max(_LEAST_SPREAD, clear_spread * found.deviation):
            continue
        del priors[name]
        values, ideal = instrument.terms[name], float(name in GAINS)
        far = np.abs(values - ideal) * unit > far_off
        if name == "shifts":
            far = np.repeat(
                far.reshape(-1, instrument.nominal.ndim).any(axis=1), instrument.nominal.ndim
            )
        kept = np.where(far, values, ideal)
        if name in GAINS:
            kept = np.where(np.abs(np.abs(kept) - 1) > far_off, kept, np.sign(kept))
        if far.any():
            instrument = instrument.with_terms(**{name: kept})
        else:
            instrument = instrument.without(name)
    return replace(found, instrument=instrument, priors=priors)


def _as_stated(free: Fit, freedom: Freedom) -> Fit:
    """With the given speed and time zero, as far as the data allow."""
    stated = ["slowness"] * freedom.speed_is_given + ["delay"] * (not free.instrument.estimated)
    pairs, terms, errors = free.pairs, free.instrument.terms, free.instrument.errors
    length = np.average(pairs.lengths, weights=free.weights)
    late = terms["delay"] + length * terms["slowness"]
    for names in [stated, *([name] for name in stated if len(stated) > 1)] if stated else []:
        if "delay" in names and abs(terms["delay"][0]) * pairs.omega > 2 * np.pi:
            continue
        # What one of the two gives up, the other takes.
        start = free.instrument.without(*names)
        if "delay" not in names:
            start = start.with_terms(delay=late)
        elif "slowness" not in names:
            start = start.with_terms(slowness=late / length)
        priors = {name: width for name, width in free.priors.items() if name not in names}
        found = fit(start, pairs, in_water(pairs), priors, 3)
        is_within_errors = all(abs(terms[name][0]) < 3 * errors[name] for name in names)
        limit = 2.5 if is_within_errors else 1.25
        if found.scatter(free.weights) < limit * free.scatter(free.weights):
            return found
    return free
