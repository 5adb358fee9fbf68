"""The equation of radiative transfer at one modulation frequency, with its derivatives:

    (i w / v + s . grad + mu_a + mu_s) psi(s) = mu_s int p(s . s') psi(s') ds' + source.

It is reciprocal, so its adjoint is the same equation with every direction reversed.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from fwi.core.mesh import rows_of
from fwi.light.propagation.beams import Beams
from fwi.light.propagation.elements import delay_rate
from fwi.light.propagation.probes import Probes
from fwi.light.propagation.space import Field, Scheme, times


class Solution(Protocol):
    """The light at one set of coefficients, and its derivatives there. Nothing is conjugated."""

    readings: np.ndarray
    """(sources, readings), complex."""

    def apply(self, change: np.ndarray) -> np.ndarray: ...

    def transpose(self, weights: np.ndarray) -> np.ndarray: ...


class Model(Protocol):
    def __call__(self, coefficients: np.ndarray, frequency: float) -> Solution:
        """`coefficients` is (2, cells): absorption and reduced scattering, in 1/m."""


class Transport:
    """Its light comes from beams, or is a given load. `readout` is of a state."""

    def __init__(
        self, scheme: Scheme, sources: Beams | np.ndarray, readout: Probes | sparse.csr_matrix
    ) -> None:
        self.scheme, self.space, space = scheme, scheme.space, scheme.space
        self.beams = beams = sources if isinstance(sources, Beams) else None
        self.load = None if isinstance(sources, Beams) else sources.astype(space.complex)
        self.readout = space.readout(readout) if isinstance(readout, Probes) else readout
        self.guesses: dict[float, Field] = {}
        """The last solution at each frequency, from which the next one starts."""
        if beams and isinstance(readout, Probes):
            harmonics = space.ordinates.kept * space.ordinates.harmonics_at(beams.directions)
            entries = (
                space.count * np.arange(space.harmonics)[:, None]
                + space.unknowns[beams.cells, None]
            )
            values = harmonics[..., None] * beams.shares[:, None]
            self.scattered = rows_of(
                entries.reshape(len(values), -1), values.reshape(len(values), -1), space.size
            )
            """(points of the beams, entries): the load of their first scattering."""
            self.caught = readout.catching(beams.exits)

    def __call__(self, coefficients: np.ndarray, frequency: float) -> "Radiance":
        return Radiance(self, coefficients, frequency)


class Radiance:
    def __init__(self, model: Transport, coefficients: np.ndarray, frequency: float) -> None:
        self.model, self._space = model, model.space
        self._reduced, beams = coefficients[1], model.beams
        extinction = self._extinction(coefficients) + delay_rate(
            frequency, model.space.fresnel.index
        )
        self.system = model.scheme(extinction, self._reduced)
        if beams:
            self._power = beams.power * np.exp(-(beams.paths @ extinction))
            load, direct = self._of_beams(
                self._reduced[beams.cells] * self._power[beams.inside], self._power
            )
        else:
            load, direct = np.asarray(model.load), 0
        self._field = self.system.solve(load, None, model.guesses.get(frequency))
        model.guesses[frequency] = self._field
        self.readings = (model.readout @ self._field.state + direct).T

    def _extinction(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients[0] + self._space.ordinates.kept[0] * coefficients[1]

    def _of_beams(
        self, scattered: np.ndarray, power: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | int]:
        """The load, and what reaches the detectors unscattered."""
        model, beams = self.model, self.model.beams
        assert beams
        load = (model.scattered.T @ beams.by_source(scattered, beams.inside)).astype(
            self._space.complex
        )
        return load, model.caught @ beams.by_source(power[beams.leaving], beams.leaving)

    def loads_of(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | int]:
        """What a change of the coefficients emits: a load, an angular one, and direct readings."""
        space, beams, field, extinction = (
            self._space,
            self.model.beams,
            self._field,
            self._extinction(change),
        )
        load, direct = np.zeros_like(field.state), 0
        if beams:
            dimmed = -self._power * (beams.paths @ extinction)
            scattered = (
                self._reduced[beams.cells] * dimmed[beams.inside]
                + change[1, beams.cells] * self._power[beams.inside]
            )
            load, direct = self._of_beams(scattered, dimmed)  # type: ignore[assignment]
        load[: space.inner] += times(space.scattering(change[1]), field.state[: space.inner])
        lost = space.mass(-extinction)
        return load, np.array([times(lost, part) for part in field.radiance]), direct

    def apply(self, change: np.ndarray) -> np.ndarray:
        load, angular, direct = self.loads_of(change)
        return (self.model.readout @ self.system.solve(load, angular, None).state + direct).T

    def adjoint_load(self, weights: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self.model.readout.T @ weights.T, self._space.complex)

    def transpose(self, weights: np.ndarray) -> np.ndarray:
        return self.gradient_of(self.system.solve(self.adjoint_load(weights), None, None), weights)

    def gradient_of(self, adjoint: Field, weights: np.ndarray) -> np.ndarray:
        """`adjoint` is the light that the detectors send in with these weights."""
        space, ordinates, field, beams = (
            self._space,
            self._space.ordinates,
            self._field,
            self.model.beams,
        )
        pairs = zip(ordinates.weights, ordinates.opposite, field.radiance)
        lost = sum(w * space.products(adjoint.radiance[back], own) for w, back, own in pairs)
        signs = (-1.0) ** ordinates.degrees
        states = (
            f.state[: space.inner].reshape(space.harmonics, space.count, -1)
            for f in (adjoint, field)
        )
        gained = sum(k * space.products(a, b) for k, a, b in zip(signs * ordinates.kept, *states))
        if beams:
            reversal = np.append(signs.repeat(space.count), np.zeros(space.size - space.inner))
            seen = self.model.scattered.multiply(reversal).tocsr() @ adjoint.state
            seen = (
                seen[np.arange(len(seen)), beams.source[beams.inside]] * self._power[beams.inside]
            )
            direct = (weights[beams.source[beams.leaving]] * self.model.caught.T).sum(axis=1)
            dimmed = np.append(
                self._reduced[beams.cells] * seen, direct * self._power[beams.leaving]
            )
            lost = lost + beams.paths.T @ dimmed
            gained = gained + rows_of(beams.cells[:, None], 1.0, len(self._reduced)).T @ seen
        return np.array([-lost, gained - ordinates.kept[0] * lost])
