"""The time loop. Forward, adjoint and time-reversed runs all use it."""

from collections.abc import Callable

import numpy as np

from fwi.acoustics.wave.stencil import Stencil
from fwi.acoustics.wave.workspace import Direction, Workspace
from fwi.backend.device import Buffer, Launch
from fwi.errors import Runaway

# Sources are scaled to a peak of one, and no stable field grows to this many times their sum.
_RUNAWAY = 1e3

Observer = Callable[[int], None]


class Propagator:
    """Steps a workspace from sources to receivers. Signals are (shots, elements, steps)."""

    def __init__(
        self,
        workspace: Workspace,
        steps: int,
        sources: Stencil | None,
        receivers: Stencil | None = None,
        direction: Direction = "forward",
    ) -> None:
        self.workspace, self.steps = workspace, steps
        self.scale = np.ones(workspace.shots)
        """The fields in the workspace are the true ones divided by this, for float32's sake."""
        self._force = [workspace.bind_force(parity, direction) for parity in (0, 1)]
        self._tissue = [workspace.bind_tissue(parity) for parity in (0, 1)]
        self._advance = [workspace.bind_advance(parity) for parity in (0, 1)]
        self._graphs: dict[bool, Launch | None] = {}
        self._has_run: set[bool] = set()
        self._sample: list[Launch] = []
        self.attach_sources(sources)
        if receivers is not None:
            self.attach_receivers(receivers)

    def attach_sources(self, sources: Stencil | None) -> None:
        device, force, shots = self.workspace.device, self.workspace.force, self.workspace.shots
        self.signals = device.zeros((self.steps, shots, sources.elements if sources else 1))
        self._inject = sources and sources.bind_injection(device, self.signals, force)
        self._graphs, self._has_run = {}, set()

    def attach_receivers(self, receivers: Stencil) -> None:
        device, workspace = self.workspace.device, self.workspace
        self._traces = device.zeros((self.steps, workspace.shots, receivers.elements))
        self._sample = receivers.bind_sampling(device, self._traces, workspace.pressure)
        self._graphs, self._has_run = {}, set()

    def emit(self, signals: np.ndarray, scale: np.ndarray | None = None) -> None:
        """Start from rest, with these signals at the sources. `scale` is by default their peak."""
        self.workspace.device.write(self.signals, self._scaled(signals, scale).transpose(2, 0, 1))
        self.workspace.reset()

    def release(self, fields: np.ndarray) -> None:
        """Start from p[-1] = 0 and p[0] = fields, which are (shots, *grid)."""
        self.workspace.reset()
        self.workspace.device.write(self.workspace.pressure[0], self._scaled(fields))

    def _scaled(self, values: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
        peak = np.abs(values).reshape(len(values), -1).max(axis=1) if scale is None else scale
        self.scale = np.where(peak > 0, peak, 1).astype(float)
        return (values.T / self.scale.astype(values.dtype)).T

    def accelerate(self, step: int, further: Launch | None = None) -> None:
        """Compute the force of this step. `further` adds a source that is spread over the grid."""
        self._force[step % 2]()
        if self._inject:
            self._inject(step)
        if further:
            further()
        if tissue := self._tissue[step % 2]:
            tissue()

    def sample(self, step: int) -> None:
        if self._sample:
            self._sample[step % 2](step)

    def advance(self, step: int) -> None:
        self._advance[step % 2]()

    def run(self, observe: Observer | None = None, repeats: bool = True) -> None:
        """`observe` sees each step between its force and its advance.

        Turn `repeats` off unless it is the same in every run, in its launches too, and makes no
        host copies.
        """
        # Keeping the observer itself would make a cycle, and keep a finished level's arrays alive.
        observed = observe is not None
        device = self.workspace.device
        if repeats and observed not in self._graphs:
            # A graph costs more than one plain run, and the elements may change with every shot.
            if observed in self._has_run or not device.is_gpu:
                cells = self.workspace.force.size
                self._graphs[observed] = device.capture(lambda: self._loop(observe), cells)
            self._has_run.add(observed)
        if graph := repeats and self._graphs.get(observed):
            graph()
        else:
            self._loop(observe)

    def _loop(self, observe: Observer | None) -> None:
        for step in range(self.steps):
            self.accelerate(step)
            self.sample(step)
            if observe:
                observe(step)
            self.advance(step)

    def traces(self) -> np.ndarray:
        return self.scaled_traces() * self.scale[:, None, None]

    def scaled_traces(self) -> np.ndarray:
        """Divided by `scale`."""
        return self._read(self._traces).transpose(1, 2, 0)

    def fields(self) -> np.ndarray:
        """p[steps], after a run."""
        return (self._read(self.workspace.pressure[self.steps % 2]).T * self.scale).T

    def _read(self, buffer: Buffer) -> np.ndarray:
        values = self.workspace.device.read(buffer)
        if not np.abs(values).max() < _RUNAWAY * self.signals.shape[-1]:
            raise Runaway(
                "the wave field grew without bound: the time step is too long for this medium's "
                "sound speed, density contrast or absorption. Narrow invert.bounds, or smooth "
                "the sharpest contrast."
            )
        return values
