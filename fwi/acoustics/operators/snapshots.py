"""The wave field of one shot, as the frames of a movie."""

from typing import Any

import numpy as np

from fwi.acoustics.operators.points import Values
from fwi.acoustics.operators.simulator import Simulator
from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.core.grid import TimeAxis
from fwi.core.movie import Movie
from fwi.core.settings.units import parse_quantity
from fwi.errors import InputError
from fwi.parallel.resources import gigabytes
from fwi.solve.encodings import Shot

_FRAMES = 60


def movie_of(simulator: Simulator, values: Values, shot: int, times: Any) -> Movie:
    """Return the pressure at the samples nearest to `times`, or all through the record."""
    scan, domain = simulator.scan, simulator.discretisation.domain
    if scan.chosen(shot).ndim:
        raise InputError(f"shot must be one number, not {shot!r}")
    axis = scan.to_simulate().axis
    samples = evenly_spaced_indices(axis.count, _FRAMES) if times is None else _samples(times, axis)
    grid = domain.grid.grown_to([n - 2 * domain.pml for n in domain.grid.shape])
    if (need := 4.0 * len(samples) * grid.cells) > 0.5 * max(simulator.session.workers.memory()):
        raise InputError(f"{len(samples)} snapshots need {gigabytes(need)}: give fewer times")
    # The solver's axis may start before the record, so samples are counted from the end.
    wanted = samples - axis.count, (slice(domain.pml, -domain.pml),) * grid.ndim
    (frames,) = simulator.each("snapshots", values, [Shot.single(int(scan.chosen(shot)))], wanted)
    return Movie(grid, axis.times[samples], frames, simulator.space.image(values), scan.elements)


def _samples(times: Any, axis: TimeAxis) -> np.ndarray:
    try:
        seconds = np.array([parse_quantity(t, "time") for t in np.ravel(times).tolist()])
    except ValueError as error:
        raise InputError(f"times: {error}") from None
    samples = np.round((seconds - axis.start) / axis.step)
    if not (samples.size and samples.min() >= 0 and samples.max() < axis.count):
        raise InputError(f"times must lie in the record, from {axis.start:g} to {axis.end:g} s")
    return samples.astype(int)
