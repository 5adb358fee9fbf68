"""The arrays of a wave simulation on a device, and the kernels bound to them."""

from collections.abc import Sequence
from functools import cached_property, partial
from math import prod
from typing import Literal

import numpy as np

from fwi.acoustics.wave.domain import Domain
from fwi.acoustics.wave.physics import Coefficients, Physics, Symbols
from fwi.backend.device import Buffer, Device, Launch, Symbol, Term, in_order
from fwi.core.grid import Box
from fwi.core.medium import TISSUE_POWER
from fwi.errors import InputError
from fwi.parallel.resources import gigabytes

Direction = Literal["forward", "adjoint", "reversed"]
_Product = tuple[Buffer, Symbol, Buffer]
"""A field, a Fourier multiplier, and the field to which their product is added."""


class Workspace:
    """Fields are (shots, *grid). `pressure[n % 2]` is p[n], and the other one is p[n-1].

    After the force of a step is computed, `loss` holds G p and `flux[i]` holds b_i D+_i p. With
    `power_derivative`, `loss_by_power` holds the derivative of G p by the exponent. With local
    density, `held` is a copy of the field.
    """

    def __init__(
        self,
        device: Device,
        domain: Domain,
        physics: Physics,
        shots: int = 1,
        sponge: np.ndarray | None = None,
        power_derivative: bool = False,
    ) -> None:
        self.device, self.domain, self.physics, self.shots = device, domain, physics, shots
        shape = domain.grid.shape
        field = partial(device.zeros, (shots, *shape))
        self.pressure, self.force = [field(), field()], field()
        self.flux = [field() for _ in shape if physics.is_staggered]
        self.loss = field() if physics.absorption else None
        self.loss_by_power = field() if power_derivative else None
        self.held = field() if physics.local_density else None
        # One for each parity, so that computing a step's force again changes nothing.
        self._relaxed = [
            device.zeros((2, shots, *shape)) for _ in range(2 * physics.local_absorption)
        ]
        self.state = [*self.pressure, *self._relaxed]
        if domain.pml:
            self._memory = device.zeros((2 * (len(shape) - 1), shots, *shape))
            self._damping = [device.upload(domain.damping(n)) for n in (1, *shape)[-3:]]
            self.state.append(self._memory)
        else:
            self._keep = device.upload(np.ones(shape) if sponge is None else 1 / (1 + sponge))

        self.stiffness = device.zeros(shape)
        self._buoyancy = [device.zeros(shape) for _ in self.flux]
        self.absorption = device.zeros(shape) if physics.absorption else None
        self._potential = device.zeros(shape) if physics.local_density else None
        self._rates = device.zeros((4,)) if physics.local_absorption else None
        self._is_local = physics.local_density or physics.local_absorption
        self._span = device.zeros((*shape[:-1], 2), np.int32) if self._is_local else None
        self._transforms = device.transforms(shots, shape)
        self._symbols = Symbols(domain, physics, TISSUE_POWER)
        self._named: dict[tuple, Symbol] = {}
        self._rows = shots, domain.grid.cells // shape[-1], shape[-1]
        self._extent = shots * self._rows[1], shape[-1]

    def load(self, coefficients: Coefficients) -> None:
        self.device.write(self.stiffness, coefficients.stiffness)
        for buffer, values in zip(self._buoyancy, coefficients.buoyancy):
            self.device.write(buffer, values)
        if coefficients.loss is not None:
            self.device.write(self.absorption, coefficients.loss)
        if self.physics.is_fractional and coefficients.power != self._symbols.power:
            self._symbols.power = coefficients.power
            self._transforms.refresh()
        if (active := coefficients.active) is not None:
            ends = active.argmax(axis=-1), active.shape[-1] - active[..., ::-1].argmax(axis=-1)
            self.device.write(self._span, np.stack(ends, -1) * active.any(axis=-1, keepdims=True))
        for buffer, given in (
            (self._potential, coefficients.potential),
            (self._rates, coefficients.rates),
        ):
            if given is not None:
                self.device.write(buffer, given)

    def reset(self) -> None:
        for buffer in self.state:
            self.device.clear(buffer)

    def bind_force(self, parity: int, direction: Direction) -> Launch:
        """force = sum_i D-_i b_i D+_i p - a G p. The adjoint has G a p for a G p."""
        now, before = self.pressure[parity], self.pressure[1 - parity]
        first = [(now, self._symbol("derivative", i, 1), f) for i, f in enumerate(self.flux)]
        last = [(f, self._symbol("derivative", i, -1), self.force) for i, f in enumerate(self.flux)]
        last = last or [(now, self._symbol("laplacian"), self.force)]
        between = [self._pointwise("weigh", f, f, b) for f, b in zip(self.flux, self._buoyancy)]
        after = []
        if self.physics.is_fractional and direction == "adjoint":
            for lag, (field, weighed) in enumerate([(now, self.loss), (before, self._spare)]):
                between.append(self._pointwise("weigh", weighed, field, self.absorption))
                last.append((weighed, self._symbol("loss", lag, False, sign=-1), self.force))
        elif self.physics.is_fractional:
            (first or last).extend(self._loss_terms(now, before, direction == "reversed"))
            after = [self._pointwise("subtract_weighted", self.force, self.loss, self.absorption)]
        stages = [self._multiply(first)] if first else []
        return in_order([*stages, *between, self._multiply(last), *after])

    def bind_tissue(self, parity: int) -> Launch | None:
        """The local terms, which come after the sources. They are the same in an adjoint run."""
        if not self._is_local:
            return None
        density = self.pressure[parity], self._potential, self.held
        absorption: tuple[Buffer, ...] = (None,) * 6
        if self._relaxed:
            memories = self._relaxed[parity], self._relaxed[1 - parity]
            absorption = self.absorption, self.stiffness, self._rates, *memories, self.loss
        return self._pointwise("add_tissue", self.force, *density, *absorption, self._span)

    def bind_advance(self, parity: int) -> Launch:
        """Overwrite p[n-1] with p[n+1]."""
        driven = self.pressure[parity], self.pressure[1 - parity], self.force, self.stiffness
        if not self.domain.pml:
            return self._pointwise("advance_in_sponge", *driven, self._keep)
        shape = (1, *self.domain.grid.shape)[-3:]
        # One more cell, whose outer face is the first with any damping.
        layer = self._memory, *self._damping, self.shots, *shape, self.domain.pml + 1
        return self.device.layered_step(self._extent, *driven, *layer)

    def bind_subtraction(self, field: Buffer, weight: Buffer, axis: int | None = None) -> Launch:
        """force -= weight field; or with an axis, force -= D-_axis (weight field)."""
        if axis is None:
            return self._pointwise("subtract_weighted", self.force, field, weight)
        # The flux has been used by now, so its array is free.
        weighed, spare = self.flux[axis], self._spare
        derivative = self._multiply([(weighed, self._symbol("derivative", axis, -1), spare)])
        subtract = self.bind_subtraction(spare, self._ones)
        return in_order([self._pointwise("weigh", weighed, field, weight), derivative, subtract])

    @cached_property
    def _ones(self) -> Buffer:
        return self.device.upload(np.ones(self.domain.grid.shape))

    @cached_property
    def _spare(self) -> Buffer:
        return self.device.zeros(self.force.shape)

    def _loss_terms(self, now: Buffer, before: Buffer, reverse: bool) -> list[_Product]:
        return [
            (field, self._symbol(name, lag, reverse), out)
            for name, out in (("loss", self.loss), ("loss_by_power", self.loss_by_power))
            for lag, field in enumerate([now, before])
            if out is not None
        ]

    def _pointwise(self, name: str, *arrays: Buffer) -> Launch:
        return self.device.kernel(name, self._extent, *arrays, *self._rows)

    def _symbol(self, name: str, *arguments: int, sign: int = 1) -> Symbol:
        """The same object for the same symbol, so that it is tabulated once."""
        method = getattr(self._symbols, name)
        key = name, arguments, sign
        return self._named.setdefault(key, lambda k: sign * method(*arguments, k))

    def _multiply(self, stage: Sequence[_Product]) -> Launch:
        inputs = {id(field): field for field, _, _ in stage}
        outputs = {id(field): field for _, _, field in stage}
        terms = [
            Term(list(inputs).index(id(source)), list(outputs).index(id(target)), symbol)
            for source, symbol, target in stage
        ]
        return self._transforms.plan(list(inputs.values()), terms, list(outputs.values()))


