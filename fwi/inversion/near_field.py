"""The grid's error between elements that are only a few cells apart.

No grid holds a point source's singularity, so the direct wave at such a receiver is wrong by
some per cent. It is also the strongest wave in the scan, and would drown what the object
scatters. The error is local and lies in water, so a small simulation measures it. An inversion
adds it to the data, where it cancels, and a simulation takes it from its traces.
"""

from dataclasses import replace

import numpy as np

from fwi.backend.cpu import CpuDevice
from fwi.model.grid import TimeAxis
from fwi.model.interpolation import HALF_WIDTH
from fwi.model.medium import Medium
from fwi.model.scan import Scan
from fwi.model.traces import Additions
from fwi.signal.filters import extent
from fwi.wave.clock import LEAD_STEPS, Clock
from fwi.wave.domain import Boundary, Domain
from fwi.wave.physics import Physics
from fwi.wave.solver import Setup, Solver
from fwi.wave.water import water_traces

_BOUNDARY = {2: Boundary(14, 8), 3: Boundary(7, 2)}
_TOUCHING = 0.05


def near_field_errors(
    scan: Scan, pulses: np.ndarray, time: TimeAxis, band: tuple[float, float], domain: Domain
) -> Additions:
    """The solver's direct waves less the true ones. `pulses` are (emitters, samples) on `time`."""
    distances, reach = scan.distances, HALF_WIDTH * domain.spacing
    # A receiver on its emitter has no true wave to compare with.
    near = (distances < reach) & (distances > _TOUCHING * domain.spacing)
    # The closed form is for points.
    if scan.emitter_aperture or scan.receiver_aperture or not near.any():
        return {}
    end = extent(pulses, time, 2e-3)[1] + reach / scan.water
    short = replace(time, count=min(time.count, int((end - time.start) / time.step) + 2))
    corner, boundary = np.full(scan.ndim, reach), _BOUNDARY[scan.ndim]
    anchor = np.array(domain.grid.origin) % domain.spacing
    small = Domain.around(
        (-corner, corner), domain.spacing, scan.water, scan.water, boundary, anchor=anchor.tolist()
    )
    small = replace(domain, grid=small.grid, pml=small.pml)
    clock, water = (
        Clock.between(short, small, *band, LEAD_STEPS),
        Medium.water(small.grid, scan.water),
    )

    errors = {}
    for emitter in np.flatnonzero(near.any(axis=1)).tolist():
        receivers, pulse = np.flatnonzero(near[emitter]), pulses[emitter]
        # Whole cells, so that each element keeps its place within its cell.
        shift = np.round(scan.emitters[emitter] / domain.spacing) * domain.spacing
        local = Scan(scan.emitters[[emitter]] - shift, scan.receivers[receivers] - shift)
        solver = Solver(CpuDevice(), Setup(small, Physics(), clock, local))
        solver.load(water)
        # On the whole axis, since on a short one a line source's tail would wrap around.
        exact = water_traces(pulse, time, distances[emitter, receivers], scan.water, scan.ndim)
        errors[emitter] = (
            receivers,
            solver.run(pulse[None, None, : short.count])[0] - exact[:, : short.count],
        )
    return errors
