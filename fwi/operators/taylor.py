"""Whether a function's derivative is that of its value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwi.errors import InputError, under
from fwi.model.medium import Medium
from fwi.model.returned import finite_array, value_and_slope

_TOLERANCE = 0.01
_STEPS = 0.25 ** np.arange(1, 11)


@dataclass(frozen=True)
class TaylorTest:
    """It is true if the test has passed."""

    error: float
    """The relative error of the derivative against central differences, at their best step."""
    order: float
    """Of f(x + h d) - f(x) - h f'(x) d in h there: 2 for a right derivative, 1 for a wrong one."""

    def __bool__(self) -> bool:
        return self.error < _TOLERANCE

    def __str__(self) -> str:
        return (
            f"The derivative is {'right' if self else 'WRONG'}: it is {100 * self.error:.2g} % off "
            f"central differences, and the remainder is of order {self.order:.1f}."
        )


def taylor_test(
    function: Callable[..., Any], at: Any, *arguments: Any, seed: int = 0
) -> TaylorTest:
    """Of `function(at, *arguments) -> (value, derivative by at)`.

    `at` is an array, a medium or a dictionary of arrays. Each of its parts is tested by itself,
    and the worst is reported.
    """

    def evaluate(point: Any) -> tuple[float, Any]:
        result = function(point, *arguments)
        with under("taylor_test"):
            return value_and_slope(result)

    def moved(name: str, values: np.ndarray) -> Any:
        if isinstance(at, Medium):
            return at.with_maps({name: values})
        return {**at, name: values} if isinstance(at, Mapping) else values

    (value, slopes), rng, tests = evaluate(at), np.random.default_rng(seed), []
    if not isinstance(slopes, Mapping):
        slopes = {next(iter(at)) if isinstance(at, Mapping) else "sound_speed": slopes}
    parts = (
        vars(at)
        if isinstance(at, Medium)
        else at
        if isinstance(at, Mapping)
        else {"sound_speed": at}
    )
    for name, slope in slopes.items():
        if parts.get(name) is None:
            raise InputError(f"taylor_test: there is a derivative by {name}, which the point lacks")
        x = np.asarray(parts[name], float)
        slope = finite_array(slope, x.shape, "taylor_test: the derivative")
        # Along noise alone a derivative is too small to measure, and along itself blind to gaps.
        direction = slope / (np.sqrt(np.mean(slope**2)) or 1) + rng.standard_normal(x.shape) / 2
        direction *= (x.std() or 0.01 * np.abs(x).max() or 1) / np.abs(direction).max()
        values = (
            tuple(evaluate(moved(name, x + s * direction))[0] for s in (h, -h)) for h in _STEPS
        )
        tests.append(_along(value, float(np.vdot(slope, direction)), values))
    return max(tests, key=lambda test: test.error)


def _along(value: float, slope: float, values: Any) -> TaylorTest:
    """`values` are those a step ahead and behind. Two steps must agree, since one may by luck."""
    tests, last = [], None
    for step, (ahead, behind) in zip(_STEPS, values):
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
