"""Gauss-Newton's fit of the instrument to a sample of traces, with priors and error bars.

Gains and delays separate, since a wave is orthogonal to its own time derivative. Each kind of
term has a Gaussian prior about the ideal scanner. For the elements' terms its width is estimated
too (MacKay 1992), so that what the geometry cannot settle stays where the file has it. Pairs
that disagree with the rest, and pairs whose neighbours do, get no weight: they crossed the object.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import cg

from fwi.calibration.instrument import DELAYS, GAINS, Instrument, Lines
from fwi.calibration.pairs import Pairs, energy_of
from fwi.core.firing import Waveforms
from fwi.core.spectrum import falling_edge

Waves = Callable[[Instrument], np.ndarray]
"""An instrument's responses to an impulse, (pairs, emitters of a shot, frequencies)."""

Priors = dict[str, float]
"""The terms that are fitted, with the width of each one's prior in its own unit."""

SHARED = ("scale", "delay", "slowness")
"""The terms that are one number for the whole scan."""

# In radians and nepers: no scan is trusted to better than this, so that weights cannot collapse.
_LEAST_DEVIATION = 0.004
LEAST_SCORE = 0.005
"""Errors below this tell no model from another."""
# A pair's weight falls to zero at this many times the usual deviation.
_OUTLIER = 5.0
_LARGEST_DENSE = 1500
_ENOUGH_PAIRS = 6
_UNSEEN = 0.02


@dataclass(frozen=True, eq=False)
class Fit:
    """How an instrument's waves compare with the pairs. Each array has a value per pair."""

    instrument: Instrument
    pairs: Pairs
    model: np.ndarray
    """(pairs, frequencies)."""
    ratio: np.ndarray
    """The complex factor that takes the model nearest to the measurement."""
    weights: np.ndarray
    in_water: np.ndarray
    """Weights that go by the phase alone, and so favour no model of the amplitudes."""
    deviation: float
    """The usual size of log(ratio)."""
    priors: Priors

    @classmethod
    def of(cls, instrument: Instrument, pairs: Pairs, model: np.ndarray, priors: Priors) -> "Fit":
        energy = np.maximum(energy_of(model), 1e-300)
        ratio = (pairs.spectra * model.conj()).sum(axis=1) / energy
        # Noise moves a weak trace's ratio more.
        precision = 2 / (1 + np.median(energy[pairs.core]) / energy)
        off = np.log(np.where(ratio == 0, 1e-30, ratio)) * np.sqrt(precision)
        shape = np.sqrt(np.maximum(1 - np.abs(ratio) ** 2 * energy / pairs.energy, 0) * precision)
        usual = np.quantile(shape[pairs.core], 0.6) + 0.01
        precision = precision / (1 + (shape / (3 * usual)) ** 4)
        deviation, weights = _robust(np.abs(off), pairs)
        in_water = _robust(np.sqrt(2) * np.abs(off.imag), pairs)[1]
        return cls(
            instrument, pairs, model, ratio, weights * precision, in_water, deviation, priors
        )

    @property
    def errors(self) -> np.ndarray:
        return self.pairs.errors(self.model)

    @property
    def error(self) -> float:
        return float(np.median(self.errors[self.pairs.core]))

    @property
    def mismatch(self) -> float:
        """`error`, without what the noise accounts for."""
        beyond = self.errors**2 - self.pairs.noise / self.pairs.energy
        return float(np.sqrt(max(np.median(beyond[self.pairs.core]), 0)))

    @property
    def floor(self) -> float:
        """The same residual as in `error`, relative to the usual trace of the whole scan."""
        residuals = (self.errors**2 * self.pairs.energy)[self.pairs.core]
        return float(np.sqrt(np.median(residuals) / np.median(self.pairs.energy)))

    @property
    def dispersion(self) -> tuple[float, float]:
        """How much larger the slowness of the waves' envelopes is than that of their phase, and
        the standard error of that."""
        pairs, power = self.pairs, np.abs(self.model) ** 2 + 1e-300
        omegas = (
            2 * np.pi * (pairs.frequencies - (power @ pairs.frequencies / power.sum(1))[:, None])
        )
        cross = pairs.spectra * (self.model * (self.ratio + 1e-30)[:, None]).conj()
        lags = -(omegas * cross.imag).sum(1) / (omegas**2 * power).sum(1)
        lags /= np.abs(self.ratio) ** 2 + 1e-30
        weights = self.weights * (self.weights > 1e-3)
        lengths, lags = (
            v - np.average(v, weights=self.weights) for v in (pairs.lengths, lags * (weights > 0))
        )
        spread = weights @ lengths**2 + 1e-30
        slope = (weights * lengths) @ lags / spread
        left = np.average((lags - slope * lengths) ** 2, weights=self.weights)
        return float(slope), float(np.sqrt(left / spread))

    @property
    def is_settled(self) -> bool:
        """Whether each element has so many pairs that agree that nothing about it is left open."""
        ends = self.pairs.shot, self.pairs.receiver
        agreeing = min(np.bincount(end, self.weights)[end].min() for end in ends)
        return bool(agreeing > _ENOUGH_PAIRS)

    def score(self, weights: np.ndarray) -> float:
        return score_of(self.errors, self.pairs, weights)

    def scatter(self, weights: np.ndarray) -> float:
        """The typical phase between model and measurement."""
        squares = np.angle(self.ratio) ** 2 + _LEAST_DEVIATION**2
        return float(np.exp(0.5 * np.average(np.log(squares), weights=weights)))


