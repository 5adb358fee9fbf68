"""How the waves' strength varies from path to path: the elements' size, and the spreading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.spatial import KDTree

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.backend.threads import thread_map
from fwi.calibration.fit import LEAST_SCORE, Fit, score_of
from fwi.calibration.instrument import ROLES, Instrument, delaying
from fwi.calibration.pairs import Pairs, energy_of
from fwi.core.aperture import Aperture
from fwi.core.arrays import centre_of, inward_normals
from fwi.core.scan import Scan

SIZES = np.geomspace(0.15, 5.0, 20)
"""The elements' sizes that are tried, in wavelengths."""
# Of the array's size.
_FOCI = 1 / np.linspace(0.5, 6, 12)
# In wavelengths: the heights that are tried, if flat elements leave more than `_CLOSE`.
_HEIGHTS, _CLOSE = (2, 3, 5, 8, 13, 20), 0.04
_SAMPLED_PATHS = {2: 500, 3: 250}
# A richer model must bring the error down to this share.
_GAIN = 0.8
_NUDGE = 0.03
# About so many sampled pairs err alike, and count as one measurement.
_ALIKE_PAIRS = 10


@dataclass(frozen=True, eq=False)
class Trial:
    instrument: Instrument
    score: float
    free_score: float
    """With a gain that may rise or fall with the time of arrival."""
    trend: float
    """That gain's change over the sampled paths, in dB."""


@dataclass(frozen=True, eq=False)
class _Judge:
    pairs: Pairs
    weights: np.ndarray

    def __call__(self, instrument: Instrument) -> Trial:
        pairs, weights = self.pairs, self.weights
        responses = instrument.responses(pairs.shot, pairs.receiver, pairs.frequencies)
        model = (responses * instrument.sent(pairs.shot, pairs.frequencies)).sum(axis=1)
        times = instrument.arrivals(pairs.shot, pairs.receiver).mean(axis=1)
        times = (times - np.average(times, weights=weights)) / (np.ptp(times) + 1e-30)
        # The water's speed was fitted with another shape, and may have made up for that.
        for _ in range(3):
            model = self._filtered(model, instrument, weights)
            weights = self._robust(model)
            phases = np.angle((model * pairs.spectra.conj()).sum(axis=1))
            share = weights * times / (np.abs(phases) + np.median(np.abs(phases)) + 1e-9)
            late = share @ phases / (share @ times + 1e-30) * times / pairs.omega
            model = model * delaying(late, pairs.frequencies)
        plain = self._filtered(model, instrument, weights)
        free, slope = plain, 0.0
        for _ in range(3):
            nepers = np.clip(0.5 * np.log(pairs.energy / (energy_of(free) + 1e-300)), -1, 1)
            centred = times - np.average(times, weights=weights)
            change = (weights * centred) @ nepers / (weights @ centred**2 + 1e-30)
            free = self._filtered(free * np.exp(change * centred)[:, None], instrument, weights)
            weights, slope = self._robust(free), slope + change
        scores = (score_of(pairs.errors(m), pairs, self.weights) for m in (plain, free))
        return Trial(instrument, next(scores), next(scores), 20 / np.log(10) * slope)

    def _robust(self, model: np.ndarray) -> np.ndarray:
        """The weights with which least squares lower the score. The object's paths get little."""
        errors = self.pairs.errors(model)
        return self.weights / (errors**2 + np.median(errors) ** 2 + 1e-12)

    def _filtered(
        self, model: np.ndarray, instrument: Instrument, weights: np.ndarray
    ) -> np.ndarray:
        """An estimated pulse may change at will. A given one may only be scaled and shifted."""
        pairs = self.pairs
        share = weights / np.maximum(pairs.energy, energy_of(model) / 4)
        cross, power = share @ (model.conj() * pairs.spectra), share @ np.abs(model) ** 2
        if instrument.estimated:
            return model * cross / (power + 1e-9 * power.max() + 1e-300)
        basis = np.array([np.ones(len(power)), 2j * np.pi * pairs.frequencies / pairs.omega])
        normal = ((basis.conj() * power) @ basis.T).real
        return model * (np.linalg.lstsq(normal, (basis.conj() @ cross).real)[0] @ basis)


