"""The data term of optical tomography, which estimates its noise with diffusion theory."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fwi.light import misfit as logarithms
from fwi.light.prior import Linear
from fwi.light.unknowns import MeshUnknowns, Ridge
from fwi.solve.encodings import Shot
from fwi.solve.least_squares import Inverter, ResidualTerm, half_square
from fwi.solve.minimisation import Bound
from fwi.solve.misfits import Misfit
from fwi.solve.penalty import Penalty

# These are values of the unknowns, and changes of them.
_BOUNDS, _FIRST_STEP, _LONGEST_STEP = (-7.0, 100.0), 0.3, 1.5
# The noise's dependence on the light is estimated at the start of these updates.
_REWEIGHED = (0, 3)


class LightTerm(ResidualTerm):
    """The misfit of the light's logarithms, in amplitude and phase.

    Its variance is the one under which the linearised data are most probable. So it hardly depends
    on how far an optimiser has come.

    Args:
        misfit: The measure of the difference between the weighted logarithms.
        comparison: The measurements in use, with the model that predicts them.
        unknowns: What the vector stands for.
        usual: The prior under which the noise is estimated, whatever the problem's own is.

    Attributes:
        anchor: The point about which `theory` is linearised.
        power: The noise of a logarithm is in proportion to the light to minus this power.
        ridge: The weak prior that makes any other's Hessian invertible.
    """

    longest_step = _LONGEST_STEP

    def __init__(
        self, misfit: Misfit, comparison: logarithms.Misfit, unknowns: MeshUnknowns, usual: Penalty
    ) -> None:
        super().__init__(misfit)
        # Its weights change as the noise is learnt, which must not touch another problem's.
        self._comparison, self._unknowns, self._usual = copy(comparison), unknowns, usual
        self.anchor, self.power, self.ridge = unknowns.start(), 0.0, Ridge(unknowns.cells)
        self._theory: Linear | None = None

    def __call__(
        self, x: np.ndarray, shots: Sequence[Shot], with_gradient: bool
    ) -> tuple[float, np.ndarray | None]:
        if self._theory is None:
            self.reweigh(self._unknowns.start(), 0)
        return super().__call__(x, shots, with_gradient)

    @property
    def unknowns(self) -> MeshUnknowns:
        return self._unknowns

    @property
    def observed(self) -> np.ndarray:
        return self._comparison.observed

    @property
    def bounds(self) -> tuple[Bound, Bound]:
        return _BOUNDS

    @property
    def first_step(self) -> float:
        return _FIRST_STEP

    @property
    def theory(self) -> Linear:
        """The problem as diffusion theory has it about the `anchor`."""
        return self._theory or self.anchor_at(self.anchor)

    def anchor_at(self, x: np.ndarray) -> Linear:
        """Linearise diffusion theory about another point, and return it."""
        self.anchor, self._theory = x, Linear(self._comparison, self._usual, x, self.power)
        return self._theory

    def reweigh(self, x: np.ndarray, iteration: int) -> None:
        if iteration in _REWEIGHED:
            self.power = self.theory.best_power(self.linearise(x), x)

    def variance_at(self, at: logarithms.Linearised, misfit: float) -> float:
        """Return the variance of the logarithms, in the unit that the chosen misfit has."""
        squares = half_square(at.residual)
        return self.theory.variance(at, at.x) * (misfit / squares if squares else 1.0)

    def unknowns_at(self, iteration: int) -> MeshUnknowns:
        return replace(self._unknowns, iteration=iteration)

    def inverter(self, at: logarithms.Linearised, variance: float, seed: int) -> Inverter:
        ridge = Penalty.of(self.ridge, self._unknowns, variance).hessian(at.x)
        return lambda blocks: self.theory.inverse(
            sparse.block_diag(blocks, "csc") + ridge, variance
        )

    def state(self) -> dict[str, Any]:
        return {"anchor": self.anchor, "power": self.power}

    def restore(self, state: dict[str, Any]) -> None:
        self.power = state["power"]
        self.anchor_at(state["anchor"])

    def _linearise(self, x: np.ndarray) -> logarithms.Linearised:
        return self._comparison(x)