def score_of(errors: np.ndarray, pairs: Pairs, weights: np.ndarray) -> float:
    """The geometric mean of the errors that noise does not account for. It compares models."""
    noise = np.minimum(pairs.noise / pairs.energy, 1)
    beyond = np.maximum(errors**2 - 0.7 * noise, 0.3 * noise) + LEAST_SCORE**2
    return float(np.exp(0.5 * np.average(np.log(beyond), weights=weights)))


def _robust(sizes: np.ndarray, pairs: Pairs) -> tuple[float, np.ndarray]:
    usual = float(np.hypot(np.median(sizes[pairs.core]), _LEAST_DEVIATION))
    if pairs.clearance is not None:
        sizes = np.maximum(sizes, 1.5 * np.median(sizes[pairs.neighbours], axis=1))
    return usual, np.clip(1 - (sizes / (_OUTLIER * usual)) ** 2, 0, 1) ** 2 + 1e-12


def in_water(pairs: Pairs) -> Waves:
    return lambda instrument: instrument.responses(pairs.shot, pairs.receiver, pairs.frequencies)


def compare(instrument: Instrument, pairs: Pairs, responses: np.ndarray, priors: Priors) -> Fit:
    model = (responses * instrument.sent(pairs.shot, pairs.frequencies)).sum(axis=1)
    return Fit.of(instrument, pairs, model, priors)


def fit(
    instrument: Instrument,
    pairs: Pairs,
    waves: Waves,
    priors: Priors,
    rounds: int,
    pulse_floor: float | None = 1e-6,
) -> Fit:
    """Estimated pulses are fitted too, where the responses have `pulse_floor` of their power."""
    responses = waves(instrument)
    found = compare(instrument, pairs, responses, priors)
    for _ in range(rounds):
        if instrument.estimated and pulse_floor is not None:
            instrument = with_pulses(found, responses, found.weights, pulse_floor)
            found = compare(instrument, pairs, responses, priors)
        paths = responses * instrument.sent(pairs.shot, pairs.frequencies)
        for names in (GAINS, DELAYS):
            if free := {name: priors[name] for name in names if name in priors}:
                instrument, widths = _step(instrument, found, paths, free)
                priors = priors | widths
        responses = waves(instrument)
        found = compare(instrument, pairs, responses, priors)
    return found


