"""The kernels as NVRTC compiles them, which needs no driver."""

import io
import os
import re
from importlib.util import find_spec

import numpy as np
import pytest

from fwi.backend.cuda_launch import NVRTC_OPTIONS, cuda_source, launch_shape
from fwi.backend.signatures import signatures
from testbed.mock_cuda.kernels import Kernel

pytestmark = pytest.mark.skipif(
    not find_spec("cupy") and not os.environ.get("FWI_REQUIRE_CUPY"), reason="CuPy is not installed"
)
ARCHITECTURES = [75, 80, 86, 89, 90, 100, 120]
# What RawModule adds by itself.
IMPLIED = ("-ftz=true", "--device-as-default-execution-space")


def nvrtc(source, architecture, method):
    from cupy.cuda.compiler import _NVRTCProgram

    log, target = io.StringIO(), f"-arch={'sm' if method == 'cubin' else 'compute'}_{architecture}"
    options = (target, *NVRTC_OPTIONS, *IMPLIED, "--ptxas-options=-v")
    code = _NVRTCProgram(source, method=method).compile(options, log)[0]
    return code, log.getvalue()


def spills(log):
    return [int(n) for n in re.findall(r"(\d+) bytes (?:stack frame|spill)", log)]


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.slow
def test_every_kernel_compiles_without_spilling(architecture, real):
    _, log = nvrtc(cuda_source(np.dtype(real)), architecture, "cubin")
    assert set(re.findall(r"entry function 'fwi_(\w+)'", log)) == set(signatures())
    assert len(spills(log)) >= 3 * len(signatures())
    assert not any(spills(log))


def test_float_kernels_have_no_double_and_the_sizes_that_python_packs():
    ptx = nvrtc(cuda_source(np.dtype(np.float32)), 75, "ptx")[0].decode()
    assert ".f64" not in ptx
    for name, parameters in signatures().items():
        bits = re.findall(rf"\.param \.[usfb](\d+)[^\n]* fwi_{name}_param_", ptx)
        sizes = [8 if p.is_array else p.dtype(np.dtype(np.float32)).itemsize for p in parameters]
        assert [int(b) // 8 for b in bits] == sizes


def test_a_planted_double_and_a_planted_spill_are_seen():
    source = cuda_source(np.dtype(np.float32))
    assert b".f64" in nvrtc(source.replace("real(0.02)", "0.02"), 75, "ptx")[0]
    # Too many sums for the registers.
    indexed = source.replace("#define STRIP 16", "#define STRIP 512")
    assert any(spills(nvrtc(indexed, 75, "cubin")[1]))


def test_launches_stay_within_the_limits_for_any_size():
    for extent in [(0,), (2**40,), (1, 1), (2**35, 2**24)]:
        grid, block = launch_shape(extent)
        assert 1 <= grid[0] < 2**31 and 1 <= grid[1] <= 65535 and np.prod(block) <= 256


def test_python_reads_the_types_that_the_compiler_does():
    for real in map(np.dtype, (np.float32, np.float64)):
        for name, parameters in signatures().items():
            codes = Kernel(cuda_source(real), f"fwi_{name}").codes
            found = [(np.dtype(code.lower()), code.isupper()) for code in codes]
            assert found == [(p.dtype(real), p.is_array) for p in parameters]


def test_a_warp_sweeps_a_whole_row_unless_the_rows_are_too_few_to_fill_a_card():
    assert launch_shape((441 * 448, 256)) == ((441 * 112, 1), (32, 4))
    assert launch_shape((200, 256))[0] == (50, 8)
