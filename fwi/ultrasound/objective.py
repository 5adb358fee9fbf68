"""The function that a level minimises: an estimate of the misfit, plus a penalty.

Read as probabilities, residuals have the variance 2 misfit / samples, and the image's slopes a
Laplace distribution. The penalty's factor is the ratio of the two scales. So it follows what is
left of the misfit, be that noise or missing physics, and `weight` has no units.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fwi.acoustics.gradient.encoding import Encoding
from fwi.acoustics.signal.shots import Shot
from fwi.backend.threads import submit
from fwi.errors import InputError
from fwi.parallel.workers import Workers
from fwi.solve.regularisers import Proximable, Regulariser, Smooth
from fwi.ultrasound import custom
from fwi.ultrasound.unknowns import Unknowns

# The prior's mean slope per cell, in the unknowns' units.
_SLOPES = {"sound_speed": 10.0, "absorption": 1.0, "density": 6.0}
# How fast earlier draws fade from the estimate of the misfit.
_MEMORY = 0.7
_FIRST_DRAWS = 3


@dataclass(eq=False)
class Objective:
    """Values are relative to the first misfit, so that they are of order one."""

    workers: Workers
    unknowns: Unknowns
    encoding: Encoding
    batch: int
    seed: tuple[int, ...]
    regulariser: Regulariser | Callable[..., Any] | None
    weight: float
    samples: int
    most_noise: float = np.inf
    """In the first draws, a misfit above this is signal that the image has yet to explain."""
    misfits: list[float] = field(default_factory=list)
    """At the first evaluation of each draw, before the optimiser has fitted it."""
    solves: int = 0

    def __call__(self, x: np.ndarray, draw: int) -> tuple[float, np.ndarray]:
        return self._evaluate(x, draw, True)

    def value(self, x: np.ndarray, draw: int) -> float:
        return self._evaluate(x, draw, False)[0]

    def misfit(self, x: np.ndarray, draw: int) -> float:
        """Of one draw, with no penalty, in the misfit's own unit."""
        shots = self._shots(draw)
        self.solves += len(shots)
        return self.workers.total((x, False), shots)[0] / len(shots)

    def penalty(self, x: np.ndarray) -> float:
        """Of a regulariser that has no gradient, and so is not in the value."""
        assert isinstance(self.regulariser, Proximable)
        return sum(
            self._strength(name) * self.regulariser.value(self.unknowns.image(x[block]))
            for name, block in self.unknowns.images.items()
        )

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        assert isinstance(self.regulariser, Proximable)
        result = x.copy()
        for name, block in self.unknowns.images.items():
            image = self.regulariser.prox(
                self.unknowns.image(x[block]), step * self._strength(name)
            )
            result[block] = image[self.unknowns.box]
        return result

    def _shots(self, draw: int) -> list[Shot]:
        # Shots are drawn here, so the workers' number changes nothing.
        return self.encoding.draw(np.random.default_rng([*self.seed, draw]), self.batch, draw)

    def _evaluate(self, x: np.ndarray, draw: int, with_gradient: bool) -> tuple[float, np.ndarray]:
        shots = self._shots(draw)
        penalties = submit(partial(self._smooth_penalties, x))
        misfit, gradient = self.workers.total((x, with_gradient), shots)
        misfit = float(misfit) / len(shots)
        self.solves += len(shots) * (1 + with_gradient)
        if misfit < 0:
            raise InputError(
                f"misfit: its value is {misfit:.3g}, but it also sets the regulariser's weight, so "
                "it must fall to zero for a perfect fit and not below. Add a constant to it"
            )
        if draw == len(self.misfits):
            self.misfits.append(misfit)
        value = misfit / self._unit
        gradient = gradient / (len(shots) * self._unit) if with_gradient else np.zeros_like(x)
        if isinstance(self.regulariser, Smooth):
            for name, (penalty, slope) in penalties().items():
                value += self._strength(name) * penalty
                gradient[self.unknowns.images[name]] += self._strength(name) * slope
        elif callable(self.regulariser):
            penalty, slope = custom.penalty(self.regulariser, self.unknowns, x)
            value += self._strength() * penalty
            gradient += self._strength() * slope
        return value, gradient

    def _smooth_penalties(self, x: np.ndarray) -> dict[str, tuple[float, np.ndarray]]:
        found, unknowns = {}, self.unknowns
        if isinstance(self.regulariser, Smooth):
            for name, block in unknowns.images.items():
                penalty, slope = self.regulariser.value_and_gradient(unknowns.image(x[block]))
                found[name] = penalty, slope[unknowns.box]
        return found

    @property
    def _unit(self) -> float:
        return self.misfits[0] or 1.0

    def _strength(self, name: str | None = None) -> float:
        """On the slopes of a property, or on a penalty that is a negative log-probability."""
        recent = self.misfits[:-17:-1]
        misfit = float(np.average(recent, weights=_MEMORY ** np.arange(len(recent))))
        if len(self.misfits) <= _FIRST_DRAWS:
            misfit = min(misfit, self.most_noise)
        return (
            self.weight * 2 * misfit / (self._unit * self.samples * (_SLOPES[name] if name else 1))
        )
