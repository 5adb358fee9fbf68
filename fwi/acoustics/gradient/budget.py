"""The memory of each way to replay the field, and the choice between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Literal

import numpy as np

from fwi.acoustics.gradient.probes import ImagingCondition
from fwi.acoustics.gradient.replay import Method, ReplayChoice, layer_of, reversal_box
from fwi.acoustics.wave.physics import Physics
from fwi.acoustics.wave.stencil import stencil_bytes
from fwi.acoustics.wave.workspace import count_fields
from fwi.core.grid import Grid
from fwi.core.medium import POWER
from fwi.errors import InputError
from fwi.parallel.resources import gigabytes
from fwi.parallel.workers import Layout, Workers

_BYTES, _LAYER_BYTES = 4, 2
# A streamed recording moves in blocks of at most this size, which is plenty to fill the bus.
_LARGEST_BLOCK = 256e6


@dataclass(frozen=True)
class Need:
    """Bytes for one adjoint solver."""

    resident: float
    streamed: float = 0.0
    """In pinned host memory, beside a GPU."""


class Budget:
    """`on_gpu` is the number of elements, if their signals and cuFFT's work areas count too."""

    def __init__(
        self,
        region: np.ndarray,
        probes: ImagingCondition,
        physics: Physics,
        steps: int,
        shots: int,
        on_gpu: int = 0,
    ) -> None:
        self._cells, self._physics, self._steps, self._shots = region, physics, steps, shots
        self._frame = _BYTES * shots * len(probes.names) * int(np.count_nonzero(region))
        self._work_areas = 2 * shots * bool(on_gpu)
        fields = count_fields(region.ndim, physics, shots) + self._work_areas
        self._workspace = _BYTES * region.size * fields
        self._elements = on_gpu * (2 * _BYTES * steps * shots + stencil_bytes(region.ndim))
        self._state = (
            _BYTES * region.size * shots * (2 * region.ndim + 4 * physics.local_absorption)
        )
        self._reversals: dict[int, tuple[float, int]] = {}

    def need(self, how: ReplayChoice) -> Need:
        fixed, frame, frames = self._parts(how)
        held = min(how.slots or frames, frames)
        streams = how.method != "checkpoints" and held < frames
        return Need(fixed + frame * held, frame * frames * streams)

    def fit(self, how: ReplayChoice, resident: float, streamed: float) -> ReplayChoice | None:
        """Return the choice that keeps as much as these bytes allow, or None if it cannot fit."""
        if how.method == "checkpoints":
            return self._fit_checkpoints(how, resident)
        if self.need(how).resident <= resident:
            return how
        fixed, frame, frames = self._parts(how)
        if resident - fixed < frame or frame * frames > streamed:
            return None
        return replace(how, slots=max(1, int(min(resident - fixed, _LARGEST_BLOCK) // frame)))

    def choose(
        self, how: ReplayChoice, methods: list[Method], resident: float, streamed: float
    ) -> ReplayChoice | None:
        """The first method that fits; one that needs no streaming comes before one that does."""
        options: list[tuple[Method, float]]
        options = [(m, room) for room in (0.0, streamed) for m in methods if m != "checkpoints"]
        options += [(m, 0.0) for m in methods if m == "checkpoints"]
        fitted = (self.fit(replace(how, method=m), resident, room) for m, room in options)
        return next((replay_choice for replay_choice in fitted if replay_choice), None)

    def _parts(self, how: ReplayChoice) -> tuple[float, int, int]:
        """Fixed bytes, bytes per frame of the recording, and its frames."""
        fixed = self._workspace + self._elements + 2 * self._frame
        frames = -(-self._steps // how.stride)
        if how.method == "time_reversal":
            box, layer = self._reversal(how.layer)
            return fixed + box, layer, self._steps
        if how.method == "checkpoints":
            fixed += self._workspace + how.snapshots * self._state
        return fixed, self._frame, frames

    def _reversal(self, layer: int) -> tuple[float, int]:
        if layer not in self._reversals:
            distance = reversal_box(self._cells, layer)[1]
            fields = count_fields(distance.ndim, self._physics, self._shots, pml=False)
            cells = int(layer_of(distance, layer).sum())
            self._reversals[layer] = (
                _BYTES * prod(distance.shape) * (fields + self._work_areas),
                _LAYER_BYTES * self._shots * cells,
            )
        return self._reversals[layer]

    def _fit_checkpoints(self, how: ReplayChoice, resident: float) -> ReplayChoice | None:
        fixed, frame, frames = self._parts(replace(how, snapshots=0))
        room = resident - fixed
        if room < frame:
            return None
        # Half the room for a segment's frames and half for states is the square-root rule.
        slots = int(min(frames, max(1, (room if room < 2 * self._state else room / 2) // frame)))
        snapshots = min(int((room - slots * frame) // self._state), max(-(-frames // slots) - 2, 0))
        return replace(how, slots=slots, snapshots=snapshots)


def preferred_methods(choice: Method | Literal["auto"], parameters: Sequence[str]) -> list[Method]:
    if choice != "auto":
        return [choice]
    # Running backwards must damp the shortest waves, to which absorption's gradient is sensitive.
    if {"absorption", POWER} & set(parameters):
        return ["stored", "checkpoints"]
    return ["stored", "time_reversal", "checkpoints"]


class TooLarge(Exception):
    """In bytes: what the methods need, what any method needs, and what there is."""

    def __init__(self, need: float, least: float, memory: float) -> None:
        self.need, self.least, self.memory = need, least, memory

    def explained(self, what: str, key: str, grid: Grid) -> InputError:
        """`key` is the setting that chooses the method."""
        coarser = 1.1 * grid.spacing[0] * (self.need / self.memory) ** (1 / grid.ndim)
        other = f"{key}: auto, " if self.least < self.memory else ""
        return InputError(
            f"{what} at {1e3 * grid.spacing[0]:g} mm needs {gigabytes(self.need)} of memory, but "
            f"there is {gigabytes(self.memory)}. It would fit with {other}a spacing of "
            f"{1e3 * coarser:.2g} mm or more, or more memory (compute.memory)"
        )


def arrange(
    workers: Workers,
    layout: Layout,
    budget_for: Callable[[int], Budget],
    host_bytes: Callable[[int], float],
    wanted: ReplayChoice,
    methods: list[Method],
) -> tuple[Layout, ReplayChoice, float]:
    """The widest layout and the first of the methods that fit, and their bytes on one worker.

    `budget_for` takes the shots of a launch. `host_bytes` takes the lanes, and gives what is
    needed beside the solvers.
    """
    on_device, on_host = workers.memory()
    while True:
        budget, beside = budget_for(layout.shots), host_bytes(layout.lanes)
        resident = (on_device if on_host else on_device - beside) / layout.lanes
        is_least = layout == Layout(1, 1)
        # Fewer shots at a time cost less than recomputing each of them.
        direct: list[Method] = [m for m in methods if m != "checkpoints"]
        allowed = methods if is_least else direct or methods
        if replay_choice := budget.choose(wanted, allowed, resident, on_host - beside):
            need = budget.need(replay_choice)
            return layout, replay_choice, beside + layout.lanes * (need.resident + need.streamed)
        if is_least:
            break
        layout = layout.halved()
    beside *= not on_host
    least = beside + budget.need(replace(wanted, method="checkpoints", slots=1)).resident
    needs = [beside + budget.need(replace(wanted, method=m)).resident for m in methods]
    raise TooLarge(min(*needs, least) if "checkpoints" in methods else min(needs), least, on_device)
