"""The grid's error between elements that are only a few cells apart.

No grid holds a point source's singularity, so the direct wave at such a receiver is wrong by
some per cent. It is also the strongest wave in the scan, and would drown what the object
scatters. The error is local and lies in water, so a small simulation measures it, and it is
added to the data, where it cancels.
"""

from dataclasses import replace

import numpy as np

from fwi.backend.cpu import CpuDevice
from fwi.inversion.level_data import LevelData
from fwi.model.interpolation import HALF_WIDTH
from fwi.model.medium import Medium
from fwi.model.scan import Scan
from fwi.signal.filters import extent
from fwi.wave.clock import Clock
from fwi.wave.domain import Boundary, Domain
from fwi.wave.physics import Physics
from fwi.wave.solver import Setup, Solver
from fwi.wave.water import water_traces

_BOUNDARY = {2: Boundary(14, 8), 3: Boundary(7, 2)}

Corrections = dict[int, tuple[np.ndarray, np.ndarray]]
"""For each emitter, some receivers and what to add to the first samples of their traces."""


def near_field_errors(scan: Scan, data: LevelData, domain: Domain) -> Corrections:
    distances = scan.distances
    reach = HALF_WIDTH * domain.spacing
    near = data.usable & (distances < reach)
    # The closed form is for points.
    if scan.emitter_aperture or scan.receiver_aperture or not near.any():
        return {}
    end = extent(data.pulses, data.time, 2e-3)[1] + reach / scan.water
    time = replace(data.time, count=min(data.time.count, int((end - data.time.start) / data.time.step) + 2))
    corner = np.full(scan.ndim, reach)
    small = Domain.around((-corner, corner), domain.spacing, scan.water, scan.water, _BOUNDARY[scan.ndim])
    small = replace(domain, grid=small.grid, pml=small.pml)
    clock, water = Clock.between(time, small, *data.passband), Medium.water(small.grid, scan.water)

    corrections = {}
    for emitter in np.flatnonzero(near.any(axis=1)).tolist():
        receivers, pulse = np.flatnonzero(near[emitter]), data.pulses[emitter, : time.count]
        # Whole cells, so that each element keeps its place within its cell.
        shift = np.round(scan.emitters[emitter] / domain.spacing) * domain.spacing
        local = Scan(scan.emitters[[emitter]] - shift, scan.receivers[receivers] - shift)
        solver = Solver(CpuDevice(), Setup(small, Physics(), clock, local))
        solver.load(water)
        exact = water_traces(pulse, time, distances[emitter, receivers], scan.water, scan.ndim)
        corrections[emitter] = receivers, solver.run(pulse[None, None])[0] - exact
    return corrections
