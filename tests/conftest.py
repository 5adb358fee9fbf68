import os
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import fwi
from fwi.backend.cpu import CpuDevice
from testbed import mock_cuda
from tests import cases

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
threadpool_limits(1, user_api="blas")


def pytest_addoption(parser):
    parser.addoption("--device", choices=["cpu", "cuda"], default="cpu", help="for the numerics")
    parser.addoption("--figures", action="store_true", help="print what the tests measured")


def pytest_sessionstart(session):
    if session.config.getoption("device") == "cpu" and find_spec("cupy"):
        mock_cuda.install()


def pytest_terminal_summary(terminalreporter, config):
    for report in terminalreporter.getreports("passed") if config.getoption("figures") else []:
        for name, value in report.user_properties:
            terminalreporter.write_line(f"{report.nodeid.split('::')[1]}: {name} = {value:.3g}")


@pytest.fixture
def measured(request):
    """Passes a number through, and keeps it for --figures."""

    def keep(name, value):
        request.node.user_properties.append((name, float(value)))
        return value

    return keep


def _device(request, real):
    if request.config.getoption("device") == "cpu":
        return CpuDevice(1, real)
    from fwi.backend.cuda import CudaDevice

    return CudaDevice(0, real)


@pytest.fixture
def device(request):
    return _device(request, np.float32)


@pytest.fixture
def device64(request):
    return _device(request, np.float64)


@pytest.fixture
def compute(request):
    return fwi.Compute(request.config.getoption("device"), threads=1)


@pytest.fixture
def shared():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared/data are absent")
    return folder


@pytest.fixture
def plug_in(request, monkeypatch):
    """Gives real CuPy a mock machine with these options, for the length of a test."""
    if request.config.getoption("device") == "cuda":
        pytest.skip("CuPy has a real driver")
    if not find_spec("cupy") and not os.environ.get("FWI_REQUIRE_CUPY"):
        pytest.skip("CuPy is not installed")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(mock_cuda.plugged_in(**options))


@pytest.fixture
def gpu(plug_in):
    return plug_in()


@pytest.fixture
def scan_file(tmp_path):
    fwi.write_scan(tmp_path / "input.h5", cases.small_scan())
    return tmp_path / "input.h5"