def best_shape(found: Fit, spreadings: list[int], size_is_given: bool) -> Trial:
    """The simplest of the models that explain the amplitudes about equally well."""
    instrument, weights = found.instrument, found.in_water
    # The wrong shape also bends the phases, so that `in_water` may be too strict.
    if (clearance := found.pairs.clearance) is not None:
        weights = np.maximum(weights, 0.5 * (clearance > 0.6 * np.quantile(clearance, 0.95)))
    nominal, used = instrument.nominal, np.flatnonzero(weights > 0.3 * weights.max())
    most = _SAMPLED_PATHS[nominal.ndim] // nominal.firing.emitters.shape[1]
    used = used[evenly_spaced_indices(len(used), max(most, 30))]
    judge = _Judge(found.pairs.subset(used), weights[used])
    wavelength = 2 * np.pi * instrument.water_speed / found.pairs.omega

    def trial(spreading: int, apertures: dict[str, Any]) -> Trial:
        # A line source's wave is an eighth of a period behind a point's.
        turned = instrument.terms["delay"] + (spreading - instrument.spreading) * np.pi / (
            4 * found.pairs.omega
        ) * (not instrument.estimated)
        changed = replace(instrument, nominal=replace(nominal, **apertures), spreading=spreading)
        return judge(changed.with_terms(delay=turned))

    if size_is_given:
        shapes = _given_shapes(nominal)
        given = [(trial(n, s), float(n != nominal.ndim)) for n in spreadings for s in shapes]
        if 3 in spreadings:
            given += [(trial(3, s), 0.5 + (nominal.ndim == 2)) for s in _focused(nominal)]
        return _chosen(given)

    def sized(size: float, normals: dict[str, np.ndarray]) -> dict[str, Any]:
        kind: Any = "line" if nominal.ndim == 2 else "disc"
        faces = {role: Aperture(kind, (float(size),), towards) for role, towards in normals.items()}
        return {f"{role}_aperture": faces.get(role) for role in ROLES}

    def searched(spreading: int, normals: dict[str, np.ndarray], sizes: np.ndarray) -> list[Trial]:
        coarse = thread_map(lambda size: trial(spreading, sized(size, normals)), sizes)
        best = []
        for key in ("score", "free_score"):
            index = int(np.argmin([getattr(t, key) for t in coarse]))
            ends = sizes[max(index - 1, 0)], sizes[min(index + 1, len(sizes) - 1)]
            size = minimize_scalar(
                lambda size, key=key: getattr(trial(spreading, sized(size, normals)), key),
                bounds=ends,
                options={"xatol": 0.004 * ends[0]},
            ).x
            best.append(trial(spreading, sized(size, normals)))
        return best

    trials, sizes = [], wavelength * SIZES[wavelength * SIZES < nominal.size / 5]
    points = [(trial(n, sized(0, {})), float(n != nominal.ndim)) for n in spreadings]
    if _GAIN * min(found.score for found, _ in points) < LEAST_SCORE:
        return _chosen(points)
    for spreading, (plain, other) in zip(spreadings, points):
        trials.append((plain, other))
        for normals in _facings(nominal) if len(sizes) > 1 else []:
            both = searched(spreading, normals, sizes)
            trials += [(found, other + 1) for found in both]
            face = both[0].instrument.nominal.emitter_aperture
            if face and both[0].score < _GAIN * trials[0][0].score:
                near = face.size[0] * np.geomspace(1, 2, 5)
                for role in ROLES:
                    alone = searched(spreading, {role: normals[role]}, near)
                    trials += [(found, other + 1.5) for found in alone]
    best = _chosen(trials)
    if nominal.ndim == 2 and 3 in spreadings and best.score > _CLOSE:
        tall = _tall(best, partial(trial, 3), wavelength)
        best = _chosen([*trials, (tall, 3.5)]) if tall else best
    chosen = {f"{r}_aperture": getattr(best.instrument.nominal, f"{r}_aperture") for r in ROLES}
    if not any(chosen.values()):
        return best

    def scaled(factor: float) -> float:
        faces = {
            n: f and replace(f, size=(factor * f.size[0], *f.size[1:])) for n, f in chosen.items()
        }
        return trial(best.instrument.spreading, faces).score

    # The score is the residuals' deviation, so its curvature gives the standard error.
    rise = np.log(scaled(1 - _NUDGE) * scaled(1 + _NUDGE) / best.score**2)
    size = max(face.size[0] for face in chosen.values() if face)
    error = float(size * _NUDGE / np.sqrt(max(rise * len(used) / _ALIKE_PAIRS, _NUDGE**2)))
    errors = best.instrument.errors | {"size": error}
    return replace(best, instrument=replace(best.instrument, errors=errors))


