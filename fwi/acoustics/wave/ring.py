"""Stepping only around the object, in 2D, inside a ring of virtual elements.

Virtual emitters send what the real ones would have sent inwards. Virtual receivers, a little
further in, hear that and the scattered wave. The first is known in closed form, and the rest is
carried out to the real receivers. So the solver gives the scattered wave alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.fft import fft, ifft, irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import binary_erosion
from scipy.optimize import minimize
from scipy.spatial import ConvexHull

from fwi.acoustics.wave.clock import TimeDispersionTransform
from fwi.acoustics.wave.domain import Boundary, Domain
from fwi.acoustics.wave.harmonics import TILE, Harmonics, Transfer, between_circles, highest_order
from fwi.backend.device import Device
from fwi.core.aperture import Aperture
from fwi.core.grid import Grid, TimeAxis
from fwi.core.scan import Scan
from fwi.core.spectrum import falling_edge

RingChoice = Literal["auto", "always", "never"]

DIRECT_WORK = 30
"""A sample of a direct wave in closed form costs as much as so many steps of one cell."""

# In cells: from the object to the virtual receivers, from those to the virtual emitters, whose
# near field no grid holds, and from those to the nearest real element.
_CLEARANCE, _GAP, _STANDOFF = 2, 6, 3
# The transfers fade out from the band's end to this multiple of it.
_FADING = 1.08
# Samples that are stepped before the first wave comes, and after the last that counts has left.
_SPARE = 3
# In radii: how far a wave goes on in the transfers, which must not wrap around. Waves creep
# around the ring for longer, which matters if the record is short.
_AFTERMATH = 2.0
# No wave grazes it for long, since a circle meets a square at four points.
_BOUNDARY = Boundary(10, 3)


@dataclass(frozen=True, eq=False)
class VirtualRing:
    real: Scan
    """Only its elements and its water are used."""
    centre: np.ndarray
    radius: float
    """Of the object."""
    spacing: float

    @classmethod
    def around(
        cls,
        mask: np.ndarray,
        grid: Grid,
        scan: Scan,
        choice: RingChoice = "always",
        on_gpu: bool = False,
    ) -> "VirtualRing | None":
        """Around these cells, if the elements leave room and it may be wanted."""
        # A GPU is taken to step a whole 2D grid in less time than the host needs for a transfer.
        if scan.ndim == 3 or choice == "never" or (choice == "auto" and on_gpu) or not mask.any():
            return None
        rim = np.argwhere(mask & ~binary_erosion(mask))
        cells = (rim[:, None] + np.argwhere(np.ones((2, 2))) - 0.5).reshape(-1, 2)
        hull = cells[ConvexHull(cells).vertices]

        def reach(point: np.ndarray) -> float:
            return float(np.linalg.norm(hull - point, axis=1).max())

        middle, spacing = (hull.min(axis=0) + hull.max(axis=0)) / 2, grid.spacing[0]
        middle = minimize(reach, middle, method="Nelder-Mead", options={"xatol": 0.05}).x
        ring = cls(scan, middle * spacing + grid.origin, reach(middle) * spacing, spacing)
        nearest = min(near for near, _ in ring.ranges)
        return ring if nearest > ring.sending + _STANDOFF * spacing else None

    @property
    def hearing(self) -> float:
        return self.radius + _CLEARANCE * self.spacing

    @property
    def sending(self) -> float:
        return self.hearing + _GAP * self.spacing

    @property
    def ends(self) -> list[tuple[np.ndarray, Aperture | None, float]]:
        """Of the emitters and the receivers: positions from the centre, faces, and their ring."""
        scan = self.real
        return [
            (scan.emitters - self.centre, scan.emitter_aperture, self.sending),
            (scan.receivers - self.centre, scan.receiver_aperture, self.hearing),
        ]

    @cached_property
    def ranges(self) -> list[tuple[float, float]]:
        """Of the same: the least and the greatest distance from the centre."""
        ranges = []
        for positions, face, _ in self.ends:
            offsets = face.quadrature(self.spacing)[0] if face else 0
            radii = np.linalg.norm(positions[:, None] + offsets, axis=2)
            ranges.append((float(radii.min()), float(radii.max())))
        return ranges

    def domain(self, whole: Domain, boundary: Boundary | None = None) -> Domain:
        """The part of a domain that is stepped."""
        box, speed = (self.centre - self.sending, self.centre + self.sending), whole.water_speed
        small = Domain.around(
            box, self.spacing, speed, speed, boundary or _BOUNDARY, anchor=whole.grid.origin
        )
        return replace(whole, grid=small.grid, pml=small.pml)

    def work(self, time: TimeAxis, highest: float, steps: int, heard: float) -> float:
        """Of the virtual elements and the transfers in a run, as so many steps of one cell.

        `heard` is the share of the receivers that a shot has.
        """
        points = [
            len(positions) * (len(face.quadrature(self.spacing)[1]) if face else 1)
            for positions, face, _ in self.ends
        ]
        frequencies, count = 1.7 * highest * self.stepped(time).duration, self.count(highest)
        return count * (40 * steps + 0.04 * frequencies * (points[0] + heard * points[1]))

    def leads(self, time: TimeAxis) -> list[int]:
        """Of the same: the samples that any wave takes between them and their ring."""
        gaps = (near - radius for (near, _), (*_, radius) in zip(self.ranges, self.ends))
        return [max(int(gap / self.real.water / time.step) - _SPARE, 0) for gap in gaps]

    def stepped(self, time: TimeAxis) -> TimeAxis:
        """As much of the axis as the solver needs."""
        return replace(time, count=max(time.count - sum(self.leads(time)), 2))

    def count(self, highest: float) -> int:
        """Of the virtual emitters, and of the virtual receivers."""
        k, nearest = 2 * np.pi * highest / self.real.water, min(near for near, _ in self.ranges)
        orders = highest_order(np.array(k), self.sending, nearest).clip(1.12 * k * self.sending)
        return next_fast_len(2 * int(orders) + 2)


@dataclass(frozen=True, eq=False)
class Redatuming:
    """The way between real and virtual elements, at the frequencies of the solver's own steps."""

    virtual: Scan
    clock: TimeDispersionTransform
    """Between the real elements' whole axis and the steps."""
    size: int
    """Of the transforms over the steps, whose bins from the first on are carried."""
    harmonics: list[Harmonics]
    filters: list[np.ndarray]
    """For the emitters and the receivers: the band, and the removal of their lead."""
    water: np.ndarray
    """From the virtual emitters' harmonics to the virtual receivers'."""

    @classmethod
    def of(
        cls,
        ring: VirtualRing,
        domain: Domain,
        time: TimeAxis,
        band: tuple[float, float],
        highest: float,
        lead: int = 0,
    ) -> "Redatuming":
        """The arguments are those of a clock. `highest` is where the pulses end."""
        leads, dt, speed = ring.leads(time), domain.step, ring.real.water
        clock = TimeDispersionTransform.between(ring.stepped(time), domain, *band, lead)
        skipped = time.count - len(clock.to_steps)
        clock = TimeDispersionTransform(
            np.pad(clock.to_steps, [(0, skipped), (0, 0)]),
            np.pad(clock.to_samples, [(0, 0), (skipped, 0)]),
        )
        way = _AFTERMATH * ring.sending + sum(far - near for near, far in ring.ranges)
        after = int(way / speed / dt)
        size = next_fast_len(max(clock.steps + after, 3 * after, 8 * TILE), real=True)
        frequencies = np.sin(np.pi * rfftfreq(size)[1:]) / (np.pi * dt)  # w(v) of clock.py
        end = min(_FADING * highest, frequencies[-TILE])
        frequencies = frequencies[: -(-int(np.searchsorted(frequencies, end)) // TILE) * TILE]
        k, count = 2 * np.pi * frequencies / speed, ring.count(highest)
        fading = falling_edge(frequencies, end / _FADING, end)
        orders = np.abs(np.fft.fftfreq(count, 1 / count)).round().astype(int)
        turns = np.exp(2j * np.pi * np.arange(count) / count)
        circle = np.column_stack([turns.real, turns.imag])
        return cls(
            Scan(*(ring.centre + radius * circle for *_, radius in ring.ends)),
            clock,
            size,
            [Harmonics.of(k, *end, count // 2) for end in ring.ends],
            [fading * np.exp(2j * np.pi * frequencies * n * time.step) for n in leads],
            between_circles(k, ring.hearing, ring.sending, orders.max() + 1)[:, orders],
        )


class Crossing:
    """A passage on a device. Signals are (elements, steps), of one shot."""

    def __init__(self, device: Device, redatuming: Redatuming) -> None:
        self._device, self._passage = device, redatuming
        self._count, self._steps = len(redatuming.virtual.emitters), redatuming.clock.steps
        self._sending, self._hearing = (
            Transfer(device, h, self._count) for h in redatuming.harmonics
        )
        kind = np.result_type(device.real, np.complex64)
        self._water = redatuming.water.astype(kind)
        self._sent, self._heard = (values.astype(kind) for values in redatuming.filters)

    def listen(self, heard: np.ndarray) -> None:
        self._hearing = Transfer(
            self._device, self._passage.harmonics[1].subset(heard), self._count
        )

    def send(self, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The virtual emitters' signals, and what the virtual receivers would hear in water."""
        modes = self._sending.inward(self._spectra(signals) * self._sent)
        # The transpose has the orders reversed.
        in_water = self._water * np.roll(modes[:, ::-1], 1, axis=1)
        sent, heard = fft(modes, norm="forward"), ifft(in_water, norm="forward")
        return self._signals(sent.T), self._signals(heard.T)

    def hear(self, signals: np.ndarray, in_water: np.ndarray) -> np.ndarray:
        """From the virtual receivers' signals to the scattered wave at the real ones."""
        modes = fft(self._spectra(signals - in_water).T, norm="forward")
        return self._signals(self._hearing.outward(modes) * self._heard)

    def send_back(self, signals: np.ndarray) -> np.ndarray:
        """The transpose of `hear`, for signals that run backwards in time."""
        modes = self._hearing.inward(self._spectra(signals) * self._heard)
        return self._signals(fft(modes, norm="forward").T)

    def _spectra(self, signals: np.ndarray) -> np.ndarray:
        values = signals.astype(self._device.real, copy=False)
        return rfft(values, self._passage.size)[:, 1 : 1 + len(self._water)]

    def _signals(self, spectra: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(spectra), self._passage.size // 2 + 1), spectra.dtype)
        whole[:, 1 : 1 + len(self._water)] = spectra
        return irfft(whole, self._passage.size, overwrite_x=True)[:, : self._steps]
