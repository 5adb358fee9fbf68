"""A level's data, brought into the form of what its solver gives.

On the whole grid they get its error near the emitters. Inside a virtual ring, encoded shots are
matched without their direct waves. Then the gaps are filled.
"""

from collections.abc import Iterator

import numpy as np

from fwi.acoustics.simulation.job import TraceJob
from fwi.acoustics.simulation.near_field import near_field_errors
from fwi.acoustics.wave.solver import Setup
from fwi.backend.threads import thread_map
from fwi.core.medium import Medium
from fwi.core.traces import Additions
from fwi.parallel.workers import Workers
from fwi.ultrasound.observations import Observations
from fwi.ultrasound.plan import Plan


def predicted(
    medium: Medium, wanted: np.ndarray, plan: Plan, setup: Setup, workers: Workers
) -> Iterator[np.ndarray]:
    """Yield the solver's traces of these pairs, for each shot that has any."""
    workers.install(TraceJob(setup, medium, plan.data.sources, wanted), plan.layout)
    return workers.map(None, np.flatnonzero(wanted.any(axis=1)).tolist())


def fill_missing_traces(
    plan: Plan, setup: Setup, workers: Workers
) -> tuple[Observations, Observations]:
    """Return the measured data, which keep their direct waves and gaps, and those to be fitted."""
    data, grouping, usable = plan.data, plan.grouping, plan.data.usable
    live = usable if grouping is None or grouping.filled is None else grouping.filled
    solved = np.zeros_like(live) if grouping is None or grouping.solved is None else grouping.solved
    fills: Additions = {}
    if plan.ring:
        measured, fitted = (
            data,
            data.scattered(sum(plan.ring.leads(data.time))) if grouping else data,
        )
    else:
        watery = live & ~usable & ~solved
        band = data.passband
        near = near_field_errors(setup.scan, data.sources, data.time, band, plan.domain, watery)
        measured = fitted = data.plus(_of_pairs(near, usable))
        fills = _in_water(data, watery, _of_pairs(near, watery))
    if solved.any():
        start = plan.unknowns.image(plan.unknowns.start())
        shots = np.flatnonzero(solved.any(axis=1)).tolist()
        for shot, rows in zip(shots, predicted(start, solved, plan, setup, workers)):
            fills[shot] = np.flatnonzero(solved[shot]), rows
    return measured, fitted if live is usable else fitted.plus(fills, live)


def _of_pairs(additions: Additions, pairs: np.ndarray) -> Additions:
    return {s: (r[pairs[s, r]], rows[pairs[s, r]]) for s, (r, rows) in additions.items()}


def _in_water(data: Observations, pairs: np.ndarray, errors: Additions) -> Additions:
    """Return what the grid would give of these pairs, without a solve."""

    def fill(shot: int) -> tuple[np.ndarray, np.ndarray]:
        receivers = np.flatnonzero(pairs[shot])
        rows = data.direct(shot, receivers)
        if shot in errors:
            near, values = errors[shot]
            rows[np.searchsorted(receivers, near), : values.shape[1]] += values
        return receivers, rows

    shots = np.flatnonzero(pairs.any(axis=1)).tolist()
    return dict(zip(shots, thread_map(fill, shots)))
