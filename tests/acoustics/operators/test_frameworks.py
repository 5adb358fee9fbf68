"""PyTorch and JAX. `.ci/run` installs both, and fails without them."""

import os
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

import fwi
from tests.acoustics.operators.test_operator import problem
from tests.cases import ROOT, relative


def framework(name):
    return (
        import_module(name) if os.environ.get("FWI_REQUIRE_EXTRAS") else pytest.importorskip(name)
    )


@pytest.fixture
def case(compute):
    """An operator, a point, and a check of gradients of sum(traces^2) / 2 against differences."""
    medium, like = problem()
    operator = fwi.Operator(like, medium, compute, parameters=["sound_speed", "density", "pulse"])
    point = {"pulse": 0.8 * like.pulse, "sound_speed": medium.sound_speed + 3.0}
    change = {"pulse": np.roll(like.pulse, 1), "sound_speed": (medium.sound_speed - 1500.0) / 20}

    def along(name):
        ends = (
            operator.traces(point | {name: point[name] + s * change[name]}, [2, 0]) for s in (1, -1)
        )
        return np.subtract(*(np.sum(traces**2) for traces in ends)) / 4

    def check(gradients):
        for name, gradient in gradients.items():
            assert np.vdot(gradient, change[name]) == pytest.approx(along(name), rel=2e-3)

    return operator, point, check


def test_torch(case):
    torch, (operator, point, check) = framework("torch"), case
    tensors = {
        n: torch.tensor(v, dtype=torch.float32, requires_grad=True) for n, v in point.items()
    }
    traces = fwi.torch.traces(operator, torch.tensor([2, 0]), **tensors)
    assert traces.dtype == torch.float32
    assert relative(traces.detach().numpy(), operator.traces(point, [2, 0])) < 1e-4
    (traces.square().sum() / 2).backward()
    check({name: tensor.grad.numpy() for name, tensor in tensors.items()})
    with pytest.raises(fwi.InputError, match="first derivatives alone"):
        again = fwi.torch.traces(operator, 0, **tensors).sum()
        torch.autograd.grad(again, tensors["pulse"], create_graph=True)
    with pytest.raises(fwi.InputError, match="absorption is not among"):
        fwi.torch.traces(operator, absorption=tensors["sound_speed"])


@pytest.mark.parametrize("compiled", [False, True])
def test_jax(case, compiled):
    jax, (operator, point, check) = framework("jax"), case
    slope = jax.grad(
        lambda values, shots: (fwi.jax.traces(operator, shots, **values) ** 2).sum() / 2
    )
    slope = jax.jit(slope) if compiled else slope
    check(slope(point, np.array([2, 0])))
    with pytest.raises(fwi.InputError, match="has shape"):
        slope({"sound_speed": point["sound_speed"][1:]}, np.array([0]))


def test_jax_maps_over_large_media_on_one_core():
    framework("jax")
    code = """if True:
        import os; os.sched_setaffinity(0, list(os.sched_getaffinity(0))[:1])
        import fwi, jax, numpy as np
        from tests.cases import ring_array, CPU
        medium = fwi.Medium(fwi.Grid((250, 250), 1e-4, -0.0125), 1500)
        operator = fwi.Operator(ring_array(1, 4, 0.015), medium, CPU, boundary=6)
        speeds = np.array([medium.sound_speed, medium.sound_speed + 9])
        found = jax.jit(jax.vmap(lambda c: fwi.jax.traces(operator, sound_speed=c)))(speeds)
        assert np.allclose(found, [operator.traces(c) for c in speeds], atol=1e-7)
    """
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120, cwd=ROOT)
