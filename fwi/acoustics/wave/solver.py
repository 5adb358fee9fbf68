"""From pulses at the emitters to traces at the receivers, in physical units."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import map_coordinates

from fwi.acoustics.wave.clock import TimeDispersionTransform
from fwi.acoustics.wave.domain import Domain
from fwi.acoustics.wave.physics import Coefficients, Physics, coefficients, density_root
from fwi.acoustics.wave.propagator import Observer, Propagator
from fwi.acoustics.wave.ring import Crossing, Redatuming
from fwi.acoustics.wave.stencil import Stencil
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.device import Device
from fwi.backend.threads import thread_map
from fwi.core.medium import WATER_DENSITY, Medium
from fwi.core.scan import Scan

_ROWS = 256


@dataclass(frozen=True, eq=False)
class Setup:
    """What stays the same from shot to shot and from medium to medium."""

    domain: Domain
    physics: Physics
    clock: TimeDispersionTransform
    scan: Scan
    """Only its elements are used."""
    heard: np.ndarray | None = None
    """The receivers that a solver starts with, if not all."""
    redatuming: Redatuming | None = None
    """If the grid ends at a virtual ring. `clock` is then the passage's."""

    def solver(self, device: Device, shots: int = 1, power_derivative: bool = False) -> "Solver":
        return (RingSolver if self.redatuming else Solver)(device, self, shots, power_derivative)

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
        self._to_samples = setup.clock.to_samples.astype(device.real)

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
        gains = self.propagator.scale[:, None, None] * self.receiver_gain[self.heard, None]
        return gains * _product(self.propagator.scaled_traces(), self._to_samples)

    def adjoint_source(self, derivative: np.ndarray) -> np.ndarray:
        """The adjoint run's sources, from a derivative by the traces."""
        return self._unsampled(derivative * self.receiver_gain[self.heard, None])

    def signals(self, pulses: np.ndarray) -> np.ndarray:
        """The sources at each step."""
        return self._stepped(pulses) * self._source_gain[:, None]

    def received(self, stepped: np.ndarray) -> np.ndarray:
        """Return the traces of a scattered wave that the grid's receivers heard at each step."""
        return self.receiver_gain[self.heard, None] * (stepped @ self.setup.clock.to_samples)

    def _stepped(self, pulses: np.ndarray) -> np.ndarray:
        signals = np.zeros((*pulses.shape[:2], self.setup.clock.steps))
        for sent, stepped in zip(pulses, signals):
            firing = sent.any(axis=-1)
            stepped[firing] = _product(sent[firing], self.setup.clock.to_steps)
        return signals

    def signals_transposed(self, signals: np.ndarray) -> np.ndarray:
        return (signals * self._source_gain[:, None]) @ self.setup.clock.to_steps.T

    def _sampled(self, stepped: np.ndarray) -> np.ndarray:
        return _scaled_product(stepped, self._to_samples)

    def _unsampled(self, derivative: np.ndarray) -> np.ndarray:
        return _scaled_product(derivative, self._to_samples.T)[..., ::-1]


def _product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """In blocks of rows, on the host's threads, since a GPU waits for it."""
    blocks = [rows[..., i : i + _ROWS, :] for i in range(0, max(rows.shape[-2], 1), _ROWS)]
    return np.concatenate(thread_map(lambda block: block @ matrix, blocks), axis=-2)


def _scaled_product(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """In the matrix's precision, whatever the size of the values."""
    peak = np.abs(values).max(axis=(1, 2), keepdims=True).astype(float) + 1e-300
    return peak * _product((values / peak).astype(matrix.dtype), matrix)


class RingSolver(Solver):
    """Its traces are the scattered wave alone. Its `setup` has the virtual elements."""

    def __init__(
        self, device: Device, setup: Setup, shots: int = 1, power_derivative: bool = False
    ) -> None:
        assert setup.redatuming is not None
        inside = replace(setup, scan=setup.redatuming.virtual, heard=None)
        super().__init__(device, inside, shots, power_derivative)
        self._crossing, self.heard = (
            Crossing(device, setup.redatuming),
            np.arange(len(setup.scan.receivers)),
        )
        if setup.heard is not None:
            self.listen(setup.heard)

    def listen(self, heard: np.ndarray) -> bool:
        if not np.array_equal(heard, self.heard):
            self.heard = heard
            self._crossing.listen(heard)
        return False  # the grid's receivers stay

    def run(
        self, pulses: np.ndarray, observe: Observer | None = None, repeats: bool = True
    ) -> np.ndarray:
        stepped = self._stepped(pulses)
        peak = np.abs(stepped).max(axis=(1, 2), keepdims=True) + 1e-300
        sent, in_water = zip(*map(self._crossing.send, stepped / peak))
        self.propagator.emit(np.array(sent))
        self.propagator.run(observe, repeats)
        heard = np.array([*map(self._crossing.hear, self.propagator.traces(), in_water)])
        self.propagator.scale *= peak.ravel()
        return peak * self._sampled(heard)

    def signals(self, pulses: np.ndarray) -> np.ndarray:
        stepped = self._stepped(pulses)
        peak = np.abs(stepped).max(axis=(1, 2), keepdims=True) + 1e-300
        return peak * np.array([self._crossing.send(one)[0] for one in stepped / peak])

    def received(self, stepped: np.ndarray) -> np.ndarray:
        peak = np.abs(stepped).max(axis=(1, 2), keepdims=True) + 1e-300
        heard = [self._crossing.hear(one, np.zeros(1)) for one in stepped / peak]
        return peak * self._sampled(np.array(heard))

    def adjoint_source(self, derivative: np.ndarray) -> np.ndarray:
        stepped = self._unsampled(derivative)
        peak = np.abs(stepped).max(axis=(1, 2), keepdims=True) + 1e-300
        return peak * np.array([*map(self._crossing.send_back, stepped / peak)])
