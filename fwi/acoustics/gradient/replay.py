"""Ways to have the forward field again, last step first, while the adjoint runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import comb, prod
from typing import Literal, Protocol

import numpy as np
from scipy.ndimage import distance_transform_edt

from fwi.acoustics.gradient.probes import ImagingCondition
from fwi.acoustics.gradient.selection import Selection, Tape
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.solver import Solver
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.blocked_fft import fast_shape
from fwi.core.grid import bounding_slices

Method = Literal["stored", "time_reversal", "checkpoints"]

# Beyond the layer the reversed field is wrong. It is damped at up to this rate per cell
# crossed, reached this many cells out.
_SPONGE_RATE = 0.5
_SPONGE_CELLS = 3


@dataclass(frozen=True)
class ReplayChoice:
    """How the field is replayed, and how much of it is kept."""

    method: Method = "stored"
    stride: int = 1
    """Fields are correlated at every stride-th step."""
    layer: int = 8
    slots: int | None = None
    """Frames of a recording on the device at once; None for all."""
    snapshots: int = 0
    """Whole states that checkpointing may keep."""


class Replay(Protocol):
    tapes: list[Tape]
    """One per probe."""
    parts: Sequence[tuple[Workspace, tuple[slice, ...]]]
    """Workspaces of its own, which need the medium too, each with its part of the grid."""

    def observe(self, step: int) -> None:
        """See a step of the forward run."""

    def rewind(self) -> None:
        """The forward run has just ended."""

    def recall(self, step: int) -> int:
        """Put the probes of this step on the tapes, and return their slot. Steps only fall."""


class _Recorder:
    """Tapes of the probes of one workspace."""

    def __init__(
        self,
        workspace: Workspace,
        probes: ImagingCondition,
        cells: np.ndarray,
        frames: int,
        slots: int | None,
    ) -> None:
        selection = Selection(workspace.device, cells, workspace.shots)
        fields = probes.forward(workspace)
        self.tapes = [Tape(selection, frames, slots) for _ in fields]
        self._record = [selection.bind("record", t.buffer, f) for t, f in zip(self.tapes, fields)]

    def record(self, frame: int) -> None:
        for tape, record in zip(self.tapes, self._record):
            record(tape.slot_to_write(frame))


class Stored(Replay):
    """Keeps the probes of every correlated step."""

    def __init__(
        self, solver: Solver, probes: ImagingCondition, cells: np.ndarray, how: ReplayChoice
    ) -> None:
        self._stride = how.stride
        frames = -(-solver.propagator.steps // how.stride)
        self._recorder = _Recorder(solver.workspace, probes, cells, frames, how.slots)
        self.tapes, self.parts = self._recorder.tapes, ()

    def observe(self, step: int) -> None:
        if step % self._stride == 0:
            self._recorder.record(step // self._stride)

    def rewind(self) -> None:
        pass

    def recall(self, step: int) -> int:
        return max(tape.slot_to_read(step // self._stride) for tape in self.tapes)


def reversal_box(cells: np.ndarray, layer: int) -> tuple[tuple[slice, ...], np.ndarray]:
    """The part of the grid that a time reversal needs, and its distances from the cells."""
    return _reversal_box(np.packbits(cells).tobytes(), cells.shape, layer)


@lru_cache(1)  # the budget and the solver both need it, and on a large grid it takes seconds
def _reversal_box(
    bits: bytes, shape: tuple[int, ...], layer: int
) -> tuple[tuple[slice, ...], np.ndarray]:
    cells = (
        np.unpackbits(np.frombuffer(bits, np.uint8), count=prod(shape)).view(bool).reshape(shape)
    )
    inner = bounding_slices(cells)
    least = [part.stop - part.start + 2 * (layer + _SPONGE_CELLS) for part in inner]
    box = []
    for part, size, whole in zip(inner, fast_shape(least), cells.shape):
        size = min(size, whole)
        start = min(max((part.start + part.stop - size) // 2, 0), whole - size)
        box.append(slice(start, start + size))
    # Where the grid leaves the layer too little room, it goes on across the periodic edge.
    wrap = [layer * (min(part.start, n - part.stop) < layer) for part, n in zip(inner, cells.shape)]
    box = [slice(0, n) if pad else part for part, pad, n in zip(box, wrap, cells.shape)]
    distance = distance_transform_edt(np.pad(~cells[tuple(box)], [(n, n) for n in wrap], "wrap"))
    return tuple(box), distance[tuple(slice(n, -n or None) for n in wrap)].astype(np.float32)


def layer_of(distance: np.ndarray, width: int) -> np.ndarray:
    return (distance > 0) & (distance <= width)


class TimeReversal(Replay):
    """Keeps the field on a layer around the cells, and runs it backwards from there.

    This is Algorithm 1 of Lucka et al. (2021), started from the last two fields, so that waves
    need not have left the region.
    """

    def __init__(
        self, solver: Solver, probes: ImagingCondition, cells: np.ndarray, how: ReplayChoice
    ) -> None:
        self._forward = forward = solver.propagator
        full, domain = solver.workspace, solver.setup.domain
        device, shots = full.device, full.shots
        self._box, distance = reversal_box(cells, how.layer)
        grid = domain.grid.part([part.start for part in self._box], distance.shape)
        box = replace(domain, grid=grid, pml=0)
        sponge = np.clip((distance - how.layer) / _SPONGE_CELLS, 0, 1) ** 2
        sponge *= _SPONGE_RATE * domain.courant
        derivative = full.loss_by_power is not None
        self._workspace = small = Workspace(device, box, full.physics, shots, sponge, derivative)
        self._backward = Propagator(
            small, forward.steps, solver.setup.emitters(box), None, "reversed"
        )
        self._recorder = _Recorder(small, probes, cells[self._box], 1, None)
        self.tapes, self.parts = self._recorder.tapes, [(small, self._box)]

        def on_full_grid(mask: np.ndarray | bool) -> Selection:
            placed = np.zeros(cells.shape, bool)
            placed[self._box] = mask
            return Selection(device, placed, shots)

        layer = layer_of(distance, how.layer)
        outer, inner, crop = (
            on_full_grid(layer),
            Selection(device, layer, shots),
            on_full_grid(True),
        )
        self._layer = Tape(outer, forward.steps, how.slots, np.int16)
        self._record = [outer.bind("record_short", self._layer.buffer, p) for p in full.pressure]
        # A sharp end to the imposed field would reach inside through the Laplacian's long tails.
        # Fading it over the layer's outer half cuts the error about fourfold.
        share = device.upload(np.minimum((2 * (how.layer - distance[layer]) + 1) / how.layer, 1))
        self._impose = [inner.bind("impose", self._layer.buffer, p, share) for p in small.pressure]
        self._crop = [crop.bind("record", *pair) for pair in zip(small.pressure, full.pressure)]
        self._step = 0

    def observe(self, step: int) -> None:
        self._record[step % 2](self._layer.slot_to_write(step))

    def rewind(self) -> None:
        for crop in self._crop:
            crop(0)
        self._workspace.device.copy(self._backward.signals, self._forward.signals)
        self._step = self._forward.steps - 1
        self._backward.accelerate(self._step)

    def recall(self, step: int) -> int:
        # Leapfrog is symmetric in time: given p[n+1] in the place of p[n-1], it yields p[n-1].
        while self._step > step:
            self._backward.advance(self._step)
            self._step -= 1
            self._impose[self._step % 2](self._layer.slot_to_read(self._step))
            self._backward.accelerate(self._step)
        self._recorder.record(0)
        return 0


class Checkpoints(Replay):
    """Recomputes the forward run, a segment at a time, from a few saved states. It is exact.

    States are placed by Griewank's binomial rule. With none, every segment starts from rest.
    """

    def __init__(
        self, solver: Solver, probes: ImagingCondition, cells: np.ndarray, how: ReplayChoice
    ) -> None:
        self._forward, self._stride = solver.propagator, how.stride
        frames = how.slots or -(-self._forward.steps // how.stride)
        self._length = frames * how.stride
        self._recorder = _Recorder(solver.workspace, probes, cells, frames, None)
        self.tapes, self.parts = self._recorder.tapes, ()
        self._workspace = solver.workspace
        zeros, state = self._workspace.device.zeros, self._workspace.state
        self._states = [[zeros(buffer.shape) for buffer in state] for _ in range(how.snapshots)]
        self._saved: list[int] = []  # the segment at whose start each state was taken
        self._last = self._held = (self._forward.steps - 1) // self._length

    def observe(self, step: int) -> None:
        if step == 0:
            self._saved, self._held = [], self._last
        self._visit(step)

    def rewind(self) -> None:
        pass

    def recall(self, step: int) -> int:
        if step // self._length != self._held:
            self._held = step // self._length
            for n in range(self._restore(), step + 1):
                self._forward.accelerate(n)
                self._visit(n)
                self._forward.advance(n)
        return step % self._length // self._stride

    def _visit(self, step: int) -> None:
        """On the way to the held segment, save states; within it, record."""
        segment, offset = divmod(step, self._length)
        if segment == self._held:
            if offset % self._stride == 0:
                self._recorder.record(offset // self._stride)
        elif offset == 0 and segment == self._next_snapshot():
            for copy, buffer in zip(self._states[len(self._saved)], self._workspace.state):
                self._workspace.device.copy(copy, buffer)
            self._saved.append(segment)

    def _next_snapshot(self) -> int | None:
        free = len(self._states) - len(self._saved)
        if free == 0:
            return None
        base = self._saved[-1] if self._saved else 0
        segments, sweeps = self._held - base + 1, 1
        while comb(free + 1 + sweeps, sweeps) < segments:
            sweeps += 1
        # What lies beyond the new state must be reversible with one state fewer.
        return base + max(1, segments - comb(free + sweeps, sweeps))

    def _restore(self) -> int:
        """Go back to the latest state at or before the held segment, and return its step."""
        self._saved = [segment for segment in self._saved if segment <= self._held]
        if not self._saved:
            self._workspace.reset()
            return 0
        for buffer, copy in zip(self._workspace.state, self._states[len(self._saved) - 1]):
            self._workspace.device.copy(buffer, copy)
        return self._saved[-1] * self._length


REPLAYS: dict[Method, Callable[[Solver, ImagingCondition, np.ndarray, ReplayChoice], Replay]] = {
    "stored": Stored,
    "time_reversal": TimeReversal,
    "checkpoints": Checkpoints,
}
