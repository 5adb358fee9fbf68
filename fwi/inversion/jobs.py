"""What workers run: traces of single emitters, and gradients of encoded shots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwi.backend.device import Device
from fwi.gradient.adjoint import AdjointSolver
from fwi.gradient.encoding import Shot
from fwi.gradient.misfits import Misfit
from fwi.gradient.replay import Strategy
from fwi.inversion.level_data import LevelData
from fwi.inversion.unknowns import Unknowns
from fwi.inversion.workers import Runner
from fwi.model.medium import Medium
from fwi.wave.solver import Setup, Solver


def _pulses(shots: Sequence[Shot], capacity: int, pulses: np.ndarray, samples: int) -> np.ndarray:
    """A launch that is not full is made up with silent shots."""
    sent = np.zeros((capacity, len(pulses), samples))
    for row, shot in zip(sent, shots):
        row[...] = shot.pulses(pulses, samples)
    return sent


@dataclass(frozen=True, eq=False)
class TraceJob:
    """A task is an emitter, and its result is that emitter's traces."""

    setup: Setup
    medium: Medium
    pulses: np.ndarray

    @property
    def cells(self) -> int:
        return self.setup.domain.grid.cells

    def start(self, device: Device, shots: int) -> Runner:
        solver = Solver(device, self.setup, shots)
        solver.load(self.medium)

        def run(_: None, emitters: Sequence[int]) -> list[np.ndarray]:
            singles = [Shot.single(emitter) for emitter in emitters]
            sent = _pulses(singles, shots, self.pulses, len(self.setup.clock.to_steps))
            return list(solver.run(sent)[: len(emitters), :, : self.pulses.shape[1]])

        return run


@dataclass(frozen=True, eq=False)
class GradientJob:
    """Tasks are shots. They share the unknowns, and whether their gradient is wanted.

    A result is a misfit and its gradient.
    """

    setup: Setup
    unknowns: Unknowns
    data: LevelData
    misfit: Misfit
    strategy: Strategy

    @property
    def cells(self) -> int:
        return self.setup.domain.grid.cells

    def start(self, device: Device, shots: int) -> Runner:
        return _GradientRunner(self, device, shots)

    def compare(self, shot: Shot, predicted: np.ndarray) -> tuple[float, np.ndarray]:
        """The shot's misfit, and its derivative by the predicted traces."""
        weights = self.data.weights(shot.emitters, predicted.shape[1])
        used = weights.any(axis=1)
        window, observed = weights[used], shot.combine(self.data.traces, predicted.shape[1])
        value, slope = self.misfit(predicted[used] * window, observed[used] * window)
        derivative = np.zeros_like(predicted)
        derivative[used] = shot.weight * window * slope
        return shot.weight * value, derivative


class _GradientRunner:
    def __init__(self, job: GradientJob, device: Device, shots: int) -> None:
        self._job, self._shots, self._loaded = job, shots, np.empty(0)
        region, names = job.unknowns.region, job.unknowns.differentiated
        self._solver = AdjointSolver(device, job.setup, region, names, job.strategy, shots)

    def __call__(
        self, request: tuple[np.ndarray, bool], shots: Sequence[Shot]
    ) -> list[tuple[float, np.ndarray | None]]:
        job, (x, with_gradient) = self._job, request
        if not np.array_equal(x, self._loaded):
            self._solver.load(job.unknowns.medium(x))
            self._loaded = x.copy()
        samples = len(job.setup.clock.to_steps)
        traces = self._solver.forward(_pulses(shots, self._shots, job.data.pulses, samples))
        values, derivatives = [], np.zeros_like(traces)
        for index, shot in enumerate(shots):
            value, derivatives[index] = job.compare(shot, traces[index])
            values.append(value)
        if not with_gradient:
            return [(value, None) for value in values]
        gradients = self._solver.backward(derivatives)
        return [(v, job.unknowns.gradient(x, g)) for v, g in zip(values, gradients)]
