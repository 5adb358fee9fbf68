"""A level's measured traces beside those that an image predicts."""

from collections.abc import Iterable

import numpy as np

from fwi.calibration.refinement import Prediction
from fwi.core.traces import Comparison
from fwi.solve.encodings import Shot
from fwi.ultrasound.observations import Observations


def prediction_of(
    data: Observations,
    plain: Observations,
    chosen: np.ndarray,
    predicted: Iterable[np.ndarray],
    period: float,
    is_scattered: bool,
) -> Prediction:
    """`predicted` has the traces of the `chosen` pairs, for each shot that has any.

    `plain` is `data` without the near field's error. `is_scattered` says that the predicted
    traces lack the direct wave.
    """
    parts = []
    for member, rows in zip(np.flatnonzero(chosen.any(axis=1)).tolist(), predicted):
        shot, own = Shot.single(member), chosen[member, data.usable[member]]
        weights = data.weights(shot, data.time.count)
        weights = weights[own] if weights.ndim == 2 else weights
        in_water = data.direct(member, np.flatnonzero(chosen[member]))
        rows = rows + in_water if is_scattered else rows
        measured = data.traces.rows(member)[own]
        near = measured - plain.traces.rows(member)[own]
        four = measured, data.transformed(rows), data.transformed(in_water), near
        parts.append(np.array([weights * rows for rows in four], np.float32))
    values, (shots, receivers) = np.concatenate(parts, axis=1).astype(float), np.nonzero(chosen)
    noise = np.full(len(shots), data.noise)
    if data.lines is not None:
        real, imaginary = np.split(values, 2, axis=2)
        values = np.zeros((4, len(shots), len(data.lines)), complex)
        values[..., data.lines] = real + 1j * imaginary
    time = data.time if data.lines is None else None
    measured, image, in_water, near = values
    return Prediction(shots, receivers, measured, image, in_water, noise, time, period, near)


def shown(prediction: Prediction, frequencies: np.ndarray | None) -> Comparison:
    """The shot with the most traces, as the report draws it."""
    shot = int(np.bincount(prediction.shot).argmax())
    own = prediction.shot == shot
    kind = np.float32 if prediction.time else np.complex64
    measured, predicted = (v[own].astype(kind) for v in (prediction.measured, prediction.predicted))
    times = prediction.time.times if prediction.time else None
    return Comparison(measured, predicted, prediction.period, times, frequencies, shot)
