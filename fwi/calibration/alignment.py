"""Errors too large for Gauss-Newton: polarities, and gains and delays far from the rest."""

import numpy as np

from fwi.calibration.fit import Fit
from fwi.calibration.instrument import Instrument, delaying
from fwi.calibration.pairs import energy_of

# Lags are searched this many periods either way.
REACH = 1.5
_LAGS = 97
# In nepers and in radians: what is left to Gauss-Newton.
_SMALL = 0.15
SLIGHT = 0.04
"""In the same units: an element that is off by less is not singled out."""
# A wave that is less like its model than this says nothing of its elements.
_LEAST_LIKENESS = 0.6
_SILENT = 0.2


def aligned(found: Fit) -> Instrument:
    """Each pair votes, by its correlation with the model, and each element takes the median."""
    pairs, instrument = found.pairs, found.instrument
    terms, energy = dict(instrument.terms), np.maximum(energy_of(found.model), 1e-300)
    lags = 2 * np.pi / pairs.omega * np.linspace(-REACH, REACH, _LAGS)
    alike = ((pairs.spectra * found.model.conj()) @ delaying(-lags, pairs.frequencies).T).real
    alike /= np.sqrt(pairs.energy * energy)[:, None]
    # Of two peaks that are equally high, as in a narrow band, the nearer is the more likely.
    leaning = 0.02 * np.abs(lags * pairs.omega / np.pi)
    sides = {"shot": pairs.shot, "receiver": pairs.receiver}
    votes = {side: pairs.clearest(element) | pairs.core for side, element in sides.items()}
    likely = np.abs(alike).max(axis=1) > _LEAST_LIKENESS

    upright = ((alike - leaning).max(axis=1) - (-alike - leaning).max(axis=1)) * likely
    signs = {side: np.ones(len(terms[f"{side}_gains"])) for side in sides}
    for side, other in [("shot", "receiver"), ("receiver", "shot")] * 8:
        said = upright * signs[other][sides[other]] * np.where(votes[side], 1, 0.05)
        signs[side] = np.where(np.bincount(sides[side], said, len(signs[side])) < 0, -1.0, 1.0)
    alike *= (signs["shot"][pairs.shot] * signs["receiver"][pairs.receiver])[:, None]
    for side in sides:
        usual = 1 if signs[side][np.unique(sides[side])].mean() >= 0 else -1
        unseen = np.bincount(sides[side], minlength=len(signs[side])) == 0
        terms[f"{side}_gains"] = terms[f"{side}_gains"] * np.where(unseen, 1, usual * signs[side])
        terms["scale"] = terms["scale"] * usual

    phases = pairs.omega * lags[(alike - leaning).argmax(axis=1)]
    nepers = 0.5 * np.log(pairs.energy / energy)
    for kind, values in (("delays", phases), ("gains", nepers)):
        common = np.median(values[pairs.core])
        left = values - common
        changes = {side: np.zeros(len(signs[side])) for side in sides}
        for side, element in [*sides.items()] * 3:
            left = left + changes[side][element]
            voting = votes[side] & likely
            known = terms[f"{side}_{kind}"]
            known = np.log(np.abs(known)) if kind == "gains" else known * pairs.omega
            changes[side] = _large(element, left, voting, voting & pairs.core, known)
            left = left - changes[side][element]
        for name, change in ({"": np.array([common])} | changes).items():
            if kind == "gains":
                key = f"{name}_gains" if name else "scale"
                terms[key] = terms[key] * np.exp(change)
            else:
                key = f"{name}_delays" if name else "delay"
                terms[key] = terms[key] + change / pairs.omega
    return instrument.with_terms(**terms)


def outlying(found: Fit) -> Instrument:
    """Where all pairs are predicted: mends the elements that the fit would take for outliers."""
    pairs, terms = found.pairs, dict(found.instrument.terms)
    ratio = found.ratio.copy()
    for side, element in (("receiver", pairs.receiver), ("shot", pairs.shot)):
        count, seen = len(terms[f"{side}_gains"]), np.unique(element)
        signs = np.where(_medians(element, np.cos(np.angle(ratio)), count) < -0.5, -1.0, 1.0)
        logs = np.log(signs[element] * ratio + 1e-30)
        changes = []
        for values in (logs.real, logs.imag):
            medians = _medians(element, values - np.median(values), count)
            within = np.median(np.abs(values - np.median(values) - medians[element]))
            least = max(SLIGHT, 4.5 * np.median(np.abs(medians[seen])), 1.5 * within)
            changes.append(np.where(np.abs(medians) > least, medians.clip(-1, 1), 0))
        terms[f"{side}_gains"] = terms[f"{side}_gains"] * signs * np.exp(changes[0])
        terms[f"{side}_delays"] = terms[f"{side}_delays"] - changes[1] / pairs.omega
        ratio /= (signs * np.exp(changes[0] + 1j * changes[1]))[element]
    return found.instrument.with_terms(**terms)


def silenced(found: Fit) -> Instrument:
    """With a gain of next to nothing for the elements whose traces hold no wave at all."""
    pairs, terms = found.pairs, {}
    for side, element in (("receiver", pairs.receiver), ("shot", pairs.shot)):
        gains = found.instrument.terms[f"{side}_gains"]
        share = np.abs(found.ratio) ** 2 * energy_of(found.model) / pairs.energy
        is_heard = np.bincount(element, np.abs(found.ratio) > _SILENT, len(gains)) > 0
        is_heard |= _medians(element, share, len(gains)) > _LEAST_LIKENESS**2
        is_heard |= np.bincount(element, minlength=len(gains)) < 3
        terms[f"{side}_gains"] = np.where(is_heard, gains, 1e-3)
    return found.instrument.with_terms(**terms)


def _large(
    element: np.ndarray, values: np.ndarray, voting: np.ndarray, core: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """Each element's median, if the elements differ much or it alone is far off; else zero.

    Only elements with paths that are surely in water are evidence of that, since the object
    delays and dims the others. `known` are the terms so far.
    """
    count = len(known)
    medians, trusted = _medians(element[voting], values[voting], count), np.unique(element[core])
    if not len(trusted):
        return np.zeros(count)
    usual = 1.5 * np.median(np.abs(medians[trusted]))
    within = 1.5 * np.median(np.abs(values - medians[element])[core])
    whole = (medians + known)[trusted]
    differ = max(usual, 1.5 * np.median(np.abs(whole - np.median(whole))))
    found = np.where(np.abs(medians) < 3 * differ, medians, 0) * (differ > _SMALL)
    far = trusted[np.abs(medians[trusted]) > max(3 * _SMALL, 3 * usual, 3 * within)]
    found[far] = medians[far]
    return found


def _medians(element: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    ordered = np.append(values[np.lexsort((values, element))], 0)
    sizes = np.bincount(element, minlength=count)
    first = np.cumsum(sizes) - sizes
    return (ordered[first + (sizes - 1) // 2] + ordered[first + sizes // 2]) / 2 * (sizes > 0)
