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
    width = scan.readout(scan.to_simulate().reaching_back().sent).shape[1]
    shape = jax.ShapeDtypeStruct((*shots.shape, len(scan.receivers), width), kind)

    def solve(shots: Any, values: dict[str, Any]) -> np.ndarray:
        return operator.predict(values, np.asarray(shots)).astype(kind)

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
    """Call it directly if possible, since a callback is compiled each time and hides errors."""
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
    """Return an operator's traces as an array, through which JAX can differentiate in reverse.

    The backward pass applies the Jacobian's transpose: dL/dm = J^T dL/d(traces), for a loss L and
    the parameters m. It works under `jax.grad`, `jax.jit` and `jax.vmap`.

    Args:
        operator: A `fwi.Operator`.
        shots: A number, a list, a slice or an array that indexes the scan's shots. None means all.
        parameters: Arrays of some of the operator's parameters, by name: `sound_speed` in m/s,
            `density` in kg/m^3, `absorption` in dB/(MHz^y cm), `absorption_power` and `pulse`.

    Returns:
        An array with the axes (shot, receiver, sample). A spectrum is its real parts and then its
        imaginary parts, as in `Operator.predict`.

    Example:
        def loss(speed):
            return ((fwi.jax.traces(operator, 0, sound_speed=speed) - observed) ** 2).sum()

        gradient = jax.grad(loss)(start.sound_speed)
    """
    if not parameters:
        raise InputError("name the arrays: fwi.jax.traces(operator, sound_speed=speed)")
    values = {name: jax.numpy.asarray(value) * 1.0 for name, value in parameters.items()}
    operator.values({name: np.zeros(value.shape) for name, value in values.items()})  # checks them
    shots = shots if isinstance(shots, jax.core.Tracer) else operator.scan.chosen(shots)
    return _traces(operator, shots, values)
