"""An operator's traces as a differentiable function for PyTorch: docs/networks.md."""

from typing import Any

from fwi.errors import InputError
from fwi.ultrasound.operator import Operator, Shots

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "fwi.torch needs PyTorch. In the project's folder, run `pip install '.[torch]'`"
    ) from error

__all__ = ["traces"]


def _arrays(names: tuple[str, ...], tensors: Any) -> dict[str, Any]:
    return {name: tensor.detach().cpu().double().numpy() for name, tensor in zip(names, tensors)}


class _Traces(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, operator: Operator, shots: Shots, names: tuple[str, ...], *tensors: Any
    ) -> Any:
        context.call = operator, shots, names
        context.save_for_backward(*tensors)
        kind = tensors[0].dtype if tensors[0].is_floating_point() else torch.float32
        values = operator.predict(_arrays(names, tensors), shots)
        return torch.as_tensor(values, dtype=kind, device=tensors[0].device)

    @staticmethod
    def backward(context: Any, derivative: Any) -> tuple[Any, ...]:
        if torch.is_grad_enabled():  # or PyTorch would take the derivative of this for zero
            raise InputError(
                "fwi.torch.traces has first derivatives alone, so it takes no create_graph, jvp "
                "or torch.func. For those, use the operator's `linearised` and `adjoint`"
            )
        (operator, shots, names), tensors = context.call, context.saved_tensors
        gradient = operator.adjoint(
            derivative.cpu().double().numpy(), _arrays(names, tensors), shots
        )
        slopes = (
            torch.as_tensor(gradient[n]).to(t).reshape(t.shape) for n, t in zip(names, tensors)
        )
        return None, None, None, *slopes


def traces(operator: Operator, shots: Any = None, **parameters: Any) -> Any:
    """Return an operator's traces as a tensor, through which PyTorch can differentiate.

    The backward pass applies the Jacobian's transpose: dL/dm = J^T dL/d(traces), for a loss L and
    the parameters m. There are first derivatives only.

    Args:
        operator: A `fwi.Operator`.
        shots: A number, a list, a slice or a tensor that indexes the scan's shots. None means all.
        parameters: Tensors of some of the operator's parameters, by name: `sound_speed` in m/s,
            `density` in kg/m^3, `absorption` in dB/(MHz^y cm), `absorption_power` and `pulse`.

    Returns:
        A tensor with the axes (shot, receiver, sample), and the first parameter's type and device.
        A spectrum is its real parts and then its imaginary parts, as in `Operator.predict`.

    Example:
        speed = torch.full(grid.shape, 1500.0, requires_grad=True)
        residual = fwi.torch.traces(operator, 0, sound_speed=speed) - observed
        residual.square().sum().backward()
    """
    if not parameters:
        raise InputError("name the tensors: fwi.torch.traces(operator, sound_speed=speed)")
    shots = operator.scan.chosen(shots.cpu().numpy() if torch.is_tensor(shots) else shots)
    tensors = map(torch.as_tensor, parameters.values())
    return _Traces.apply(operator, shots, tuple(parameters), *tensors)
