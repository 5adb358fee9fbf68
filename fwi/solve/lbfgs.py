"""The memory of L-BFGS, and the recursion that makes an inverse Hessian of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import solve_triangular

from fwi.solve.vectors import combined, dots


@dataclass(frozen=True, eq=False)
class CurvaturePairs:
    """Steps s and the changes y of the gradient along them, from the oldest to the latest.

    Attributes:
        steps: The steps.
        changes: The changes of the gradient.
        products: The matrix of s_i . y_j, of which only the part with i <= j is filled.
    """

    steps: list[np.ndarray] = field(default_factory=list)
    changes: list[np.ndarray] = field(default_factory=list)
    products: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def of(cls, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> "CurvaturePairs":
        """Return the memory of these pairs (s, y)."""
        memory = cls()
        for step, change in pairs:
            memory = memory.with_pair(step, change, len(memory) + 1)
        return memory

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def last_curvature(self) -> float:
        """The product s . y of the latest pair."""
        return float(self.products[-1, -1])

    def with_pair(self, step: np.ndarray, change: np.ndarray, history: int) -> "CurvaturePairs":
        """Return the memory with one more pair, and with no more than `history` in all."""
        steps, changes = [*self.steps, step][-history:], [*self.changes, change][-history:]
        products = np.pad(self.products, (0, 1))[-len(steps) :, -len(steps) :]
        products[:, -1] = dots(steps, change)
        return CurvaturePairs(steps, changes, products)

    def inverse_hessian(
        self, gradient: np.ndarray, first: Callable[[np.ndarray], np.ndarray], scale: float = 1.0
    ) -> np.ndarray:
        """Return H times a gradient, where H is `scale * first` updated by each pair in turn.

        This is the two-loop recursion, with each loop as a triangular system (Byrd et al. 1994).
        Every pair must have a positive curvature.
        """
        if not self.steps:
            return scale * first(gradient)
        shares = solve_triangular(self.products, dots(self.steps, gradient))
        q = first(combined(gradient, -shares, self.changes))
        rest = self.products.diagonal() * shares - scale * dots(self.changes, q)
        return combined(scale * q, solve_triangular(self.products, rest, trans="T"), self.steps)
