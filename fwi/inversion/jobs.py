"""What workers run for an inversion: misfits and gradients of encoded shots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fwi.backend.device import Device
from fwi.gradient.adjoint import AdjointSolver
from fwi.gradient.misfits import Misfit
from fwi.gradient.replay import Strategy
from fwi.inversion.observations import Observations
from fwi.inversion.unknowns import Unknowns
from fwi.parallel.workers import Runner
from fwi.signal.shots import Shot, launch
from fwi.wave.solver import Setup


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

    @property
    def cells(self) -> int:
        return self.setup.domain.grid.cells

    def start(self, device: Device, shots: int) -> Runner:
        return _GradientRunner(self, device, shots)

    def compare(self, shot: Shot, predicted: np.ndarray) -> tuple[float, np.ndarray]:
        """The shot's misfit, and its derivative by the shared receivers' predicted traces."""
        data = self.data
        if self.adds_direct:
            predicted = predicted + data.direct(int(shot.members[0]), data.shared(shot))
        weights, predicted = data.weights(shot, predicted.shape[1]), data.transformed(predicted)
        observed = data.observed(shot, predicted.shape[1])
        value, slope = self.misfit(predicted * weights, observed * weights)
        slope = shot.weight * weights * slope
        return shot.weight * value, slope if data.transform is None else slope @ data.transform.T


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
        heard = job.data.heard(shots)
        self._solver.listen(heard)
        traces = self._solver.forward(
            launch(shots, job.data.sources, job.setup.launch_shape(self._shots))
        )
        values, derivatives = [], np.zeros_like(traces)
        for index, shot in enumerate(shots):
            rows = np.searchsorted(heard, job.data.shared(shot))
            value, derivatives[index, rows] = job.compare(shot, traces[index, rows])
            values.append(value)
        if not with_gradient:
            return [(value, None) for value in values]
        gradients = self._solver.backward(derivatives)
        return [(v, job.unknowns.gradient(x, g)) for v, g in zip(values, gradients)]