def count_fields(ndim: int, physics: Physics, shots: int, pml: bool = True) -> float:
    """About how many arrays of the grid's size a workspace holds, spectra and tables included."""
    staggered, fractional = physics.is_staggered, physics.is_fractional
    per_shot = 3 + 2 * (ndim - 1) * pml + 1.1 + 2.1 * ndim * staggered + 4.2 * fractional
    shared = 1.6 + (not pml) + 3.2 * ndim * staggered + 3.2 * fractional
    per_shot += physics.local_density + 5 * physics.local_absorption
    shared += physics.local_density + physics.local_absorption
    return shots * per_shot + shared


def check_grid_fits(box: Box, spacing: float, memory: float, key: str) -> None:
    """Refuse, before any array is made, a grid on which not even one shot has room."""
    extent = box[1] - box[0]
    need = (
        4 * count_fields(len(extent), Physics(), 1) * prod(float(x) / spacing + 16 for x in extent)
    )
    if need > memory:
        fitting = 1.3 * spacing * (need / memory) ** (1 / len(extent))
        raise InputError(
            f"{key}: a spacing of {1e3 * spacing:g} mm needs over {gigabytes(need)} of memory, but "
            f"there is {gigabytes(memory)}. Use {1e3 * fitting:.2g} mm or more, or more memory "
            "(compute.memory)"
        )
