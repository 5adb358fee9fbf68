"""From pulses at the emitters to traces at the receivers, in physical units."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from fwi.backend.device import Device
from fwi.model.medium import WATER_DENSITY, Medium
from fwi.model.scan import Scan
from fwi.wave.clock import Clock
from fwi.wave.domain import Domain
from fwi.wave.physics import Coefficients, Physics, coefficients, density_root
from fwi.wave.propagator import Observer, Propagator
from fwi.wave.stencil import Stencil
from fwi.wave.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Setup:
    """What stays the same from shot to shot and from medium to medium."""

    domain: Domain
    physics: Physics
    clock: Clock
    scan: Scan
    """Only its elements are used."""
    heard: np.ndarray | None = None
    """The receivers that a solver starts with, if not all."""

    def launch_shape(self, shots: int) -> tuple[int, int, int]:
        """Of the pulses that a solver takes."""
        return shots, len(self.scan.emitters), len(self.clock.to_steps)

    def emitters(self, domain: Domain) -> Stencil:
        return Stencil.at(domain.grid, self.scan.emitters, self.scan.emitter_aperture)

    def receivers(self) -> Stencil:
        return Stencil.at(self.domain.grid, self.scan.receivers, self.scan.receiver_aperture)


class Solver:
    def __init__(
        self, device: Device, setup: Setup, shots: int = 1, power_derivative: bool = False
    ) -> None:
        self.setup, domain = setup, setup.domain
        self.workspace = Workspace(device, domain, setup.physics, shots, None, power_derivative)
        self.emitters, self._array = setup.emitters(domain), setup.receivers()
        self.heard = np.arange(self._array.elements) if setup.heard is None else setup.heard
        self.receivers = self._array if setup.heard is None else self._array.subset(self.heard)
        self.propagator = Propagator(
            self.workspace, setup.clock.steps, self.emitters, self.receivers
        )
        self._source_gain = self.receiver_gain = np.ones(1)

    def listen(self, heard: np.ndarray) -> bool:
        """From now on, record these receivers alone. Returns whether that is a change."""
        if np.array_equal(heard, self.heard):
            return False
        self.heard, self.receivers = heard, self._array.subset(heard)
        self.propagator.attach_receivers(self.receivers)
        return True

    def load(self, medium: Medium) -> Coefficients:
        """`medium` is on the domain's grid."""
        domain, physics = self.setup.domain, self.setup.physics
        loaded = coefficients(medium, domain, physics)
        self.workspace.load(loaded)
        # A point source is 1 / dx^ndim in one cell, and the step's equation is times dx^2 / rho.
        self._source_gain = np.full(
            self.emitters.elements, domain.spacing ** (2 - medium.grid.ndim)
        )
        self.receiver_gain = np.ones(self._array.elements)
        if physics.density:
            scan = self.setup.scan
            sending, hearing = (
                map_coordinates(medium.density, medium.grid.index_of(places).T, order=1)
                for places in (scan.emitters, scan.receivers)
            )
            self._source_gain *= WATER_DENSITY / sending
            if physics.local_density:  # its field is the pressure times a root of the density
                self._source_gain /= density_root(sending)
                self.receiver_gain /= density_root(hearing)
        return loaded

    def run(
        self, pulses: np.ndarray, observe: Observer | None = None, repeats: bool = True
    ) -> np.ndarray:
        """Pulses (shots, emitters, samples) give traces (shots, receivers, samples)."""
        self.propagator.emit(self.signals(pulses))
        self.propagator.run(observe, repeats)
        traces = np.ascontiguousarray(self.propagator.traces()) @ self.setup.clock.to_samples
        return traces * self.receiver_gain[self.heard, None]

    def signals(self, pulses: np.ndarray) -> np.ndarray:
        """The sources at each step."""
        signals = np.zeros((*pulses.shape[:2], self.setup.clock.steps))
        for sent, stepped in zip(pulses, signals):
            firing = sent.any(axis=-1)
            stepped[firing] = sent[firing] @ self.setup.clock.to_steps
        return signals * self._source_gain[:, None]

    def signals_transposed(self, signals: np.ndarray) -> np.ndarray:
        return (signals * self._source_gain[:, None]) @ self.setup.clock.to_steps.T
