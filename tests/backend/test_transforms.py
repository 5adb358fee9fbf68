import numpy as np
import pytest

from fwi.backend import blocked_fft, fftw
from fwi.backend.cpu import CpuDevice, instruction_sets
from fwi.backend.device import Term
from tests.cases import relative


def smooth(k):
    return np.exp(-sum((i + 1) * part**2 for i, part in enumerate(k)) / 9)


def shifted(k):
    return 1j * k[0] * np.exp(0.5j * k[0]) + 1j * k[-1] * np.exp(-0.5j * k[-1])


def check(device, shape):
    fields = np.random.default_rng(0).standard_normal((2, 2, *shape))
    inputs, outputs = [device.upload(f) for f in fields], [device.zeros(f.shape) for f in fields]
    terms = [Term(0, 0, smooth), Term(1, 0, shifted), Term(0, 1, shifted)]
    device.transforms(2, shape).plan(inputs, terms, outputs)()

    k, axes = np.ix_(*(2 * np.pi * np.fft.fftfreq(n) for n in shape)), range(1, len(shape) + 1)
    a, b = (np.fft.fftn(field, axes=axes) for field in fields)
    for found, wanted in zip(outputs, [a * smooth(k) + b * shifted(k), a * shifted(k)]):
        assert relative(device.read(found), np.fft.ifftn(wanted, axes=axes).real) < 2e-6


@pytest.mark.parametrize("instructions", instruction_sets())
@pytest.mark.parametrize("shape", [(2, 16), (70, 45), (64, 128), (7, 18, 21), (16, 32, 50)])
def test_blocked_transform_matches_numpy(instructions, shape):
    assert blocked_fft.supports(shape)
    check(CpuDevice(2, instructions=instructions), shape)


@pytest.mark.parametrize("shape", [(25, 33), (11, 13, 9), (24, 40)])
def test_any_shape_matches_numpy(device, shape):
    check(device, shape)


def test_fftw_wisdom_is_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    fftw.plan_pair(1, (22, 26), np.dtype(np.float32), 1)
    (wisdom,) = (tmp_path / "fwi").iterdir()
    assert b"fftwf_wisdom" in wisdom.read_bytes()


def test_fast_shapes_are_supported_and_not_wasteful():
    for n in range(16, 700, 7):
        shape = blocked_fft.fast_shape((n, n, n))
        assert blocked_fft.supports(shape)
        assert all(n <= size <= 1.1 * n + 12 for size in shape)


@pytest.mark.parametrize("bad", [np.zeros((1, 4, 4)), np.zeros((1, 4, 8), np.float32)[..., ::2]])
def test_a_launch_refuses_the_wrong_array(bad):
    device = CpuDevice()
    good = device.zeros((1, 4, 4))
    with pytest.raises(TypeError, match="field must be a contiguous float32"):
        device.kernel("weigh", (4, 4), good, bad, good, 1, 4, 4)