def with_pulses(found: Fit, responses: np.ndarray, weights: np.ndarray, floor: float) -> Instrument:
    """The pulses that explain the pairs best: one for all, or one for each emitter."""
    instrument, pairs = found.instrument, found.pairs
    pulses, total = instrument.pulses, responses.sum(axis=1)
    owner, count = np.zeros(len(pairs), int), 1
    if instrument.estimated == "each":
        owner, count = instrument.nominal.firing.emitters[pairs.shot, 0], len(pulses.values)
    share = weights / np.maximum(energy_of(found.model), pairs.energy / 4)
    summing = sparse.csr_array((share, (owner, np.arange(len(pairs)))), (count, len(pairs)))
    power = summing @ np.abs(total) ** 2
    power += floor * power.max(axis=1, keepdims=True) + 1e-6 * power.max(axis=0) + 1e-300
    change = summing @ (total.conj() * (pairs.spectra - found.model)) / power
    if isinstance(pulses, Lines):
        return replace(instrument, pulses=Lines(pulses.values + change))
    time, step = pulses.time, pairs.frequencies[1] - pairs.frequencies[0]
    added = 2 * step * (change @ np.exp(2j * np.pi * np.outer(pairs.frequencies, time.times))).real
    inside = np.minimum(time.times - time.start, time.end - time.times) * pairs.omega
    values = (pulses.values + added) * (1 - falling_edge(inside, 0, 2 * np.pi))
    return replace(instrument, pulses=Waveforms(time, values))


def _design(instrument: Instrument, pairs: Pairs, name: str) -> sparse.csr_array:
    """How each path's logarithmic gain, or its delay, changes with these terms."""
    nominal, array = instrument.nominal, instrument.array
    emitters = nominal.firing.emitters[pairs.shot]
    emitter, paths = emitters.ravel(), emitters.size
    shot, receiver = (np.repeat(index, emitters.shape[1]) for index in (pairs.shot, pairs.receiver))
    chords = array.receivers[receiver] - array.emitters[emitter]
    lengths = np.maximum(np.linalg.norm(chords, axis=1, keepdims=True), 1e-9)
    if name == "shifts":
        ends = instrument.sites[len(nominal.emitters) + receiver], instrument.sites[emitter]
        columns = np.hstack([nominal.ndim * end[:, None] + np.arange(nominal.ndim) for end in ends])
        values = np.hstack([chords, -chords]) / (lengths * array.water)
    else:
        owners = {"shot": shot, "emitter": emitter, "receiver": receiver}
        columns = owners.get(name.split("_")[0], np.zeros(paths, int))[:, None]
        values = lengths if name == "slowness" else np.ones((paths, 1))
    rows = np.repeat(np.arange(paths), columns.shape[1])
    shape = paths, len(instrument.terms[name])
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), shape)


