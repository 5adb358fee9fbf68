"""What workers run for an operator. Maps are on the solver's grid, and a task is one shot."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.acoustics.gradient.born import BornSolver
from fwi.acoustics.gradient.replay import Strategy
from fwi.acoustics.operators.points import Values
from fwi.acoustics.signal.delays import shifted
from fwi.acoustics.signal.shots import Sources, launch
from fwi.acoustics.simulation.near_field import NearField, touching
from fwi.acoustics.wave.solver import Setup
from fwi.backend.device import Device
from fwi.core.medium import Medium
from fwi.core.traces import Traces, existing
from fwi.parallel.workers import Runner
from fwi.solve.encodings import Shot
from fwi.solve.misfits import Misfit

_FRAMES_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Request:
    """What the tasks of one call share."""

    action: str
    """A method of `_Runner`."""
    medium: Medium
    version: int
    """Equal for equal media."""
    pulses: np.ndarray
    argument: Any = None


@dataclass(frozen=True, eq=False)
class OperatorJob:
    setup: Setup
    region: np.ndarray
    parameters: tuple[str, ...]
    strategy: Strategy
    near_field: NearField
    samples: int
    """Of the record. The setup's axis may start earlier."""
    observed: Traces | None

    @property
    def cells(self) -> int:
        return self.setup.domain.grid.cells

    def start(self, device: Device, shots: int) -> Runner:
        return _Runner(self, device, shots)


