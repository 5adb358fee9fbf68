"""What every optimiser shares: one step at a time, averaging, and named state."""

from abc import ABC, abstractmethod
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from fwi.errors import InputError
from fwi.solve.minimisation import Minimisation


class Optimiser(ABC):
    """An optimiser takes one step with each `update`. Whoever owns the loop decides when to stop.

    Once the value first rises, the noise of the random shots has taken over. From then on the
    `estimate` is the mean of the iterates, weighted by the cube of their number (Lucka et al.
    2021).

    Args:
        problem: The problem to solve.
        start: The image to start from. The default is the forward model's own.
        averaging: Whether the iterates are averaged in that way.

    Attributes:
        x: The latest iterate, as a vector of the problem's scaled unknowns.
        estimate: The best guess at the solution, in the same form.
        iteration: The number of updates so far.
        evaluations: The number of gradients that they have taken.
        value: The objective at the start of the last update, with that update's shots.
    """

    STATE: ClassVar[tuple[str, ...]] = ()
    """The attributes that a subclass adds to those that say where a run stands."""
    TAKES_PROX: ClassVar[bool] = True
    """Whether it can minimise a prior that has no gradient."""

    def __init__(self, problem: Minimisation, start: Any = None, averaging: bool = True) -> None:
        if not isinstance(problem, Minimisation):
            raise InputError(f"an optimiser takes a fwi.Problem, not {problem!r:.60}")
        if problem.is_proximal and not self.TAKES_PROX:
            raise InputError(
                f"{type(self).__name__} needs a gradient, which this prior lacks: use "
                "SmoothedTotalVariation, or the optimiser Sgd or DualAveraging"
            )
        self.problem, self._averaging = problem, averaging
        first = problem.start() if start is None else problem.unknowns_of(start)
        self.x = self.estimate = problem.project(first)
        self.iteration, self.evaluations = 0, 0.0
        self.value = np.inf
        self.averaged_weight = 0.0

    @abstractmethod
    def _step(self) -> float:
        """Move `x`, and return an estimate of the objective."""

    def update(self) -> None:
        """Take one step."""
        previous, self.value = self.value, self._step()
        self.x = self.problem.denoise(self.x)
        self.iteration += 1
        if self._averaging and (self.averaged_weight or self.value > previous):
            self.averaged_weight += self.iteration**3
            share = self.iteration**3 / self.averaged_weight
            self.estimate = self.estimate + share * (self.x - self.estimate)
        else:
            self.estimate = self.x

    @property
    def image(self) -> Any:
        """The estimate as an image of the forward model: for ultrasound, a `Medium`."""
        return self.problem.image(self.estimate)

    def move_to(self, image: Any) -> None:
        """Go on from another image."""
        self.x = self.estimate = self.problem.project(self.problem.unknowns_of(image))

    def state(self) -> dict[str, Any]:
        """Return the numbers and arrays from which `restore` goes on exactly."""
        return {name: getattr(self, name) for name in self._names} | self.problem.state()

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from the `state` of an optimiser of the same kind, on the same problem."""
        if lacking := [name for name in self.state() if name not in state]:
            raise InputError(f"this is no state of {type(self).__name__}: it lacks `{lacking[0]}`")
        if np.shape(state["x"]) != self.x.shape:
            raise InputError(
                f"the state has {np.size(state['x'])} unknowns, and the problem {self.x.size}. "
                "To go on with another grid, make the operator from the image"
            )
        for name in self._names:
            setattr(self, name, state[name])
        self.problem.restore(state)

    @property
    def _names(self) -> tuple[str, ...]:
        return "x", "estimate", "iteration", "evaluations", "value", "averaged_weight", *self.STATE

    def _positive(self, value: float, name: str) -> float:
        """Return an argument, which must be a number above zero."""
        if not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise InputError(f"{name} must be a number above zero, not {value!r}")
        return value

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate the objective with this iteration's draw."""
        self.evaluations += 1
        return self.problem.objective(x, self.iteration)
