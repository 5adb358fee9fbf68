"""The alternating direction method of multipliers: Algorithm 3 of Javaherian and Holman (2019)."""

from typing import Any

import numpy as np

from fwi.solve.lbfgsb import Lbfgsb
from fwi.solve.least_squares import LeastSquaresOptimiser, half_square
from fwi.solve.minimisation import Function, Minimisation
from fwi.solve.penalty import Penalty

# Both are changes of a coefficient's logarithm: that of a slope, per cell, and that of an unknown.
_SHRINKAGE, _FIRST_STEP = 0.05, 0.1


class Admm(LeastSquaresOptimiser):
    """ADMM, in which the slopes are split off and shrunk, and L-BFGS fits the image to them.

    That minimises the prior's total variation with a sharp corner. Other terms join the misfit.

    Args:
        problem: A problem of optical coefficients, with the misfit `LeastSquares`.
        start: The image to start from. The default is the forward model's own.
        inner: The number of evaluations of L-BFGS in each update.
        adds_back: Whether the data have a multiplier too, which is the sum of the residuals so far.
    """

    STATE = ("multiplier", "added")

    def __init__(
        self, problem: Minimisation, start: Any = None, inner: int = 12, adds_back: bool = False
    ) -> None:
        super().__init__(problem, start)
        self._inner, self._adds_back = inner, adds_back
        self.multiplier = np.zeros_like(self._slopes(self.x))
        self.added: np.ndarray | float = 0.0

    def restore(self, state: dict[str, Any]) -> None:
        super().restore({"added": 0.0} | state)  # the first checkpoints lack it

    def _descend(self, penalty: Penalty) -> None:
        shifted = self._slopes(self.x) + self.multiplier
        lengths = np.linalg.norm(shifted, axis=1, keepdims=True)
        split = shifted * (1 - _SHRINKAGE / np.maximum(lengths, _SHRINKAGE))
        self.x = self._fit(split - self.multiplier, penalty)
        self.multiplier = self.multiplier + self._slopes(self.x) - split
        if self._adds_back:
            self.added = self.added + self.at.residual / self.term.gains

    def _fit(self, wanted_slopes: np.ndarray, penalty: Penalty) -> np.ndarray:
        """Minimise the augmented Lagrangian over the image."""
        weight, _, others = penalty.total_variation()

        def lagrangian(x: np.ndarray, draw: int) -> tuple[float, np.ndarray]:
            self.evaluations += 1
            at, (value, gradient) = self.term.linearise(x), others(x)
            residual = (
                at.residual + self.term.gains * self.added if self._adds_back else at.residual
            )
            for part, gap in zip(penalty.unknowns.maps.values(), self._slopes(x) - wanted_slopes):
                coupling = weight / (part.unit * part.usual_slope * _SHRINKAGE)
                value += coupling * half_square(gap)
                gradient[part.block] += coupling * part.geometry.transpose(gap)
            return value + half_square(residual), gradient + at.transpose(residual)

        reach = self.term.longest_step
        inner = Lbfgsb(Function(lagrangian, self.x - reach, self.x + reach, _FIRST_STEP), self.x)
        for _ in range(self._inner):
            inner.update()
        return inner.x

    def _slopes(self, x: np.ndarray) -> np.ndarray:
        maps = self.term.unknowns.maps.values()
        return np.array([part.geometry.slopes(x[part.block]) for part in maps])