class _Runner:
    def __init__(self, job: OperatorJob, device: Device, shots: int) -> None:
        self._job, self._scan, self._shape = job, job.setup.scan, job.setup.launch_shape(shots)
        maps = [name for name in job.parameters if name != "pulse"]
        self._solver = AdjointSolver(device, job.setup, job.region, maps, job.strategy, shots)
        # The density at an emitter scales what it sends.
        self._needs_emitters = bool({"pulse", "density"} & {*job.parameters})
        if self._needs_emitters:
            self._solver.listen_at_emitters()
        self._version = -1
        self._recorded: np.ndarray | None = None
        """What was sent in the last forward run, as long as `backward` can still replay that."""

    def __call__(self, request: Request, tasks: Sequence[Any]) -> list[Any]:
        if request.version != self._version:
            self._solver.load(request.medium)
            self._version, self._recorded = request.version, None
        if request.action != "adjoint":
            self._recorded = None
        return list(getattr(self, request.action)(request, tasks))

    def traces(self, request: Request, shots: Sequence[int]) -> np.ndarray:
        sent = self._sent(request.pulses, shots)
        traces = self._solver.forward(sent)
        self._recorded = sent
        return self._corrected(sent, traces)[: len(shots)]

    def adjoint(self, request: Request, tasks: Sequence[tuple[int, np.ndarray]]) -> list[Values]:
        shots = [shot for shot, _ in tasks]
        sent, recorded, self._recorded = self._sent(request.pulses, shots), self._recorded, None
        if recorded is None or not np.array_equal(sent, recorded):
            self._solver.forward(sent)
        derivatives = np.zeros((len(sent), len(self._scan.receivers), sent.shape[2]))
        derivatives[: len(tasks), :, -self._job.samples :] = [rows for _, rows in tasks]
        gradients = self._solver.backward(derivatives)[: len(tasks)]
        by_sent = self._solver.by_pulses() if self._needs_emitters else sent
        for gradient, shot, one, by_one, rows in zip(gradients, shots, sent, by_sent, derivatives):
            if "density" in gradient:
                by_gain = (one * by_one).sum(axis=1) / self._density(request.medium.density)
                gradient["density"] -= (by_gain @ self._at_emitters)[self._job.region.ravel()]
            if "pulse" in self._job.parameters:
                gradient["pulse"] = self._by_pulses(len(request.pulses), shot, by_one, rows)
        return gradients

    def misfit(self, request: Request, shots: Sequence[int]) -> list[tuple[float, Values]]:
        predicted = self.traces(request, shots)
        compared = [self._compared(request.argument, *pair) for pair in zip(shots, predicted)]
        gradients = self.adjoint(request, [(s, slope) for s, (_, slope) in zip(shots, compared)])
        return [(value, gradient) for (value, _), gradient in zip(compared, gradients)]

    def linearised(self, request: Request, shots: Sequence[int]) -> np.ndarray:
        change, sent = dict(request.argument), self._sent(request.pulses, shots)
        by = total = self._sent(np.atleast_2d(change.pop("pulse", 0 * request.pulses)), shots)
        if "density" in change:
            ratio = self._density(change["density"]) / self._density(request.medium.density)
            total = by - ratio[:, None] * sent
        return self._corrected(by, self._born.run(request.medium, change, sent, total))[
            : len(shots)
        ]

    def fields(self, request: Request, shots: Sequence[int]) -> list[np.ndarray]:
        """At some samples of the record, with the time step's error removed as from traces."""
        solver, (samples, inner) = self._solver.solver, request.argument
        weights = self._job.setup.clock.to_samples[:, -self._job.samples :][:, samples]
        workspace, block = solver.workspace, []
        frames = np.zeros((len(samples), *self._job.region[inner].shape), np.float32)

        def observe(step: int) -> None:
            block.append(workspace.device.read(workspace.pressure[step % 2])[0][inner])
            if len(block) == _FRAMES_AT_ONCE or step == len(weights) - 1:
                part = weights[step + 1 - len(block) : step + 1].astype(np.float32)
                frames[...] += np.tensordot(part, block, (0, 0))
                block.clear()

        solver.run(self._sent(request.pulses, shots), observe, repeats=False)
        return [frames * np.float32(solver.propagator.scale[0])]

    @cached_property
    def _born(self) -> BornSolver:
        return BornSolver(self._solver.solver)

    @cached_property
    def _at_emitters(self) -> csr_array:
        """(emitters, cells): linear interpolation."""
        grid = self._job.setup.domain.grid
        index = grid.index_of(self._scan.emitters)
        corners = np.floor(index).astype(int)[:, None] + list(product((0, 1), repeat=grid.ndim))
        weights = np.prod(1 - np.abs(corners - index[:, None]), axis=2)
        cells = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), grid.shape)
        rows = np.repeat(np.arange(len(index)), cells.shape[1])
        return csr_array((weights.ravel(), (rows, cells.ravel())), (len(index), grid.cells))

    def _density(self, values: Any) -> np.ndarray:
        return self._at_emitters @ values.ravel()

    def _sent(self, pulses: np.ndarray, shots: Sequence[int]) -> np.ndarray:
        sources = Sources(pulses, self._scan.axis.step, self._scan.firing)
        return launch([Shot.single(shot) for shot in shots], sources, self._shape)

    def _corrected(self, sent: np.ndarray, traces: np.ndarray) -> np.ndarray:
        for one, rows in zip(sent, traces):
            self._job.near_field.subtract(one, rows)
        return traces[..., -self._job.samples :]

    def _by_pulses(
        self, count: int, shot: int, by_sent: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """The transpose of `Sources.fired`, and of the near field's correction."""
        firing, gradient = self._scan.firing, np.zeros((count, by_sent.shape[1]))
        emitters, lags = firing.emitters[shot], firing.delays[shot] / self._scan.axis.step
        signals = np.array(
            [by_sent[e] + self._job.near_field.transposed(e, rows) for e in emitters]
        )
        signals = shifted(signals, -lags) if lags.any() else signals
        np.add.at(gradient, emitters % count, firing.weights[shot, :, None] * signals)
        return gradient

    def _compared(
        self, misfit: Misfit, shot: int, predicted: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Without the traces that are missing, or whose receiver is on an emitter that fires."""
        scan, slope = self._scan, np.zeros_like(predicted)
        assert self._job.observed is not None
        heard, observed = existing(self._job.observed, shot)
        chords = scan.receivers[heard, None] - scan.emitters[scan.firing.emitters[shot]]
        apart = np.linalg.norm(chords, axis=2).min(axis=1) > touching(scan, self._job.setup.domain)
        if not apart.any():
            return 0.0, slope
        value, slope[heard[apart]] = misfit(predicted[heard[apart]], observed[apart].astype(float))
        return value, slope
