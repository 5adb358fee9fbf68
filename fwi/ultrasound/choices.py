"""The encoding, the prior and the optimiser that the settings name."""

from typing import Any, cast

from fwi.solve.base import Optimiser
from fwi.solve.custom import Custom
from fwi.solve.encodings import Encoding, Everything, Signs, Subsets
from fwi.solve.first_order import DualAveraging, Sgd, WeightedDualAveraging
from fwi.solve.lbfgsb import Lbfgsb
from fwi.solve.priors import Prior, SmoothedTotalVariation, TotalVariation, WaveletL1
from fwi.solve.problem import Problem
from fwi.solve.slbfgs import StochasticLbfgs
from fwi.ultrasound.settings import Settings

_PRIORS: dict[str, Prior | None] = {
    "none": None,
    "smoothed_tv": SmoothedTotalVariation(),
    "tv": TotalVariation(),
    "wavelet": WaveletL1(),
}


def encoding_for(settings: Settings) -> Encoding:
    """Return the encoding. Delays are the operator's to offer, since they lengthen its shots."""
    if settings.optimiser == "lbfgsb":
        return Everything()
    return Subsets() if settings.encoding == "subsets" else Signs()


def prior_for(settings: Settings) -> Prior | None:
    """Return the regulariser times its weight."""
    choice = settings.regulariser
    prior = Prior.of(choice) if callable(choice) else _PRIORS[choice]
    return prior and settings.weight * prior


def optimiser_for(settings: Settings, problem: Problem, history: int, averaging: bool) -> Optimiser:
    """Return the optimiser at the problem's start. `history` is the number of pairs that fit."""
    choice: Any = settings.optimiser or ("dual_averaging" if problem.is_proximal else "slbfgs")
    step = settings.step or (1.0 if choice == "slbfgs" else 0.5)
    if callable(choice):
        if isinstance(choice, type) and issubclass(choice, Optimiser):
            return choice(problem)
        return Custom(problem, None, averaging, cast(Any, choice))
    if choice == "lbfgsb":
        return Lbfgsb(problem, None, history)
    if choice == "slbfgs":
        return StochasticLbfgs(problem, None, averaging, history, step)
    if choice == "sgd":
        return Sgd(problem, None, averaging, step, settings.momentum)
    kind = {"dual_averaging": DualAveraging, "weighted_dual_averaging": WeightedDualAveraging}
    return kind[choice](problem, None, averaging, step)
