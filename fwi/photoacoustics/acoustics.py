"""The linear map from initial pressures to traces, its exact transpose, and time reversal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fwi.acoustics.wave.clock import count_steps
from fwi.acoustics.wave.domain import Boundary, Domain
from fwi.acoustics.wave.physics import Physics, coefficients
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.stability import limiting_speed
from fwi.acoustics.wave.stencil import Stencil
from fwi.acoustics.wave.workspace import Direction, Workspace, check_grid_fits, count_fields
from fwi.backend.device import Device
from fwi.core.aperture import Aperture
from fwi.core.grid import Grid, TimeAxis, enclosing
from fwi.core.medium import Medium
from fwi.errors import InputError
from fwi.parallel.workers import Layout, Runner, Workers
from fwi.photoacoustics.shells import BAND_SHARE, Shells
from fwi.photoacoustics.timing import Passband

_RINGING_STEPS = 8
# Water around the tissue, as a share of its width. A PML does not damp the near field of the
# lowest frequencies, and those are what shows the diffusion coefficient.
_ROOM = {2: 0.3, 3: 0.1}


@dataclass(frozen=True, eq=False)
class Waves:
    """A job for workers. Tasks share a direction; they are fields forwards, and else signals."""

    grid: Grid
    """Of the initial pressure. It is part of the domain's."""
    domain: Domain
    physics: Physics
    medium: Medium
    receivers: np.ndarray
    steps: int
    aperture: Aperture | None = None

    @classmethod
    def of(
        cls,
        grid: Grid,
        medium: Medium,
        water_speed: float,
        receivers: np.ndarray,
        duration: float,
        boundary: Boundary,
        workers: Workers,
        aperture: Aperture | None = None,
    ) -> "Waves":
        if medium.grid.ndim != grid.ndim:
            raise InputError(f"the medium is {medium.grid.ndim}D, but the receivers {grid.ndim}D")
        spacing, reach = grid.spacing[0], aperture.reach if aperture else 0.0
        array = receivers.min(axis=0) - reach, receivers.max(axis=0) + reach
        room = _ROOM[grid.ndim] * spacing * max(grid.shape)
        box = enclosing((grid.box[0] - room, grid.box[1] + room), array)
        check_grid_fits(box, spacing, workers.memory()[0], "photoacoustic")
        around = partial(
            Domain.around, box, spacing, water_speed, boundary=boundary, anchor=grid.origin
        )
        domain = around(water_speed)
        medium = medium.on(domain.grid, water_speed)
        physics = Physics.of(medium, domain.nyquist / 3)
        domain = around(limiting_speed(workers.device, medium, domain, physics))
        steps = count_steps(TimeAxis(0, duration, 2), domain) + _RINGING_STEPS
        return cls(grid, domain, physics, medium, receivers, steps, aperture)

    @property
    def water_speed(self) -> float:
        return self.domain.water_speed

    def readout(self, passband: Passband) -> np.ndarray:
        return passband.of_steps(self.domain.step, self.steps)

    @property
    def cells(self) -> int:
        return self.domain.grid.cells

    @property
    def highest(self) -> float:
        """The frequency at which the band ends. Above it lie waves that do not travel."""
        slowest = np.quantile(self.medium.sound_speed, 0.002)
        return float(BAND_SHARE * slowest / (2 * self.domain.spacing))

    def memory(self, layout: Layout) -> float:
        """Bytes, with the host's copies of the fields and the receivers' tables."""
        fields = count_fields(self.grid.ndim, self.physics, layout.shots) + 10 * layout.shots
        tables = 80 * 12 ** (self.grid.ndim - 1) * len(self.receivers)
        return layout.lanes * (4 * fields * self.cells + tables)

    def start(self, device: Device, shots: int) -> Runner:
        workspace = Workspace(device, self.domain, self.physics, shots)
        loaded = coefficients(self.medium, self.domain, self.physics)
        workspace.load(loaded)
        stencil = Stencil.at(self.domain.grid, self.receivers, self.aperture)
        first = np.round(self.domain.grid.index_of(np.array(self.grid.origin))).astype(int)
        inner: Any = (..., *map(slice, first, first + self.grid.shape))
        propagators: dict[Direction, Propagator] = {}

        def run(direction: Direction, tasks: Sequence[np.ndarray]) -> list[np.ndarray]:
            if direction not in propagators:
                sources, receivers = (None, stencil) if direction == "forward" else (stencil, None)
                propagators[direction] = Propagator(
                    workspace, self.steps, sources, receivers, direction
                )
            propagator = propagators[direction]
            given = np.array([*tasks, *[0 * tasks[0]] * (shots - len(tasks))])
            if direction == "forward":
                fields = np.zeros((shots, *self.domain.grid.shape))
                fields[inner] = given
                propagator.release(fields)
            else:
                propagator.emit(given[..., ::-1])
            propagator.run()
            if direction == "forward":
                return list(propagator.traces()[: len(tasks)])
            # The step is symmetric once it is divided by the stiffness.
            stiffness = loaded.stiffness if direction == "adjoint" else self.domain.courant**2
            return list((propagator.fields() / stiffness)[inner][: len(tasks)])

        return run


class Acoustics:
    """Pressures are (flashes, *grid), and traces (flashes, receivers, samples of `time`)."""

    def __init__(
        self,
        waves: Waves | Shells,
        passband: Passband,
        time: TimeAxis,
        flashes: int,
        workers: Workers,
    ) -> None:
        self._waves, self._time, self._workers = waves, time, workers
        self._readout = waves.readout(passband)
        workers.install(waves, workers.layout(waves.cells, flashes))

    @property
    def cost(self) -> float:
        """The work for one flash, in updates of a cell."""
        waves = self._waves
        return float(
            waves.cells * (waves.steps if isinstance(waves, Waves) else len(waves.receivers))
        )

    def apply(self, pressures: np.ndarray) -> np.ndarray:
        return self._run("forward", pressures) @ self._readout

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        return self._run("adjoint", traces @ self._readout.T)

    def time_reversal(self, traces: np.ndarray) -> np.ndarray:
        """The receivers send their traces back, and absorption gives back what it took.

        The energy int p0^2 / (2 rho c^2) leaves as the flux p^2 / (rho c). That fixes the scale,
        for receivers that surround the tissue and that its waves meet head on.
        """
        waves, ndim = self._waves, self._waves.grid.ndim
        receivers, speed = waves.receivers, waves.water_speed
        neighbours = min(2 * (ndim - 1), len(receivers) - 1)
        apart = KDTree(receivers).query(receivers, list(range(2, neighbours + 2)) or [1])[0]
        areas = np.maximum(np.median(apart, axis=1), 1e-9) ** (ndim - 1)
        flux = 2 * self._time.step * areas[:, None] / speed * traces
        inertia = waves.grid.spacing[0] ** ndim / speed**2
        return self._run("reversed", flux @ self._readout.T) / inertia

    def _run(self, direction: Direction, tasks: np.ndarray) -> np.ndarray:
        return np.array(list(self._workers.map(direction, list(tasks))))
