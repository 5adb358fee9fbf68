"""A user's regulariser and denoiser, which see a medium, as functions of the unknowns."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from fwi.core.medium import POWER
from fwi.core.returned import named_maps, value_and_slope
from fwi.errors import under
from fwi.ultrasound.unknowns import Unknowns


def penalty(
    function: Callable[..., Any], unknowns: Unknowns, x: np.ndarray
) -> tuple[float, np.ndarray]:
    medium = deepcopy(unknowns.medium(x))  # the function may write to it
    result = function(medium)
    with under("regulariser"):
        value, slope = value_and_slope(result)
        maps = named_maps(slope, medium)
    inside = {name: v if name == POWER else v[unknowns.region] for name, v in maps.items()}
    return value, unknowns.chain_rule(x)(
        dict.fromkeys(unknowns.differentiated, np.zeros(1)) | inside
    )


def denoised(functions: list[Callable[..., Any]], unknowns: Unknowns, x: np.ndarray) -> np.ndarray:
    medium = unknowns.medium(x)
    for function in functions:
        result = function(deepcopy(medium))
        with under("denoiser"):
            medium = medium.with_maps(named_maps(result, medium))
            medium.check_values()
    return unknowns.of(medium)
