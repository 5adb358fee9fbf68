"""Whether a function's derivative is that of its value."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fwi.core.returned import finite_array, value_and_slope
from fwi.errors import InputError, RunError, under

_TOLERANCE = 0.01
_STEPS = 0.25 ** np.arange(1, 11)


@dataclass(frozen=True)
class TaylorTest:
    """The outcome of a Taylor test, which is true if the test has passed."""

    error: float
    """The relative error of the derivative against central differences, at their best step."""
    order: float
    """The order in h of f(x + h d) - f(x) - h f'(x) d there, which is 2 if f' is right."""

    def __bool__(self) -> bool:
        return self.error < _TOLERANCE

    def __str__(self) -> str:
        # The remainder of a linear function is rounding alone, whose order means nothing.
        is_linear = self and self.order < 1.5
        order = "" if is_linear else f", and the remainder is of order {self.order:.1f}"
        return (
            f"The derivative is {'right' if self else 'WRONG'}: it is {100 * self.error:.2g} % off "
            f"central differences{order}."
        )


def taylor_test(
    function: Callable[..., Any], at: Any, *arguments: Any, seed: int = 0
) -> TaylorTest:
    """Check a function's derivative f' against (f(x + h d) - f(x - h d)) / 2h, for falling h.

    Args:
        function: It is called as `function(at, *arguments)`, and returns a value and its
            derivative by `at`.
        at: The point x: an array, an image or a dictionary of arrays. Each of its parts is tested
            by itself.
        arguments: The function's further arguments.
        seed: The seed of the random part of the direction d.

    Returns:
        The outcome for the worst part. It is true if two steps in a row agree within 1 %.
    """

    def evaluate(point: Any) -> tuple[float, Any]:
        result = function(*deepcopy((point, *arguments)))  # it may write to them
        with under("taylor_test"):
            return value_and_slope(result)

    def changed(name: str, x: np.ndarray, direction: np.ndarray, step: float) -> float:
        values = x + step * direction
        if hasattr(at, "maps"):
            return evaluate(_with_map(at, name, values))[0]
        return evaluate({**at, name: values} if isinstance(at, Mapping) else values)[0]

    (value, slopes), rng, tests = evaluate(at), np.random.default_rng(seed), []
    if not isinstance(slopes, Mapping):
        slopes = {
            next(iter(at))
            if isinstance(at, Mapping)
            else next(iter(getattr(at, "maps", ["sound_speed"]))): slopes
        }
    if not any(np.any(slope) for slope in slopes.values()):
        raise InputError(
            "taylor_test: the derivative is zero. If that is right, test another point"
        )
    parts = (
        vars(at) if hasattr(at, "maps") else at if isinstance(at, Mapping) else {"sound_speed": at}
    )
    for name, slope in slopes.items():
        if parts.get(name) is None:
            raise InputError(f"taylor_test: there is a derivative by {name}, which the point lacks")
        x = np.asarray(parts[name], float)
        slope = finite_array(slope, x.shape, "taylor_test: the derivative")
        # Along noise alone a derivative is too small to measure, and along itself blind to gaps.
        direction = slope / (np.sqrt(np.mean(slope**2)) or 1) + rng.standard_normal(x.shape) / 2
        direction *= (max(x.std(), 0.01 * np.abs(x).max()) or 1) / np.abs(direction).max()
        along = partial(changed, name, x, direction)
        tests.append(_along(along, value, float(np.vdot(slope, direction))))
    return max(tests, key=lambda test: test.error)


def _with_map(image: Any, name: str, values: np.ndarray) -> Any:
    return (
        image.with_maps({name: values})
        if hasattr(image, "with_maps")
        else replace(image, **{name: values})
    )


def _along(function: Callable[[float], float], value: float, slope: float) -> TaylorTest:
    """Two steps in a row must agree with the slope, since one may by luck."""
    tests, last = [], None
    for step in _STEPS:
        try:
            ahead, behind = function(step), function(-step)
        except (InputError, RunError):
            if last or step <= _STEPS[-2]:
                raise
            continue  # the step leaves the range that the function takes
        central = (ahead - behind) / (2 * step)
        error = abs(central - slope) / (max(abs(central), abs(slope)) or 1)
        remainder = abs(ahead - value - step * slope) + 1e-300
        if last:
            order = np.log(last[1] / remainder) / np.log(_STEPS[0] / _STEPS[1])
            tests.append(TaylorTest(float(max(error, last[0])), float(order)))
            if tests[-1]:
                break
        last = error, remainder
    return min(tests, key=lambda test: test.error)
