"""What workers run for operators and inversions: traces, misfits and their derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.acoustics.gradient.born import BornSolver
from fwi.acoustics.gradient.replay import ReplayChoice
from fwi.acoustics.operators.data import ShotData
from fwi.acoustics.operators.emitters import Emitters
from fwi.acoustics.operators.parameters import PULSE, ParameterMap
from fwi.acoustics.signal.shots import Sources, launch
from fwi.acoustics.wave.solver import Setup
from fwi.backend.device import Device
from fwi.backend.threads import submit
from fwi.parallel.workers import Runner
from fwi.solve.encodings import Shot
from fwi.solve.misfits import LeastSquares, Misfit

Action = Literal["predict", "misfit", "gradient", "adjoint", "linearised", "snapshots"]
_FRAMES_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Request:
    """What the shots of one call share. Each action is a method of the runner, below."""

    action: Action
    x: np.ndarray
    """The parameters, as a vector of the job's `unknowns`."""
    argument: Any = None


@dataclass(frozen=True, eq=False)
class GradientJob:
    """Its tasks are shots, which may be encoded, and they share a `Request`."""

    setup: Setup
    unknowns: ParameterMap
    data: ShotData
    replay_choice: ReplayChoice
    misfit: Misfit = field(default_factory=LeastSquares)
    adds_direct: bool = False
    """Whether the solver's traces lack the direct wave, though the data have it."""
    shorter: dict[int, Setup] = field(default_factory=dict)
    """The setups for shots whose delays are at most so many samples, in rising order."""
    emitters: Emitters | None = None
    """They are given if the traces must lose the grid's error near them, and the parameters may
    act on what they send. An inversion adds that error to its data, and keeps clear of them."""

    @property
    def cells(self) -> int:
        return self.setup.domain.grid.cells

    def start(self, device: Device, shots: int) -> Runner:
        return _Runner(self, device, shots)

    def values(self, shot: Shot, traces: np.ndarray, receivers: np.ndarray) -> np.ndarray:
        """Return the solver's traces at some receivers in the form of the data."""
        if self.adds_direct:
            traces = traces.astype(float)
            for member, sign, delay in zip(shot.members.tolist(), shot.signs, shot.delays):
                direct = self.data.direct(member, receivers)[:, : traces.shape[1] - delay]
                traces[:, delay : delay + direct.shape[1]] += sign * direct
        return self.data.readout(traces)

    def compare(
        self, shot: Shot, traces: np.ndarray, observed: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return a shot's misfit, and its derivative by the shared receivers' traces."""
        if not len(traces):
            return 0.0, traces
        data, samples = self.data, traces.shape[1]
        weights, predicted = (
            data.weights(shot, samples),
            self.values(shot, traces, data.shared(shot)),
        )
        value, slope = self.misfit(predicted * weights, observed * weights)
        return shot.weight * value, data.readout.transposed(shot.weight * weights * slope, samples)


class _Runner:
    """What needs no result of the solver is computed on other threads while that runs."""

    _setup: Setup
    _solver: AdjointSolver
    _born: BornSolver | None
    _loaded: np.ndarray
    _recorded: np.ndarray | None
    """What was sent in the last forward run, as long as `backward` can still replay that."""

    def __init__(self, job: GradientJob, device: Device, shots: int) -> None:
        self._job, self._device, self._shots = job, device, shots
        is_sent = {PULSE, "density"} & {*job.unknowns.parameters}
        self._emitters = job.emitters if is_sent else None
        self._start(next(iter(job.shorter.values()), job.setup))

    def __call__(self, request: Request, tasks: Sequence[Any]) -> list[Any]:
        return list(getattr(self, request.action)(request.x, tasks, request.argument))

    def predict(self, x: np.ndarray, shots: Sequence[Shot], _: None) -> list[np.ndarray]:
        """Return each shot's data."""
        heard = self._job.data.heard(shots)
        traces = self._forward(self._prepare(x, shots))
        return [self._job.values(shot, rows, heard) for shot, rows in zip(shots, traces)]

    def misfit(self, x: np.ndarray, shots: Sequence[Shot], other: Misfit | None) -> list[Any]:
        """Return each shot's misfit, by the job's own measure unless another is given."""
        return [(value, None) for value in self._compare(x, shots, other)[0]]

    def gradient(self, x: np.ndarray, shots: Sequence[Shot], other: Misfit | None) -> list[Any]:
        """Return each shot's misfit, and its gradient by `x`."""
        values, by_traces = self._compare(x, shots, other)
        return list(zip(values, self._backward(x, shots, by_traces)))

    def adjoint(
        self, x: np.ndarray, tasks: Sequence[tuple[Shot, np.ndarray]], _: None
    ) -> list[Any]:
        """Apply the Jacobian's transpose to each shot's values, with its last run if possible."""
        shots = [shot for shot, _ in tasks]
        sent = self._prepare(x, shots)
        if self._recorded is None or not np.array_equal(sent, self._recorded):
            self._forward(sent)
        by_traces = np.zeros((len(sent), len(self._solver.solver.heard), sent.shape[2]))
        for rows, (_shot, values) in zip(by_traces, tasks):
            rows[...] = self._job.data.readout.transposed(values, sent.shape[2])
        return [(gradient,) for gradient in self._backward(x, shots, by_traces)]

    def linearised(self, x: np.ndarray, shots: Sequence[Shot], change: dict[str, Any]) -> Any:
        """Apply the Jacobian to a change of the parameters, whose maps are on the whole grid."""
        sent, change, medium = self._prepare(x, shots), dict(change), self._job.unknowns.image(x)
        by_pulse = np.zeros_like(sent)
        if PULSE in change:
            by_pulse = self._launch(shots, self._sources(change.pop(PULSE)))
        total, self._recorded = by_pulse, None
        if self._emitters and medium.density is not None and "density" in change:
            total = total + self._emitters.density_change(medium.density, change["density"], sent)
        self._born = self._born or BornSolver(self._solver.solver)
        traces = self._without_near_field(by_pulse, self._born.run(medium, change, sent, total))
        return self._job.data.readout(traces[: len(shots)])

    def snapshots(self, x: np.ndarray, shots: Sequence[Shot], argument: Any) -> list[np.ndarray]:
        """Return a part of the field at some samples, without the time step's error."""
        sent, (samples, inner) = self._prepare(x, shots), argument
        solver, weights = self._solver.solver, self._setup.clock.to_samples[:, samples]
        workspace, block, self._recorded = solver.workspace, [], None
        frames = np.zeros((len(samples), *self._job.unknowns.region[inner].shape), np.float32)

        def observe(step: int) -> None:
            block.append(workspace.device.read(workspace.pressure[step % 2])[0][inner])
            if len(block) == _FRAMES_AT_ONCE or step == len(weights) - 1:
                part = weights[step + 1 - len(block) : step + 1].astype(np.float32)
                frames[...] += np.tensordot(part, block, (0, 0))
                block.clear()

        solver.run(sent, observe, repeats=False)
        return [frames * np.float32(solver.propagator.scale[0])]

    def _compare(
        self, x: np.ndarray, shots: Sequence[Shot], misfit: Misfit | None
    ) -> tuple[list[float], np.ndarray]:
        """Return the shots' misfits, and their derivatives by the solver's traces."""
        job = self._job if misfit is None else replace(self._job, misfit=misfit)
        data, sent = job.data, self._prepare(x, shots)
        observed = submit(lambda: [data.observed(shot, sent.shape[2]) for shot in shots])
        traces = self._forward(sent)
        values, by_traces = [], np.zeros_like(traces)
        for shot, rows, measured, slope in zip(shots, traces, observed(), by_traces):
            counted = np.searchsorted(self._solver.solver.heard, data.shared(shot))
            value, slope[counted] = job.compare(shot, rows[counted], measured)
            values.append(value)
        return values, by_traces

    def _forward(self, sent: np.ndarray) -> np.ndarray:
        self._recorded = None
        traces, self._recorded = self._solver.forward(sent), sent
        return self._without_near_field(sent, traces)

    def _backward(
        self, x: np.ndarray, shots: Sequence[Shot], by_traces: np.ndarray
    ) -> list[np.ndarray]:
        """Return each shot's gradient by `x`, from a derivative by the last run's traces."""
        unknowns, sent, self._recorded = self._job.unknowns, self._recorded, None
        chain = submit(partial(unknowns.chain_rule, x))
        gradients = self._solver.backward(by_traces, x.dtype)[: len(shots)]
        if self._emitters and sent is not None:
            density, count = unknowns.image(x).density, len(self._job.data.sources.pulses)
            each = zip(gradients, shots, sent, self._solver.by_pulses(), by_traces)
            for gradient, shot, signals, by_signals, rows in each:
                if density is not None and "density" in gradient:
                    through = self._emitters.by_density(density, signals, by_signals)
                    gradient["density"] += through[unknowns.region]
                if PULSE in unknowns.blocks:
                    member = int(shot.members[0])
                    gradient[PULSE] = self._emitters.by_pulses(count, member, by_signals, rows)
        return [chain()(gradient) for gradient in gradients]

    def _prepare(self, x: np.ndarray, shots: Sequence[Shot]) -> np.ndarray:
        """Make the solver ready for these shots at `x`, and return what the emitters send."""
        job, span, blocks = self._job, shots[0].span, self._job.unknowns.blocks
        setup = next((short for most, short in job.shorter.items() if span <= most), job.setup)
        if setup is not self._setup:
            del self._solver, self._born
            self._device.release()
            self._start(setup)
        sources = self._sources(x[blocks[PULSE]]) if PULSE in blocks else job.data.sources
        sent: Callable[[], np.ndarray] = submit(partial(self._launch, shots, sources))
        if not np.array_equal(x, self._loaded):
            if self._loaded.size and self._solver.can_update:
                self._solver.update(job.unknowns.values(x))
            else:
                self._solver.load(job.unknowns.image(x))
            self._loaded, self._recorded = x.copy(), None
        self._solver.listen(job.data.heard(shots))
        return sent()

    def _start(self, setup: Setup) -> None:
        job, unknowns = self._job, self._job.unknowns
        self._setup, self._loaded = setup, np.empty(0)
        self._solver = AdjointSolver(
            self._device,
            setup,
            unknowns.region,
            unknowns.differentiated,
            job.replay_choice,
            self._shots,
        )
        if self._emitters:
            self._solver.listen_at_emitters()
        self._born = self._recorded = None

    def _sources(self, pulses: np.ndarray) -> Sources:
        usual = self._job.data.sources
        return replace(usual, pulses=pulses.reshape(usual.pulses.shape))

    def _launch(self, shots: Sequence[Shot], sources: Sources) -> np.ndarray:
        return launch(shots, sources, self._setup.launch_shape(self._shots))

    def _without_near_field(self, sent: np.ndarray, traces: np.ndarray) -> np.ndarray:
        if self._job.emitters:
            for signals, rows in zip(sent, traces):
                self._job.emitters.near_field.subtract(signals, rows)
        return traces
