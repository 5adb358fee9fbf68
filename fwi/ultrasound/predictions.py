"""A level's measured traces beside those that an image predicts."""

from collections.abc import Iterable

import numpy as np

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.acoustics.wave.solver import Setup
from fwi.calibration.pairs import MOST_PAIRS, drawn
from fwi.calibration.refinement import Prediction
from fwi.core.medium import Medium
from fwi.core.traces import Comparison
from fwi.parallel.workers import Workers
from fwi.solve.encodings import Shot
from fwi.ultrasound.matching import predicted
from fwi.ultrasound.observations import Observations
from fwi.ultrasound.plan import Plan

_MOST_COMPARED = 4e6  # values


def predict(
    plan: Plan, setup: Setup, data: Observations, medium: Medium, most: int, workers: Workers
) -> Prediction:
    """Predict at most so many of the data's shots, from all over the scan."""
    shots = data.live[evenly_spaced_indices(len(data.live), most)]
    sampled = np.zeros_like(data.usable)
    sampled[shots] = data.usable[shots]
    values = data.traces.shape[2] * setup.scan.firing.emitters.shape[1]
    chosen = drawn(setup.scan, sampled, min(MOST_PAIRS, _MOST_COMPARED / values))
    traces = predicted(medium, chosen, plan, setup, workers)
    period = 1 / plan.unknowns.frequency
    return _prediction_of(data, plan.data, chosen, traces, period, bool(setup.redatuming))


def _prediction_of(
    data: Observations,
    plain: Observations,
    chosen: np.ndarray,
    traces: Iterable[np.ndarray],
    period: float,
    is_scattered: bool,
) -> Prediction:
    """Pair the data with the predicted `traces` of the `chosen` pairs, which come shot by shot.

    `plain` is `data` without the near field's error. `is_scattered` says that the predicted
    traces lack the direct wave.
    """
    parts = []
    for member, rows in zip(np.flatnonzero(chosen.any(axis=1)).tolist(), traces):
        shot, own = Shot.single(member), chosen[member, data.usable[member]]
        weights = data.weights(shot, data.time.count)
        weights = weights[own] if weights.ndim == 2 else weights
        in_water = data.direct(member, np.flatnonzero(chosen[member]))
        rows = rows + in_water if is_scattered else rows
        measured = data.traces.rows(member)[own]
        near = measured - plain.traces.rows(member)[own]
        four = measured, data.readout(rows), data.readout(in_water), near
        parts.append(np.array([weights * rows for rows in four], np.float32))
    values, (shots, receivers) = np.concatenate(parts, axis=1).astype(float), np.nonzero(chosen)
    noise = np.full(len(shots), data.noise)
    (measured, image, in_water, near), time = data.for_calibration(values)
    return Prediction(shots, receivers, measured, image, in_water, noise, time, period, near)


def shown(prediction: Prediction, frequencies: np.ndarray | None) -> Comparison:
    """Return the shot with the most traces, as the report draws it."""
    shot = int(np.bincount(prediction.shot).argmax())
    own = prediction.shot == shot
    kind = np.float32 if prediction.time else np.complex64
    measured, predicted = (v[own].astype(kind) for v in (prediction.measured, prediction.predicted))
    times = prediction.time.times if prediction.time else None
    return Comparison(measured, predicted, prediction.period, times, frequencies, shot)
