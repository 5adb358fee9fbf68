"""The method, the prior and the optimiser that the settings name."""

from fwi.core.photoacoustic import Recording
from fwi.errors import InputError
from fwi.photoacoustics.baselines.admm import Admm
from fwi.photoacoustics.baselines.interior_point import InteriorPoint
from fwi.photoacoustics.coefficients import CoefficientModel
from fwi.photoacoustics.pressure import PressureModel
from fwi.photoacoustics.settings import Reconstruct
from fwi.solve.base import Optimiser
from fwi.solve.gauss_newton import GaussNewton
from fwi.solve.priors import Prior, SmoothedTotalVariation, TotalVariation
from fwi.solve.problem import Problem

OF_PRESSURE = ("iterative", "time_reversal")
"""The methods that need no model of light."""
PRESSURE_ITERATIONS = 40
UPDATES, INNER_ITERATIONS = {2: 12, 3: 9}, {2: 24, 3: 12}
"""The updates of the optical coefficients, and the Jacobians in each, by dimensions."""


def method_for(recording: Recording, options: Reconstruct) -> str:
    """Return the method's name, after checking that the scan and the other keys suit it."""
    colours = recording.wavelengths
    is_one = len(recording.groups) == 1 and (colours is None or len(set(colours)) == 1)
    method = options.method or ("lagged_diffusivity" if recording.light and is_one else "iterative")
    if method not in OF_PRESSURE and not is_one:
        raise InputError(
            f"{method} finds the coefficients of one wavelength and one frame: choose them with "
            "scan.wavelengths and scan.frames"
        )
    for key, owner in (("rounds", "interior_point"), ("data_multiplier", "admm")):
        if method != owner and getattr(options, key) != getattr(Reconstruct, key):
            raise InputError(f"`{key}` needs `method: {owner}`")
    return method


def pressure_problem(model: PressureModel, options: Reconstruct) -> Problem:
    """Return the problem of the initial pressure. Of two stages, the second has the regulariser."""
    prior: Prior = TotalVariation()
    if options.regulariser and options.method != "two_stage":
        prior = Prior.of(options.regulariser)
    return Problem(model, prior=options.weight * prior)


def coefficient_optimiser(model: CoefficientModel, options: Reconstruct) -> Optimiser:
    """Return the optimiser of the optical coefficients."""
    prior = Prior.of(options.regulariser or SmoothedTotalVariation())
    problem = Problem(model, prior=options.weight * prior)
    inner = options.inner or INNER_ITERATIONS[model.grid.ndim]
    if options.method == "admm":
        return Admm(problem, inner=inner, adds_back=options.data_multiplier)
    if options.method == "interior_point":
        return InteriorPoint(problem, inner=inner, rounds=options.rounds)
    return GaussNewton(problem, inner=inner)
