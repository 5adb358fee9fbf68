"""`fwi doctor`, on real CuPy over a mock of the driver."""

import sys
from dataclasses import replace

import pytest

from fwi.app.cli import trials
from fwi.app.cli.main import main
from fwi.backend import cuda_launch, select


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(trials, "LARGE_GRID", (24, 20, 48))


def only(monkeypatch, name):
    monkeypatch.setattr(trials, "TRIALS", {name: trials.TRIALS[name]})


@pytest.mark.slow
def test_it_compares_each_trial_and_runs_a_graph(gpu, capsys, monkeypatch):
    monkeypatch.setattr("fwi.app.cli.doctor.count_gpus", lambda: 1)
    assert main(["doctor"]) == 0
    assert capsys.readouterr().out.count("agrees with the CPU") == len(trials.TRIALS)
    assert gpu.counts["graphs"] == 2 + 2  # the check at start-up, and a gradient


def test_the_benchmark_times_each_device(gpu, capsys, monkeypatch):
    only(monkeypatch, "rays")
    tiny = replace(trials.BENCHMARKS["2D, one shot"], cells=12, elements=4, samples=12)
    monkeypatch.setattr(trials, "BENCHMARKS", {"tiny": tiny})
    monkeypatch.setattr(trials, "GPU_BENCHMARKS", {"vast": replace(tiny, shots=4000)})
    gpu.capacity = 2e7
    assert main(["doctor", "--benchmark"]) == 0
    lines = capsys.readouterr().out.splitlines()
    timed = [line.split("  ")[0] for line in lines if "tiny" in line and " x " in line]
    assert timed == ["cpu", "cuda:0", "cuda:0, no graphs", "cuda:1", "cuda:1, no graphs"]
    assert sum("vast" in line and "too little memory" in line for line in lines) == 2


def test_wrong_thread_indexing_is_found(gpu, monkeypatch, capsys):
    right = cuda_launch.source()
    wrong = right.replace("blockIdx.y * blockDim.x + threadIdx.x;", "threadIdx.x;")
    assert wrong != right
    only(monkeypatch, "a large grid")
    monkeypatch.setattr(cuda_launch, "source", lambda: wrong)
    assert main(["doctor"]) == 1
    assert "agrees" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("driver", "vendor", "status", "said"),
    [
        (0, "0x8086", 0, "none, since there is no NVIDIA driver"),
        (0, "0x10de", 1, "FAILED, since there is no NVIDIA driver"),
        (11040, "0x8086", 1, "CUDA does not start (cudaErrorInsufficientDriver"),
    ],
)
def test_cuda_that_does_not_start_fails_unless_there_is_no_card(
    plug_in, monkeypatch, capsys, tmp_path, driver, vendor, status, said
):
    plug_in(driver=driver)
    only(monkeypatch, "rays")
    (tmp_path / "slot").mkdir()
    (tmp_path / "slot/vendor").write_text(vendor + "\n")
    monkeypatch.setattr(select, "_PCI_DEVICES", tmp_path)
    assert main(["doctor"]) == status and said in capsys.readouterr().out


@pytest.mark.parametrize("source", ["import libcudart", "raise OSError('libcudart is too old')"])
def test_an_import_error_of_cupy_is_shown(monkeypatch, capsys, tmp_path, source):
    only(monkeypatch, "rays")
    (tmp_path / "cupy.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    assert main(["doctor"]) == 1 and "libcudart" in capsys.readouterr().out
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert main(["doctor"]) == 0 and "not installed. In the" in capsys.readouterr().out
    del sys.modules["cupy"]
