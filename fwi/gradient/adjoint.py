"""The gradient of a function of the traces, by the adjoint-state method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fwi.backend.device import Device
from fwi.errors import Runaway
from fwi.gradient.probes import ChainRule, Probes
from fwi.gradient.replay import REPLAYS, Strategy
from fwi.gradient.selection import Selection
from fwi.model.medium import POWER, Medium
from fwi.wave.propagator import Propagator
from fwi.wave.solver import Setup
from fwi.wave.workspace import Workspace


class AdjointSolver:
    """Call `load`, then `forward` and `backward` in turn."""

    def __init__(
        self,
        device: Device,
        setup: Setup,
        region: np.ndarray,
        parameters: Sequence[str] = ("sound_speed",),
        strategy: Strategy = Strategy(),  # noqa: B008  (frozen)
        shots: int = 1,
    ) -> None:
        self._device, self._region, self._stride = device, region, strategy.stride
        self._repeats = strategy.slots is None  # or the recording may pass through the host
        self._probes = Probes(tuple(parameters), setup.physics, region.ndim)
        self.solver = solver = setup.solver(device, shots, POWER in parameters)
        if setup.physics.local_absorption and (
            POWER in parameters or strategy.method == "time_reversal"
        ):
            raise ValueError("local absorption cannot run backwards, nor change its exponent")
        cells = self._probes.cells(region)
        self._replay = REPLAYS[strategy.method](solver, self._probes, cells, strategy)

        # Only checkpointing still needs the forward fields when the adjoint starts.
        self._workspace = workspace = solver.workspace
        if strategy.method == "checkpoints":
            self._workspace = workspace = Workspace(
                device, setup.domain, setup.physics, shots, None, POWER in parameters
            )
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
        medium = replace(medium, mask=self._region)
        loaded = self.solver.load(medium)
        self._replay.load(loaded)
        if self._workspace is not self.solver.workspace:
            self._workspace.load(loaded)
        self._chain = ChainRule(self._probes, self.solver.setup, self._region, medium, loaded)

    def listen(self, heard: np.ndarray) -> None:
        """From now on, traces are those of these receivers alone."""
        if self.solver.listen(heard):
            self._adjoint.attach_sources(self.solver.receivers)

    def forward(self, pulses: np.ndarray) -> np.ndarray:
        """Pulses (shots, emitters, samples) give traces (shots, receivers, samples)."""
        return self.solver.run(pulses, self._replay.observe, self._repeats)

    def backward(self, derivative: np.ndarray) -> list[dict[str, np.ndarray]]:
        """From dJ/dtraces to each shot's dJ/dparameter, on the region's cells."""
        self._replay.rewind()
        for total in self._sums:
            self._device.clear(total)
        self._adjoint.emit(self.solver.sent_back(derivative))
        self._adjoint.run(self._meet, self._repeats)

        scales = self._stride * self.solver.propagator.scale * self._adjoint.scale
        sums = {name: self._device.read(s) for name, s in zip(self._probes.names, self._sums)}
        if not all(np.isfinite(values).all() for values in sums.values()):
            raise Runaway(
                "the adjoint or the time-reversed field grew without bound. With strong "
                "absorption, set invert.gradient.method to checkpoints."
            )
        return [
            self._chain({name: scale * values[shot] for name, values in sums.items()})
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