def _tall(flat: Trial, trial: Callable[[dict[str, Any]], Trial], wavelength: float) -> Trial | None:
    """The best tall, focused elements, if some fit better than these flat ones."""
    nominal = flat.instrument.nominal
    normals, size = _facings(nominal)[0], nominal.size

    def tried(values: Sequence[float]) -> Trial:
        width, height, bend = np.abs(values)
        sides = max(width, 0.01) * wavelength, float(np.clip(height, 1, 30)) * wavelength
        sides = min(sides[0], size / 5), min(sides[1], size / 2)
        focus = max(size / (bend + 0.01), 1.1 * sides[1])
        faces = {r: Aperture("rectangle", sides, normals[r], float(focus)) for r in ROLES}
        return trial({f"{role}_aperture": face for role, face in faces.items()})

    width = max((face.size[0] / wavelength for face in nominal.faces), default=0)
    starts = list(product([min(max(width, 0.3), 1)], _HEIGHTS, (0.5, 2, 3.5)))
    scores = [found.score for found in thread_map(tried, starts)]
    if min(scores) > flat.score:
        return None
    start = np.array(starts[np.argmin(scores)])
    simplex = [start, *(start + np.diag([0.3, 0.2 * start[1], 0.7]))]
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": np.inf, "maxfev": 80}
    return tried(minimize(lambda x: tried(x).score, start, method="Nelder-Mead", options=options).x)


def _chosen(trials: list[tuple[Trial, float]]) -> Trial:
    """Each comes with the number of things that it assumes."""
    plain, cost = min(trials, key=lambda t: t[0].score / _GAIN ** t[1])
    free, its_cost = min(trials, key=lambda t: t[0].free_score / _GAIN ** t[1])
    if free.free_score / _GAIN ** (its_cost + 1.5) < plain.score / _GAIN**cost:
        return free
    return replace(plain, trend=0.0)


def _given_shapes(scan: Scan) -> list[dict[str, Any]]:
    """Normals that point at the array's centre are a default, which flat arrays do not meet."""
    faces = {role: getattr(scan, f"{role}_aperture") for role in ROLES}
    shapes = [{f"{role}_aperture": face for role, face in faces.items()}]
    inward, *flat = _facings(scan)
    if all(face is None or np.allclose(face.normals, inward[role]) for role, face in faces.items()):
        shapes += [
            {
                f"{r}_aperture": face and replace(face, normals=normals[r])
                for r, face in faces.items()
            }
            for normals in flat
        ]
    return shapes


def _focused(scan: Scan) -> list[dict[str, Any]]:
    """Files state the height of tall elements, but seldom their focus."""
    faces = {f"{role}_aperture": getattr(scan, f"{role}_aperture") for role in ROLES}
    flat = {name: face for name, face in faces.items() if face and face.is_tall and not face.focus}
    return [
        {name: replace(face, focus=float(focus)) for name, face in flat.items()}
        for focus in scan.size * _FOCI
        if flat and all(focus > face.size[1] for face in flat.values())
    ]


def _facings(scan: Scan) -> list[dict[str, np.ndarray]]:
    """Elements face the array's centre, or stand at right angles to the surface that they form."""
    places = {role: getattr(scan, f"{role}s") for role in ROLES}
    inward = {role: inward_normals(own, scan.elements) for role, own in places.items()}
    radii = [np.linalg.norm(own - centre_of(scan.elements), axis=1) for own in places.values()]
    if all(np.ptp(r) < 0.05 * r.mean() for r in radii):
        return [inward]
    return [inward, {role: _across(own, inward[role]) for role, own in places.items()}]


def _across(places: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """The normal of the flattest patch about each element: of its nearest neighbours, or of those
    beside it in the file, since the poses of an array that turns may cross."""
    count, ndim = places.shape
    size = 3 if ndim == 2 else 7
    if count < size:
        return fallback
    runs = np.clip(np.arange(count) - np.arange(size)[:, None], 0, count - size)
    patches = [*(runs[..., None] + np.arange(size)), KDTree(places).query(places, k=size)[1]]
    points = places[np.array(patches)]
    _, extents, axes = np.linalg.svd(points - points.mean(axis=2, keepdims=True), False)
    flatness = extents[..., -1] / (extents[..., -2] + 1e-30) + (extents[..., -2] < 1e-9)
    return axes[flatness.argmin(axis=0), np.arange(count), -1]
