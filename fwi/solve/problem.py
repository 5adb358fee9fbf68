"""An inverse problem: a forward model, a misfit, an encoding and a prior."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from fwi.backend.threads import submit
from fwi.errors import InputError
from fwi.solve.data_term import DataTerm
from fwi.solve.encodings import Encoding, Shot, Signs
from fwi.solve.minimisation import Bound, Minimisation
from fwi.solve.misfits import LeastSquares, Misfit
from fwi.solve.model import ForwardModel
from fwi.solve.priors import MapPrior, Prior, ProximalPrior, SmoothedTotalVariation

_LEAST_SQUARES, _SIGNS, _TOTAL_VARIATION = LeastSquares(), Signs(), SmoothedTotalVariation()


class Problem(Minimisation):
    """The search for the most probable image, which any of `fwi.optimisers` carries out.

        objective(x) = (misfit(x) + variance prior(x)) / first misfit

    If the residuals are Gaussian, misfit / variance is their negative log-probability, as the prior
    is the image's. The variance is estimated from the latest misfits. So the prior's weight follows
    what is left unexplained, be that noise or missing physics, whatever the unit of the data.

    Args:
        model: The forward model with its data, such as a `fwi.Operator`.
        misfit: One of `fwi.misfits`, a sum of them, or a function of the same form.
        encoding: One of `fwi.encodings`, which chooses the shots of each evaluation.
        prior: One of `fwi.priors`, a sum of them, a function of the same form, or None.
        seed: The seed of the random shots.
        preconditioner: A function from a gradient to a step, in place of the model's own.
        denoiser: A function from an image to a cleaner image, which follows every step.

    Attributes:
        misfits: The misfit at the first evaluation of each draw, before the optimiser fitted it.
        solves: The number of forward and adjoint solves so far.

    Example:
        problem = fwi.Problem(fwi.Operator(scan, start))
        optimiser = fwi.optimisers.StochasticLbfgs(problem)
        for _ in range(20):
            optimiser.update()
        image = optimiser.image
    """

    def __init__(
        self,
        model: ForwardModel,
        misfit: Misfit | Callable[..., Any] = _LEAST_SQUARES,
        encoding: Encoding = _SIGNS,
        prior: Prior | Callable[..., Any] | None = _TOTAL_VARIATION,
        *,
        seed: int | Sequence[int] = 0,
        preconditioner: Callable[[np.ndarray], np.ndarray] | None = None,
        denoiser: Callable[[Any], Any] | None = None,
    ) -> None:
        if not isinstance(model, ForwardModel):
            raise InputError(
                "a problem needs a forward model, such as fwi.Operator(scan, start), "
                f"not {model!r:.60}"
            )
        if not isinstance(encoding, Encoding):
            raise InputError(
                f"an encoding is an object such as fwi.encodings.Signs(), not {encoding!r:.60}"
            )
        self.model, self.misfit, self.encoding = model, Misfit.of(misfit), encoding
        if not any(weight for weight, _ in self.misfit.terms):
            raise InputError("the misfit has a weight of zero, so the data would not count")
        self.prior = None if prior is None else Prior.of(prior)
        self._seed, self._denoiser = np.atleast_1d(seed).tolist(), denoiser
        self._preconditioner = preconditioner
        self.misfits: list[float] = []
        self.solves = 0

    @cached_property
    def data_term(self) -> DataTerm:
        """The misfit as a function of the unknowns, which the model sets up on first use."""
        return self.model.data_term(self.misfit, self.encoding)

    def objective(self, x: np.ndarray, draw: int) -> tuple[float, np.ndarray]:
        """Return the objective and its gradient, as the shots of this draw estimate them."""
        return self._evaluate(x, draw, True)

    def value(self, x: np.ndarray, draw: int) -> float:
        """Return the objective alone, which takes half of the solves."""
        return self._evaluate(x, draw, False)[0]

    def misfit_of(self, image: Any, draw: int) -> float:
        """Return an image's misfit with the shots of a draw, in the misfit's own unit."""
        shots = self.shots(draw)
        self.solves += len(shots)
        return self.data_term(self.project(self.unknowns_of(image)), shots, False)[0] / len(shots)

    def shots(self, draw: int) -> list[Shot]:
        """Return the shots of a draw. They are drawn here, so the workers change nothing."""
        rng = np.random.default_rng([*self._seed, draw])
        return self.encoding.draw(self.data_term.pool, rng, draw)

    @cached_property
    def bounds(self) -> tuple[Bound, Bound]:
        return self.data_term.bounds

    @property
    def first_step(self) -> float:
        return self.data_term.first_step

    @property
    def is_proximal(self) -> bool:
        return self.prior is not None and self.prior.is_proximal

    def start(self) -> np.ndarray:
        return self.data_term.unknowns.start()

    def image(self, x: np.ndarray) -> Any:
        return self.data_term.unknowns.image(x)

    def unknowns_of(self, image: Any) -> np.ndarray:
        return self.data_term.unknowns.of(image)

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        if self._preconditioner is None:
            self._preconditioner = self.data_term.preconditioner(self.is_proximal)
        return self._preconditioner(gradient)

    def penalty(self, x: np.ndarray) -> float:
        return sum(
            self._strength * weight * term.value_on_unknowns(self.data_term.unknowns, x)
            for weight, term in self._terms
            if isinstance(term, ProximalPrior)
        )

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        for weight, term in self._terms:
            if isinstance(term, ProximalPrior):
                x = term.prox_on_unknowns(
                    self.data_term.unknowns, x, step * self._strength * weight
                )
        return x

    def denoise(self, x: np.ndarray) -> np.ndarray:
        if self._denoiser is None:
            return x
        return self.project(self.unknowns_of(self._denoiser(self.image(x))))

    def state(self) -> dict[str, Any]:
        return {"misfits": [*self.misfits], "solves": self.solves}

    def restore(self, state: dict[str, Any]) -> None:
        self.misfits, self.solves = [*state["misfits"]], state["solves"]

    def _evaluate(self, x: np.ndarray, draw: int, with_gradient: bool) -> tuple[float, np.ndarray]:
        shots, priors = self.shots(draw), self._start_priors(x)
        misfit, by_x = self.data_term(x, shots, with_gradient)
        misfit = float(misfit) / len(shots)
        self.solves += len(shots) * (2 if with_gradient else 1)
        if misfit < 0:
            raise InputError(
                f"misfit: its value is {misfit:.3g}, but it also sets the regulariser's weight, so "
                "it must fall to zero for a perfect fit and not below. Add a constant to it"
            )
        if draw == len(self.misfits) or not self.misfits:
            self.misfits.append(misfit)
            self.data_term.watch(self.misfits)
        value = misfit / self._unit
        gradient = np.zeros_like(x) if by_x is None else by_x / (len(shots) * self._unit)
        for weight, result in priors:
            penalty, slope = result()
            value += self._strength * weight * penalty
            gradient += self._strength * weight * slope
        return value, gradient

    def _start_priors(self, x: np.ndarray) -> list[tuple[float, Callable[[], Any]]]:
        """Begin the smooth priors on maps on another thread, to be ready when the solver is."""
        started: list[tuple[float, Callable[[], Any]]] = []
        for weight, term in self._terms:
            work = partial(term.on_unknowns, self.data_term.unknowns, x)
            if isinstance(term, MapPrior):
                _ = self.data_term.unknowns.maps  # which may solve, and so stays on this thread
                started.append((weight, submit(work)))
            elif not isinstance(term, ProximalPrior):
                started.append((weight, work))
        return started

    @property
    def _terms(self) -> tuple[tuple[float, Prior], ...]:
        return self.prior.terms if self.prior else ()

    @property
    def _unit(self) -> float:
        """The first misfit, by which values are divided so that they are of order one."""
        return self.misfits[0] or 1.0

    @property
    def _strength(self) -> float:
        """The factor on the prior."""
        return self.data_term.variance(self.misfits) / self._unit
