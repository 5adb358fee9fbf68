"""The gradient of a function of the traces, by the adjoint-state method."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import DTypeLike

from fwi.acoustics.gradient.probes import ChainRule, ImagingCondition
from fwi.acoustics.gradient.replay import REPLAYS, ReplayChoice
from fwi.acoustics.gradient.selection import Selection
from fwi.acoustics.wave.physics import local_coefficients
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.solver import Setup
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.device import Buffer, Device, Launch
from fwi.backend.threads import in_blocks, submit
from fwi.core.medium import POWER, Medium
from fwi.errors import Runaway


class AdjointSolver:
    """Call `load`, then `forward` and `backward` in turn."""

    def __init__(
        self,
        device: Device,
        setup: Setup,
        region: np.ndarray,
        parameters: Sequence[str] = ("sound_speed",),
        replay_choice: ReplayChoice = ReplayChoice(),  # noqa: B008  (frozen)
        shots: int = 1,
    ) -> None:
        self._device, self._region, self._stride = device, region, replay_choice.stride
        self._repeats = replay_choice.slots is None  # or the recording may go through the host
        self._probes = ImagingCondition(tuple(parameters), setup.physics, region.ndim)
        self.solver = solver = setup.solver(device, shots, POWER in parameters)
        if setup.physics.local_absorption and (
            POWER in parameters or replay_choice.method == "time_reversal"
        ):
            raise ValueError("local absorption cannot run backwards, nor change its exponent")
        cells = self._probes.cells(region)
        self._replay = REPLAYS[replay_choice.method](solver, self._probes, cells, replay_choice)

        # Only checkpointing still needs the forward fields when the adjoint starts.
        workspace, whole = solver.workspace, (slice(None),)
        self._parts = [(workspace, whole), *self._replay.parts]
        if replay_choice.method == "checkpoints":
            workspace = Workspace(
                device, setup.domain, setup.physics, shots, None, POWER in parameters
            )
            self._parts.append((workspace, whole))
        self._adjoint = Propagator(workspace, setup.clock.steps, solver.receivers, None, "adjoint")

        selection = Selection(device, cells, shots)
        self._sums = [device.zeros((shots, selection.count)) for _ in self._probes.names]
        self._correlate = [
            [
                selection.bind("correlate", total, tape.buffer, field)
                for total, tape, field in zip(
                    self._sums, self._replay.tapes, self._probes.adjoint(workspace, parity)
                )
            ]
            for parity in (0, 1)
        ]

    def load(self, medium: Medium) -> None:
        """`medium` is on the domain's grid."""
        self._medium = medium = replace(medium, mask=self._region)
        loaded = self.solver.load(medium)
        for workspace, box in self._parts[1:]:
            workspace.load(loaded.part(box))
        self._values = {str(name): values[self._region] for name, values in medium.maps.items()}
        self._potential = loaded.potential
        self._prepare_chain()

    @property
    def can_update(self) -> bool:
        """Whether each cell's coefficients follow from that cell alone."""
        return not self._probes.physics.density and POWER not in self._probes.parameters

    def update(self, values: dict[str, np.ndarray]) -> None:
        """After `load`: new values on the region's cells. It costs what those do."""
        self._values = values = self._values | values
        medium, setup, (packed, placings) = self._medium, self.solver.setup, self._placings
        found = np.empty((len(placings), packed.size), self._device.real)

        def compute(part: slice) -> None:
            cells = {name: field[part] for name, field in values.items()}
            own = medium.absorption_power, medium, setup.domain, setup.physics
            found[:, part] = local_coefficients(cells, *own)[: len(found)]

        in_blocks(compute, packed.size)
        for coefficient, launches in zip(found, placings):
            self._device.write(packed, coefficient)
            for place in launches:
                place(0)
        self._prepare_chain()

    @cached_property
    def _placings(self) -> tuple[Buffer, list[list[Launch]]]:
        """A buffer, and for each coefficient the launches that take it from there."""
        parts = [(w, Selection(self._device, self._region[box], 1)) for w, box in self._parts]
        packed = self._device.zeros((parts[0][1].count,))
        names = ["stiffness", *["absorption"] * self._probes.physics.absorption]
        return packed, [[s.bind("place", packed, getattr(w, n)) for w, s in parts] for n in names]

    def _prepare_chain(self) -> None:
        given = self.solver.setup, self._region, self._medium, self._values, self._potential
        self._chain = submit(partial(ChainRule, self._probes, *given))

    def listen(self, heard: np.ndarray) -> None:
        """From now on, traces are those of these receivers alone."""
        if self.solver.listen(heard):
            self._adjoint.attach_sources(self.solver.receivers)

    def forward(self, pulses: np.ndarray) -> np.ndarray:
        """Pulses (shots, emitters, samples) give traces (shots, receivers, samples)."""
        return self.solver.run(pulses, self._replay.observe, self._repeats)

    def backward(
        self, derivative: np.ndarray, dtype: DTypeLike = float
    ) -> list[dict[str, np.ndarray]]:
        """From dJ/dtraces to each shot's dJ/dparameter, on the region's cells."""
        self._replay.rewind()
        for total in self._sums:
            self._device.clear(total)
        self._adjoint.emit(self.solver.adjoint_source(derivative))
        self._adjoint.run(self._meet, self._repeats)

        scales = self._stride * self.solver.propagator.scale * self._adjoint.scale
        sums = {name: self._device.read(s) for name, s in zip(self._probes.names, self._sums)}
        if not all(np.isfinite(values).all() for values in sums.values()):
            raise Runaway(
                "the adjoint or the time-reversed field grew without bound. With strong "
                "absorption, set invert.gradient.method to checkpoints."
            )
        return [
            self._chain()({name: values[shot] for name, values in sums.items()}, scale, dtype)
            for shot, scale in enumerate(scales)
        ]

    def listen_at_emitters(self) -> None:
        """From now on, `backward` also prepares `by_pulses`."""
        self._adjoint.attach_receivers(self.solver.emitters)

    def by_pulses(self) -> np.ndarray:
        """dJ/dpulses, after `backward`."""
        return self.solver.signals_transposed(self._adjoint.traces()[..., ::-1])

    def _meet(self, adjoint_step: int) -> None:
        step = self._adjoint.steps - 1 - adjoint_step
        if step % self._stride == 0:
            slot = self._replay.recall(step)
            for correlate in self._correlate[adjoint_step % 2]:
                correlate(slot)