def _step(
    instrument: Instrument, found: Fit, paths: np.ndarray, priors: Priors
) -> tuple[Instrument, Priors]:
    """One update of these terms, which are all gains or all delays, and of their priors."""
    pairs, weights, are_gains = found.pairs, found.weights, next(iter(priors)) in GAINS
    # Each kind of term sees the measurement as if the other kind were right already.
    size = np.maximum(np.abs(found.ratio), 1e-30)
    if are_gains:
        slopes, unit = paths, 1.0
        measured = (
            pairs.spectra * np.where(found.ratio.real > 0, found.ratio.conj() / size, 1)[:, None]
        )
    else:
        slopes, unit = paths * (-2j * np.pi * pairs.frequencies / pairs.omega), pairs.omega
        measured = pairs.spectra / size[:, None]
    norm = np.maximum(energy_of(slopes.sum(axis=1)), 1e-300)
    local = (slopes @ slopes.conj().transpose(0, 2, 1)).real / norm[:, None, None]
    pull = (slopes.conj() * (measured - found.model)[:, None]).real.sum(axis=2) / norm[:, None]

    design = unit * sparse.hstack([_design(instrument, pairs, name) for name in priors], "csr")
    every = np.arange(len(pairs) + 1)
    blocks = sparse.bsr_array((local * weights[:, None, None], every[:-1], every)).tocsr()
    normal, gradient = design.T @ (blocks @ design), design.T @ (pull * weights[:, None]).ravel()

    values = {name: instrument.terms[name] for name in priors}
    now = {n: np.log(np.abs(v) + 1e-300) if are_gains else v for n, v in values.items()}
    # An element that is known to be far off is not pulled back with the rest.
    widths = np.concatenate([np.maximum(priors[n], 0.4 * np.abs(v)) for n, v in now.items()])
    current = np.concatenate([v * np.isfinite(priors[n]) for n, v in now.items()])
    variance = 0.7 * found.deviation**2
    stiffness = variance / widths**2 + 1e-9 * normal.diagonal()
    ends = np.cumsum([len(v) for v in values.values()])
    parts = {n: slice(end - len(v), end) for (n, v), end in zip(values.items(), ends.tolist())}
    # Nor is one with no pair in water: its rough term is the best that is known of it.
    for part in parts.values():
        current[part] *= normal.diagonal()[part] > _UNSEEN * np.median(normal.diagonal()[part])
    shared = [parts[name].start for name in priors if name in SHARED]
    change, inverse = _solve(normal, stiffness, gradient - variance / widths**2 * current, shared)

    left = (pull - (local @ (design @ change).reshape(*pull.shape, 1))[..., 0]).sum(axis=1)
    settled = np.clip(1 - stiffness * inverse, 0, 1)
    freedom = max(weights.sum() - settled.sum(), 0.1 * weights.sum())
    inflation = _inflation(left, found) * (weights @ left**2) / freedom / variance
    terms, errors, estimates = {}, dict(instrument.errors), {}
    for name, part in parts.items():
        step = change[part]
        if not are_gains:
            terms[name] = values[name] + step
        else:
            # Only an emitter that fires with others can find its polarity here.
            terms[name] = values[name] * np.clip(1 + step, -2 if "emitter" in name else 0.5, 2)
        seen = normal.diagonal()[part] > 0
        own = inverse[part] if name in SHARED else 1 / (normal.diagonal() + stiffness)[part]
        spread = variance * (inverse[part] + own * settled[part] * max(inflation - 1, 0))
        errors[name] = float(np.sqrt(np.median(spread[seen]))) if seen.any() else priors[name]
        if name not in SHARED:
            usual = np.clip(current[part] + step, -3 * priors[name], 3 * priors[name])
            estimates[name] = float(np.sqrt(usual @ usual / (settled[part].sum() + 1e-3)) + 1e-30)
    return replace(instrument, terms=instrument.terms | terms, errors=errors), estimates


def _inflation(left: np.ndarray, found: Fit) -> float:
    """Neighbouring pairs that err alike are fewer independent measurements than they seem."""
    weighted = left * np.sqrt(found.weights)
    alike = weighted @ weighted[found.pairs.neighbours[:, 0]] / (weighted @ weighted + 1e-300)
    alike = float(np.clip(alike, 0, 0.8))
    return ((1 + alike) / (1 - alike)) ** 2


def _solve(
    normal: sparse.sparray, stiffness: np.ndarray, gradient: np.ndarray, exact: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The update, and the inverse's diagonal: on a large system, only roughly but at `exact`."""
    scale = 1 / np.sqrt(normal.diagonal() + stiffness + 1e-300)
    scaling = sparse.diags_array(scale)
    matrix = scaling @ (normal + sparse.diags_array(stiffness + 1e-300)) @ scaling
    count = len(scale)
    if count <= _LARGEST_DENSE:
        inverse = cho_solve(cho_factor(matrix.toarray() + 1e-10 * np.eye(count)), np.eye(count))
        return scale * (inverse @ (scale * gradient)), scale**2 * np.diag(inverse)
    matrix, diagonal = matrix.tocsr(), np.ones(count)
    for index in exact:
        diagonal[index] = cg(matrix, np.eye(1, count, index)[0], rtol=1e-4, maxiter=500)[0][index]
    return scale * cg(matrix, scale * gradient, rtol=1e-6, maxiter=1000)[0], scale**2 * diagonal
