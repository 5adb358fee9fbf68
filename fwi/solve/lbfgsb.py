"""SciPy's L-BFGS-B, one evaluation at a time, for an objective without noise."""

import contextlib
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from fwi.solve.base import Optimiser
from fwi.solve.minimisation import Minimisation
from fwi.solve.vectors import peak


class _Spent(Exception):
    pass


class Lbfgsb(Optimiser):
    """SciPy's L-BFGS-B, which makes one evaluation with each update.

    SciPy owns its loop and hides its state. It is deterministic, though, so each update runs it
    again through the remembered evaluations, and lets it make one more.

    Args:
        problem: A problem without noise, such as one with the encoding `Everything`.
        start: The image to start from. The default is the forward model's own.
        history: The number of curvature pairs that are kept.
    """

    STATE = ("start", "values", "gradients")
    TAKES_PROX = False

    def __init__(self, problem: Minimisation, start: Any = None, history: int = 32) -> None:
        super().__init__(problem, start, averaging=False)
        self.start, self._history = self.x, history
        self.values: list[float] = []
        self.gradients: list[np.ndarray] = []

    def _step(self) -> float:
        self.evaluations += 1
        known, asked = len(self.values), iter(range(len(self.values) + 1))

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            index = next(asked)
            if index == known:
                x = x.astype(self.start.dtype)
                value, gradient = self.problem.objective(x, 0)
                self.x = x if value < min(self.values, default=np.inf) else self.x
                self.values, self.gradients = [*self.values, value], [*self.gradients, gradient]
                raise _Spent
            # Within bounds, SciPy's first step is the gradient itself.
            scale = self.problem.first_step / peak(self.gradients[0])
            return scale * self.values[index], scale * self.gradients[index].astype(float)

        bounds = Bounds(*self.problem.bounds)
        options = {"maxcor": self._history, "ftol": 0, "gtol": 0}
        with contextlib.suppress(_Spent):
            minimize(
                objective,
                self.start.astype(float),
                method="L-BFGS-B",
                jac=True,
                bounds=bounds,
                options=options,
            )
        return min(self.values)
