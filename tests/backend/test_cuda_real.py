"""What the real CuPy and NVRTC can check with no GPU."""

import ast
import inspect
import io
import os
import re
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

from fwi.backend.cuda_launch import NVRTC_OPTIONS, cuda_source, launch_shape
from fwi.backend.signatures import signatures
from tests.cases import ROOT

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


def accepts(function, call, bound=False):
    """Compiled functions have no signature object, but their docstring starts with one."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        head = re.match(r"(?:[\w.]+)?\((.*?)\)(?: ->.*)?$", function.__doc__.strip().split("\n")[0])
        words = [
            re.search(r"(\w+)\s*(?::.*|=.*)?$", p.split("=")[0].split(":")[0])
            for p in head[1].split(",")
        ]
        names = [word[1] for word in words if word and word[1] != "self"]
        return len(call.args) <= len(names) and all(k.arg in names for k in call.keywords)
    signature.bind(*[0] * (len(call.args) + bound), **{k.arg: 0 for k in call.keywords})
    return True


def test_every_name_and_call_exists_in_the_installed_cupy():
    import cupy
    import cupyx

    roots = {"cupy": cupy, "cupyx": cupyx, "runtime": cupy.cuda.runtime}
    roots["get_fft_plan"] = import_module("cupyx.scipy.fft").get_fft_plan
    roots["cufft"] = cupy.cuda.cufft
    methods = {
        "set": cupy.ndarray,
        "get": cupy.ndarray,
        "fill": cupy.ndarray,
        "view": cupy.ndarray,
        "compile": cupy.RawModule,
        "get_function": cupy.RawModule,
        "begin_capture": cupy.cuda.Stream,
        "end_capture": cupy.cuda.Stream,
        "launch": cupy.cuda.Graph,
        "use": cupy.cuda.Device,
        "free_bytes": cupy.cuda.MemoryPool,
    }

    def resolve(node):
        if isinstance(node, ast.Attribute):
            parent = resolve(node.value)
            return None if parent is None else getattr(parent, node.attr)
        return roots.get(getattr(node, "id", None))

    checked = set()
    for name in ("cuda", "select", "device", "library_fft"):
        for node in ast.walk(ast.parse((ROOT / f"fwi/backend/{name}.py").read_text())):
            resolve(node)
            if not isinstance(node, ast.Call):
                continue
            called = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
            if function := resolve(node.func):
                assert accepts(function, node), called
            elif called in methods and "." in ast.unparse(node.func).replace("os.environ.", ""):
                assert accepts(getattr(methods[called], called), node, bound=True), called
            else:
                continue
            checked.add(called)
    assert checked >= {*methods, "zeros", "RawModule", "get_fft_plan", "empty_pinned", "memGetInfo"}
    three = ast.parse("f(a, b, c)").body[0].value
    assert accepts(roots["cufft"].PlanNd.fft, three, bound=True)
    assert accepts(cupy.RawKernel.__call__, three, bound=True)
