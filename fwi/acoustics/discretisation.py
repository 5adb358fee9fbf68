"""How the wave equation is put on a grid, for simulations, operators and inversions alike.

Each of them starts from a domain around its box, finds a stable time step, takes the local forms
that it may, shrinks to a virtual ring if that pays, and fits its gradients into the memory.
"""

from collections.abc import Callable, Collection
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from fwi.acoustics.gradient.budget import Budget, arrange
from fwi.acoustics.gradient.probes import ImagingCondition
from fwi.acoustics.gradient.replay import Method, ReplayChoice
from fwi.acoustics.wave.clock import TimeDispersionTransform, count_steps, sampling_stride
from fwi.acoustics.wave.domain import Boundary, Domain
from fwi.acoustics.wave.physics import Physics, cheapest
from fwi.acoustics.wave.ring import Redatuming, VirtualRing
from fwi.acoustics.wave.solver import Setup
from fwi.core.grid import TimeAxis
from fwi.core.medium import POWER, Medium
from fwi.core.scan import Scan
from fwi.parallel.workers import Layout, Workers

USUAL_FASTEST = 1.2
"""Soft tissue is never faster than this multiple of the water's speed."""
# Density and absorption that change may raise the limiting speed by this much.
_CHANGING_MEDIUM = 1.04


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The grid, the time step and the terms of the equation, and how the workers hold them."""

    domain: Domain
    physics: Physics
    _: KW_ONLY
    ring: VirtualRing | None = None
    """The virtual ring, if the domain is only what that surrounds."""
    layout: Layout = field(default=Layout(1, 1))
    replay_choice: ReplayChoice = field(default=ReplayChoice())
    """How a gradient keeps or recomputes the forward field."""
    memory: float = 0.0
    """The bytes that one worker needs."""

    def inside(self, ring: VirtualRing, boundary: Boundary | None = None) -> Self:
        """Return the discretisation that steps only what a virtual ring surrounds."""
        return replace(self, domain=ring.domain(self.domain, boundary), ring=ring)

    def steps_for(self, time: TimeAxis) -> int:
        """Count the steps of a shot whose traces are on this axis."""
        return count_steps(self.ring.stepped(time) if self.ring else time, self.domain)

    def setup_for(
        self,
        scan: Scan,
        time: TimeAxis,
        band: tuple[float, float],
        highest: float,
        lead: int = 0,
        heard: np.ndarray | None = None,
    ) -> Setup:
        """Return what a solver needs.

        Args:
            scan: The scan whose elements send and receive.
            time: The axis of the pulses and the traces.
            band: In Hz, what is kept whole, and from where everything is dropped.
            highest: In Hz, where the pulses end.
            lead: The number of steps that are taken before the axis starts.
            heard: The receivers that the solver starts with, if not all.
        """
        if self.ring is None:
            clock = TimeDispersionTransform.between(time, self.domain, *band, lead)
            return Setup(self.domain, self.physics, clock, scan, heard)
        redatuming = Redatuming.of(self.ring, self.domain, time, band, highest, lead)
        return Setup(self.domain, self.physics, redatuming.clock, scan, heard, redatuming)

    def fitted(self, demand: "Demand", methods: list[Method], workers: Workers) -> Self:
        """Take the fastest layout and the first of the gradient's methods that fit the memory.

        It raises `TooLarge` if none does.
        """
        region, physics = demand.region, self.physics
        probes = ImagingCondition(demand.parameters, physics, region.ndim)
        on_gpu = demand.elements if workers.memory()[1] else 0
        layout, replay_choice, memory = arrange(
            workers,
            demand.layout,
            partial(Budget, region, probes, physics, demand.steps, on_gpu=on_gpu),
            demand.host_bytes,
            ReplayChoice(stride=sampling_stride(self.domain, demand.highest), layer=demand.layer),
            methods,
        )
        if replay_choice.method == "time_reversal" and physics.local_absorption:
            # A memory that fades cannot be run backwards.
            fractional = replace(self, physics=replace(physics, local_absorption=False))
            return fractional.fitted(demand, methods, workers)
        return replace(self, layout=layout, replay_choice=replay_choice, memory=memory)


@dataclass(frozen=True, eq=False)
class Demand:
    """What the memory of a gradient depends on, beside the grid and the physics."""

    region: np.ndarray
    parameters: tuple[str, ...]
    """The gradient is by these properties, on the region's cells."""
    steps: int
    elements: int
    highest: float
    """The frequency, in Hz, at which the fields end."""
    layer: int
    """The cells around the region on which time reversal records the field."""
    layout: Layout
    """The layout that is wanted, if there is room for it."""
    host_bytes: Callable[[int], float]
    """This gives what is needed beside the solvers, for a number of lanes."""


def with_changing(physics: Physics, changing: Collection[str]) -> Physics:
    """Add the terms of the properties that may change, even if the medium lacks them so far."""
    return replace(
        physics,
        density=physics.density or "density" in changing,
        absorption=physics.absorption or "absorption" in changing or POWER in changing,
    )


def headroom(changing: Physics) -> float:
    """Return the factor by which the limiting speed may rise, if these terms' maps change."""
    return _CHANGING_MEDIUM if changing.density or changing.absorption else 1.0


def with_local_forms(
    physics: Physics, medium: Medium, domain: Domain, changing: Collection[str]
) -> Physics:
    """Take each local form that is accurate for a medium, whose mask is where it may change."""
    physics = cheapest(physics, medium, domain)
    # The memories of local absorption are fitted to one exponent.
    return replace(physics, local_absorption=False) if POWER in changing else physics
