"""The grid's error between elements that are only a few cells apart.

No grid holds a point source's singularity, so the direct wave at such a receiver is wrong by
some per cent. It is also the strongest wave in the scan, and would drown what the object
scatters. The error is local and lies in water, so a small simulation measures it. An inversion
adds it to the data, where it cancels, and a simulation takes it from its traces.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from fwi.acoustics.signal.delays import shifted
from fwi.acoustics.signal.filters import extent
from fwi.acoustics.signal.shots import Sources
from fwi.acoustics.wave.clock import LEAD_STEPS, TimeDispersionTransform
from fwi.acoustics.wave.domain import Boundary, Domain
from fwi.acoustics.wave.physics import Physics
from fwi.acoustics.wave.solver import Setup, Solver
from fwi.acoustics.wave.water import near_limit, water_shot
from fwi.backend.cpu import CpuDevice
from fwi.backend.threads import thread_map
from fwi.core.grid import TimeAxis
from fwi.core.interpolation import HALF_WIDTH
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.core.traces import Additions

_BOUNDARY = {2: Boundary(14, 8), 3: Boundary(7, 2)}
_TOUCHING = 0.05
_FAINTEST = 1e-2


def touching(scan: Scan, domain: Domain) -> float:
    """A receiver within this distance of its emitter has no true wave to compare with."""
    return max(_TOUCHING * domain.spacing, near_limit(scan))


def near_field_errors(
    scan: Scan,
    sources: Sources,
    time: TimeAxis,
    band: tuple[float, float],
    domain: Domain,
    also: np.ndarray | None = None,
) -> Additions:
    """For each shot, the solver's direct waves less the closed form. `sources` are on `time`.

    Touching pairs are left out, but for those that are in `also`, which is (shots, receivers).
    """
    firing, errors, touched = scan.firing, {}, np.zeros(scan.distances.shape, bool)
    if also is not None:
        np.logical_or.at(touched, firing.emitters[:, 0], also)
    by_emitter = _of_emitters(scan, sources.pulses, time, band, domain, touched)
    for shot, emitters in enumerate(firing.emitters.tolist()):
        places = [place for place, emitter in enumerate(emitters) if emitter in by_emitter]
        if not places:
            continue
        receivers = np.unique(np.concatenate([by_emitter[emitters[p]][0] for p in places]))
        longest = by_emitter[emitters[places[0]]][1].shape[1]
        count = min(time.count, longest + int(np.ceil(firing.delays[shot].max() / time.step)))
        total = np.zeros((len(receivers), count))
        for place in places:
            near, rows = by_emitter[emitters[place]]
            rows, lag = np.pad(rows, [(0, 0), (0, count - longest)]), firing.delays[shot, place]
            rows = shifted(rows, lag / time.step) if lag else rows
            total[np.searchsorted(receivers, near)] += firing.weights[shot, place] * rows
        errors[shot] = receivers, total
    return errors


class NearField:
    """The same errors as filters on what the emitters send, so that the pulse may change.

    They hold within the band of the scan's own pulse.
    """

    def __init__(self, scan: Scan, band: tuple[float, float], domain: Domain) -> None:
        pulses, self._filters = scan.sent, {}
        self._size = next_fast_len(2 * scan.axis.count, real=True)
        for emitter, (near, rows) in _of_emitters(scan, pulses, scan.axis, band, domain).items():
            pulse = rfft(pulses[emitter % len(pulses)], self._size)
            power = np.abs(pulse) ** 2 + (_FAINTEST * np.abs(pulses).max()) ** 2
            self._filters[emitter] = near, rfft(rows, self._size) * pulse.conj() / power

    def subtract(self, sent: np.ndarray, traces: np.ndarray) -> None:
        """From one shot's traces, given what its emitters sent."""
        for emitter in self._filters.keys() & np.flatnonzero(sent.any(axis=1)).tolist():
            near, response = self._filters[emitter]
            errors = irfft(response * rfft(sent[emitter], self._size), self._size)
            traces[near] -= errors[:, : traces.shape[1]]

    def transposed(self, emitter: int, traces: np.ndarray) -> np.ndarray | float:
        if emitter not in self._filters:
            return 0.0
        near, response = self._filters[emitter]
        spectrum = (response.conj() * rfft(traces[near], self._size)).sum(axis=0)
        return -irfft(spectrum, self._size)[: traces.shape[1]]


def _of_emitters(
    scan: Scan,
    pulses: np.ndarray,
    time: TimeAxis,
    band: tuple[float, float],
    domain: Domain,
    touched: np.ndarray | bool = False,
) -> Additions:
    faces = scan.emitter_aperture, scan.receiver_aperture
    distances, size = scan.distances, sum(face.reach for face in faces if face)
    reach = HALF_WIDTH * domain.spacing + size
    near = (distances < reach) & ((distances > touching(scan, domain)) | touched)
    near[np.setdiff1d(np.arange(len(near)), scan.firing.emitters)] = False
    if not near.any():
        return {}
    end = extent(pulses, time, 2e-3)[1] + (reach + size) / scan.water
    short = replace(time, count=min(time.count, int((end - time.start) / time.step) + 2))
    corner, boundary = np.full(scan.ndim, reach + size), _BOUNDARY[scan.ndim]
    anchor = np.array(domain.grid.origin) % domain.spacing
    small = Domain.around(
        (-corner, corner), domain.spacing, scan.water, scan.water, boundary, anchor=anchor.tolist()
    )
    small = replace(domain, grid=small.grid, pml=small.pml)
    clock, water = (
        TimeDispersionTransform.between(short, small, *band, LEAD_STEPS),
        Medium.water(small.grid, scan.water),
    )

    def error(emitter: int) -> tuple[np.ndarray, np.ndarray]:
        receivers, pulse = np.flatnonzero(near[emitter]), pulses[emitter % len(pulses)]
        # Whole cells, so that each element keeps its place within its cell.
        shift = np.round(scan.emitters[emitter] / domain.spacing) * domain.spacing
        local = Scan(
            scan.emitters[[emitter]] - shift,
            scan.receivers[receivers] - shift,
            time,
            pulse,
            water_speed=scan.water,
            emitter_aperture=faces[0] and faces[0].subset(np.array([emitter])),
            receiver_aperture=faces[1] and faces[1].subset(receivers),
        )
        solver = Solver(CpuDevice(), Setup(small, Physics(), clock, local))
        solver.load(water)
        # On the whole axis, since on a short one a line source's tail would wrap around.
        exact = water_shot(local, 0, np.arange(len(receivers)))
        found = solver.run(pulse[None, None, : short.count])[0]
        return receivers, found - exact[:, : short.count]

    emitters = np.flatnonzero(near.any(axis=1)).tolist()
    return dict(zip(emitters, thread_map(error, emitters)))
