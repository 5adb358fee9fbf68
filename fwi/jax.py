"""An operator's traces as a differentiable function for JAX: docs/networks.md."""

from functools import partial
from typing import Any

import numpy as np

from fwi.errors import InputError
from fwi.ultrasound.operator import Operator

try:
    import jax
    from jax.experimental.buffer_callback import buffer_callback
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "fwi.jax needs JAX 0.7 or later. In the project's folder, run `pip install '.[jax]'`"
    ) from error

__all__ = ["traces"]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _traces(operator: Operator, shots: Any, values: dict[str, Any]) -> Any:
    scan, kind = operator.scan, jax.numpy.result_type(*values.values())
    shape = jax.ShapeDtypeStruct((*shots.shape, len(scan.receivers), scan.axis.count), kind)

    def solve(shots: Any, values: dict[str, Any]) -> np.ndarray:
        return operator.traces(values, np.asarray(shots)).astype(kind)

    return _on_host(solve, shape, shots, values)


def _forward(operator: Operator, shots: Any, values: dict[str, Any]) -> Any:
    return _traces(operator, shots, values), (shots, values)


def _backward(operator: Operator, kept: Any, derivative: Any) -> Any:
    def solve(shots: Any, values: dict[str, Any], derivative: Any) -> dict[str, np.ndarray]:
        gradient = operator.adjoint(derivative, values, np.asarray(shots))
        return {name: gradient[name].astype(v.dtype).reshape(v.shape) for name, v in values.items()}

    shapes = {name: jax.ShapeDtypeStruct(v.shape, v.dtype) for name, v in kept[1].items()}
    return None, _on_host(solve, shapes, *kept, derivative)


_traces.defvjp(_forward, _backward)


def _on_host(function: Any, shapes: Any, *arguments: Any) -> Any:
    """Directly where it can be, since a callback is compiled at each call and hides our errors."""
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
        return jax.tree.map(jax.numpy.asarray, function(*arguments))
    if jax.default_backend() != "cpu":
        return jax.pure_callback(function, shapes, *arguments, vmap_method="sequential")

    # With one core, a pure callback waits for ever for the copy of a large argument.
    def fill(context: object, buffers: Any, *given: Any) -> None:
        results = function(*jax.tree.map(lambda buffer: np.asarray(buffer).copy(), given))
        jax.tree.map(lambda buffer, values: np.copyto(np.asarray(buffer), values), buffers, results)

    return buffer_callback(fill, shapes, vmap_method="sequential")(*arguments)


def traces(operator: Operator, shots: Any = None, **parameters: Any) -> Any:
    """(shots, receivers, samples), for arrays of some of the operator's parameters."""
    if not parameters:
        raise InputError("name the arrays: fwi.jax.traces(operator, sound_speed=speed)")
    values = {name: jax.numpy.asarray(value) * 1.0 for name, value in parameters.items()}
    operator.values({name: np.zeros(value.shape) for name, value in values.items()})  # checks them
    shots = shots if isinstance(shots, jax.core.Tracer) else operator.scan.chosen(shots)
    return _traces(operator, shots, values)
