"""The half of a problem that the forward model supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from fwi.solve.encodings import Shot, ShotPool
from fwi.solve.minimisation import Bound
from fwi.solve.unknowns import Unknowns

# An earlier draw's share in the estimate of the misfit is this much of the next one's.
_MEMORY = 0.7
_REMEMBERED = 16


class DataTerm(ABC):
    """The misfit of a forward model to its data, as a function of a vector of unknowns."""

    @abstractmethod
    def __call__(
        self, x: np.ndarray, shots: Sequence[Shot], with_gradient: bool
    ) -> tuple[float, np.ndarray | None]:
        """Return the sum of the shots' misfits, and its gradient if that is wanted."""

    @property
    @abstractmethod
    def unknowns(self) -> Unknowns:
        """How the vector stands for an image."""

    @property
    @abstractmethod
    def samples(self) -> int:
        """The number of values in all the data."""

    @property
    @abstractmethod
    def first_step(self) -> float:
        """A safe change of an unknown, before the curvature is known."""

    @property
    def pool(self) -> ShotPool:
        """The shots to draw from. By default all the data are one shot."""
        return ShotPool(np.zeros(1, int), batch=1)

    @property
    def bounds(self) -> tuple[Bound, Bound]:
        """The lowest and the highest value of each unknown."""
        return -np.inf, np.inf

    def preconditioner(self, is_proximal: bool) -> Callable[[np.ndarray], np.ndarray]:
        """Return a guess at the inverse Hessian, which must be plain beside a proximal step."""
        return np.asarray

    def watch(self, misfits: Sequence[float]) -> None:
        """See the misfits of the draws so far, after each new one. A model may warn of them."""
        return None

    def variance(self, misfits: Sequence[float]) -> float:
        """Estimate the variance of a sample's residual, from the misfits of the draws so far.

        It is 2 misfit / samples, where the misfit is a fading mean over the latest draws.
        """
        recent = misfits[::-1][:_REMEMBERED]
        misfit = float(np.average(recent, weights=_MEMORY ** np.arange(len(recent))))
        return 2 * misfit / self.samples
