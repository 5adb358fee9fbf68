"""What a strategy says of the way in which a level steps."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwi.core.medium import Medium
from fwi.core.returned import named_maps
from fwi.core.scan import Scan
from fwi.errors import under
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.preconditioner import Preconditioner

Proposal = Callable[[Medium, Callable[[Medium], float]], Medium | None]
"""Given an image and a way to measure any image's misfit, it may propose a better one."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The first five fields are the arguments of the `Preconditioner`, with lengths in m."""

    ramp_exponent: float
    smoothing: float
    evens_paths: bool
    freedom: np.ndarray | float
    tissues: list[np.ndarray]
    averaging: bool
    """Whether the image may be a mean of the iterates."""
    denoisers: tuple[Callable[[Medium], Any], ...]
    """These are applied in turn after every step."""
    search: Proposal | None = None
    """This comes before the first step."""
    review: Proposal | None = None
    """This comes after the last step."""

    def preconditioner(self, plan: Plan, scan: Scan) -> Preconditioner:
        shape = self.ramp_exponent, self.smoothing / plan.level.spacing, self.evens_paths
        return Preconditioner(plan.unknowns, scan, *shape, self.freedom, self.tissues)

    @property
    def denoiser(self) -> Callable[[Medium], Medium] | None:
        """All the denoisers as one function, which checks what each returns."""
        return self._denoise if self.denoisers else None

    def _denoise(self, image: Medium) -> Medium:
        for function in self.denoisers:
            result = function(deepcopy(image))  # a user's function may write to the image
            with under("denoiser"):
                image = image.with_maps(named_maps(result, image))
                image.check_values()
        return image
