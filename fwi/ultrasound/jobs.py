"""What workers run for an inversion: misfits and gradients of encoded shots."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.acoustics.gradient.replay import Strategy
from fwi.acoustics.signal.shots import launch
from fwi.acoustics.wave.solver import Setup
from fwi.backend.device import Device
from fwi.backend.threads import submit
from fwi.parallel.workers import Runner
from fwi.solve.encodings import Shot
from fwi.solve.misfits import Misfit
from fwi.ultrasound.observations import Observations
from fwi.ultrasound.unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class GradientJob:
    """Tasks are shots. They share the unknowns, and whether their gradient is wanted.

    A result is a misfit and its gradient.
    """

    setup: Setup
    unknowns: Unknowns
    data: Observations
    misfit: Misfit
    strategy: Strategy
    adds_direct: bool = False
    """Whether the solver's traces lack the direct wave, though the data have it."""
    shorter: dict[int, Setup] = field(default_factory=dict)
    """For shots whose delays are at most so many samples, in rising order."""

    @property
    def cells(self) -> int:
        return self.setup.domain.grid.cells

    def start(self, device: Device, shots: int) -> Runner:
        return _GradientRunner(self, device, shots)

    def compare(
        self, shot: Shot, predicted: np.ndarray, observed: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The shot's misfit, and its derivative by the shared receivers' predicted traces."""
        data = self.data
        if self.adds_direct:
            predicted = predicted + data.direct(int(shot.members[0]), data.shared(shot))
        weights, predicted = data.weights(shot, predicted.shape[1]), data.transformed(predicted)
        value, slope = self.misfit(predicted * weights, observed * weights)
        slope = shot.weight * weights * slope
        return shot.weight * value, slope if data.transform is None else slope @ data.transform.T


class _GradientRunner:
    """What needs no result of the solver is computed while that runs."""

    def __init__(self, job: GradientJob, device: Device, shots: int) -> None:
        self._job, self._device, self._shots = job, device, shots
        self._solver: AdjointSolver | None = None
        self._solver_for(0)

    def __call__(
        self, request: tuple[np.ndarray, bool], shots: Sequence[Shot]
    ) -> list[tuple[float, np.ndarray | None]]:
        job, (x, with_gradient) = self._job, request
        solver, heard = self._solver_for(shots[0].span), job.data.heard(shots)
        shape = self._setup.launch_shape(self._shots)
        sent = submit(partial(launch, shots, job.data.sources, shape))
        if not np.array_equal(x, self._loaded):
            self._load(solver, x)
        samples = shape[2] if job.data.transform is None else job.data.transform.shape[1]
        observed = submit(lambda: [job.data.observed(shot, samples) for shot in shots])
        solver.listen(heard)
        traces = solver.forward(sent())
        values, derivatives = [], np.zeros_like(traces)
        for index, shot in enumerate(shots):
            rows = np.searchsorted(heard, job.data.shared(shot))
            value, derivatives[index, rows] = job.compare(
                shot, traces[index, rows], observed()[index]
            )
            values.append(value)
        if not with_gradient:
            return [(value, None) for value in values]
        chain = submit(partial(job.unknowns.chain_rule, x))
        return [(v, chain()(g)) for v, g in zip(values, solver.backward(derivatives, x.dtype))]

    def _solver_for(self, span: int) -> AdjointSolver:
        job, unknowns = self._job, self._job.unknowns
        setup = next((short for most, short in job.shorter.items() if span <= most), job.setup)
        if self._solver is None or setup is not self._setup:
            if self._solver is not None:
                self._solver = None
                self._device.release()
            self._setup: Setup = setup
            self._loaded = np.empty(0)
            names = unknowns.differentiated
            self._solver = AdjointSolver(
                self._device, setup, unknowns.region, names, job.strategy, self._shots
            )
        return self._solver

    def _load(self, solver: AdjointSolver, x: np.ndarray) -> None:
        unknowns = self._job.unknowns
        if not (self._loaded.size and solver.can_update):
            solver.load(unknowns.image(x))
        else:
            solver.update(unknowns.values(x))
        self._loaded = x.copy()
