"""The derivative of the traces along a change of the medium: the Born approximation.

Differentiating the step of wave/physics.py gives the same step for the scattered field, with

    (dw / w) force - da G p - dV p - a dy G' p + sum_i D-_i ((db_i / b_i) flux_i)

of the incident field as its source. The two fields are stepped side by side, so nothing is stored.
"""

import numpy as np

from fwi.acoustics.wave.physics import Coefficients, coefficients
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.solver import Solver
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.device import in_order
from fwi.core.medium import POWER, Medium

# A change is scaled to at most this much of each property for its central differences, and
# `_STRENGTH` times that for the run, which keeps the scattered field near the incident one.
_PROBES = {"sound_speed": 1e-2, "density": 1e-2, "absorption": 1e-2, POWER: 1e-5}
_STRENGTH = 100.0


class BornSolver:
    def __init__(self, incident: Solver) -> None:
        self._incident, fields = incident, incident.workspace
        self._workspace = own = Workspace(
            fields.device, fields.domain, fields.physics, fields.shots
        )
        steps = incident.setup.clock.steps
        self._scattered = Propagator(own, steps, incident.emitters, incident.receivers)
        local = fields.force, fields.loss, fields.loss_by_power, fields.held
        sources = [(f, None) for f in local if f is not None]
        terms = [*sources, *zip(fields.flux, range(len(fields.flux)))]
        self._weights = [fields.device.zeros(fields.domain.grid.shape) for _ in terms]
        self._couple = in_order(
            [
                own.bind_subtraction(f, weight, axis)
                for (f, axis), weight in zip(terms, self._weights)
            ]
        )

    def run(
        self, medium: Medium, change: dict[str, np.ndarray], pulses: np.ndarray, by: np.ndarray
    ) -> np.ndarray:
        """The incident solver has loaded `medium`. `by` is the change of the pulses."""
        incident, scattered, workspace = self._incident, self._scattered, self._workspace
        sizes = [np.abs(values).max() / _PROBES[name] for name, values in change.items()]
        size = max([*sizes, np.abs(by).max() / (1e-4 * np.abs(pulses).max() or 1)]) or 1.0
        here, above, below = (self._moved(medium, change, side / size) for side in (0, 1, -1))
        workspace.load(here)
        weights = [(below.stiffness - above.stiffness) / here.stiffness]
        if here.loss is not None and above.loss is not None and below.loss is not None:
            weights.append(above.loss - below.loss)
            if incident.workspace.loss_by_power is not None:
                weights.append(here.loss * (above.power - below.power))
        if above.potential is not None and below.potential is not None:
            weights.append(above.potential - below.potential)
        weights += [
            (low - high) / b for b, high, low in zip(here.buoyancy, above.buoyancy, below.buoyancy)
        ]
        for buffer, weight in zip(self._weights, weights):
            workspace.device.write(buffer, _STRENGTH / 2 * weight)

        def follow(step: int) -> None:
            scattered.accelerate(step, self._couple)
            scattered.sample(step)
            scattered.advance(step)

        incident.propagator.emit(incident.signals(pulses))
        scattered.emit(incident.signals(_STRENGTH / size * by), incident.propagator.scale)
        incident.propagator.run(follow, repeats=False)
        return size / _STRENGTH * incident.received(scattered.traces())

    def _moved(self, medium: Medium, change: dict[str, np.ndarray], step: float) -> Coefficients:
        moved = {name: getattr(medium, name) + step * values for name, values in change.items()}
        setup = self._incident.setup
        return coefficients(medium.with_maps(moved), setup.domain, setup.physics)
