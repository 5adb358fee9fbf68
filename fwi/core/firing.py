"""These records say what the emitters send, and which of them fire in each shot."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.core.grid import TimeAxis

_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Firing:
    """The emitters that fire in each shot, with their weights and their delays in s.

    Each array has the shape (shots, the most emitters in a shot). Spare places have no weight.
    """

    emitters: np.ndarray
    weights: np.ndarray
    delays: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, delays: np.ndarray) -> "Firing":
        """Return the firing that tables of shape (shots, emitters) describe."""
        firing = weights != 0
        order = np.argsort(~firing, axis=1, kind="stable")[:, : firing.sum(axis=1).max()]
        used = np.take_along_axis(weights, order, 1)
        emitters = np.where(used != 0, order, order[:, :1])
        return cls(emitters, used, np.nan_to_num(np.take_along_axis(delays, emitters, 1)))

    @classmethod
    def in_turn(cls, count: int) -> "Firing":
        """Return the firing in which each of `count` emitters has one shot of its own."""
        return cls(np.arange(count)[:, None], np.ones((count, 1)), np.zeros((count, 1)))

    @property
    def is_single(self) -> bool:
        """This says whether every shot has one emitter."""
        return self.emitters.shape[1] == 1

    def tables(self, emitters: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights and the delays as tables of shape (shots, emitters)."""
        weights, delays = np.zeros((2, len(self.emitters), emitters))
        shot, place = np.nonzero(self.weights)
        weights[shot, self.emitters[shot, place]] = self.weights[shot, place]
        delays[shot, self.emitters[shot, place]] = self.delays[shot, place]
        return weights, delays


@dataclass(frozen=True, eq=False)
class Waveforms:
    """Pulses of shape (1 or emitters, samples), on a time axis of their own."""

    time: TimeAxis
    values: np.ndarray

    def spectra(self, frequencies: np.ndarray) -> np.ndarray:
        """Return Fourier transforms (1 or emitters, frequencies), with phases from time zero."""
        turns = np.exp(-2j * np.pi * np.outer(self.time.times, frequencies))
        return self.time.step * self.values @ turns

    def trimmed(self) -> "Waveforms":
        """Return the pulses without the silence before and after them."""
        strength = np.abs(self.values).max(axis=0)
        loud = np.flatnonzero(strength > _NEGLIGIBLE * strength.max())
        values = np.pad(self.values[:, loud[0] : loud[-1] + 1], [(0, 0), (1, 1)])
        start = self.time.start + (loud[0] - 1) * self.time.step
        return Waveforms(TimeAxis(start, self.time.step, values.shape[1]), values)

    def delayed(self, delay: float) -> "Waveforms":
        """Return the pulses later by `delay` seconds."""
        return replace(self, time=replace(self.time, start=self.time.start + delay))

    def on(self, axis: TimeAxis) -> np.ndarray:
        """Return the pulses on another axis by sinc interpolation, low-passed as needed."""
        own, step = self.trimmed(), max(axis.step, self.time.step)
        near = (axis.times > own.time.start - 64 * step) & (axis.times < own.time.end + 64 * step)
        values = np.zeros((len(own.values), axis.count), own.values.dtype)
        kernel = np.sinc((own.time.times[:, None] - axis.times[near]) / step)
        values[:, near] = own.time.step / step * own.values @ kernel
        return values
