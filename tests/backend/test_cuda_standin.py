"""The real CUDA back end, run against the stand-in for CuPy."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import fwi
from fwi.backend import cuda_launch
from fwi.backend.cpu import CpuDevice
from fwi.backend.device import Term
from fwi.backend.select import open_device
from fwi.cli.main import main
from fwi.gradient.adjoint import AdjointSolver
from fwi.gradient.replay import Strategy
from fwi.model.grid import Grid
from fwi.model.medium import PROPERTIES
from fwi.rays.tracing import Tracer
from tests import cases
from tests.cases import relative
from tests.operators.test_operator import problem
from tests.wave.test_local import local_problem


def solve(device, ndim, lossy, how):
    setup, medium, region, pulses = cases.tiny_problem(ndim, lossy)
    solver = AdjointSolver(device, setup, region, PROPERTIES[: 1 + 2 * lossy], how, shots=2)
    solver.load(medium)
    traces = solver.forward(np.array([pulses, pulses * [[1], [-2], [0]]]))
    return [traces, *(g for shot in solver.backward(traces) for g in shot.values())]


@pytest.mark.parametrize(
    ("ndim", "lossy", "how"),
    [
        (2, False, Strategy(stride=2)),
        (2, True, Strategy(slots=7)),
        (2, True, Strategy("time_reversal", slots=5)),
        (2, False, Strategy("checkpoints", slots=6, snapshots=2)),
        (3, False, Strategy("time_reversal", layer=3)),
    ],
)
def test_traces_and_gradients_match_the_cpu(standin, ndim, lossy, how):
    on_gpu = solve(open_device("cuda", 1), ndim, lossy, how)
    on_cpu = solve(CpuDevice(), ndim, lossy, replace(how, slots=None))
    assert max(map(relative, on_gpu, on_cpu)) < 2e-4
    assert (standin.counts["pinned copies"] > 0) == bool(how.slots and how.method != "checkpoints")


@pytest.mark.parametrize("how", [Strategy(), Strategy("time_reversal", slots=9)])
def test_time_loops_do_not_allocate_copy_or_wait(standin, how):
    setup, medium, region, pulses = cases.tiny_problem(2, False)
    solver = AdjointSolver(open_device("cuda", 1), setup, region, strategy=how)
    solver.load(medium)
    standin.counts.clear()
    solver.backward(solver.forward(pulses[None]))
    counts, runs = standin.counts, 2 + (how.method == "time_reversal")
    # Sources and residuals go in; traces and the gradient come out.
    assert (counts["allocations"], counts["host copies"], counts["synchronisations"]) == (0, 4, 2)
    assert counts["transforms"] == 2 * runs * setup.clock.steps
    assert counts["pinned copies"] <= 2 * setup.clock.steps / 9


@pytest.mark.parametrize("how", [Strategy(stride=2), Strategy("time_reversal"), Strategy(slots=7)])
def test_a_graph_gives_the_same_bits_for_new_input_in_a_few_launches(standin, how):
    setup, medium, region, pulses = cases.tiny_problem(2, False)
    results, launches = [], []
    for graph in (False, True):
        solver = AdjointSolver(open_device("cuda", 1, graph), setup, region, strategy=how)
        for speed, sent in ((1500 + 0 * medium.sound_speed, pulses), (medium.sound_speed, -pulses)):
            solver.load(replace(medium, sound_speed=speed))
            standin.counts.clear()
            gradient = solver.backward(solver.forward(sent[None]))[0]["sound_speed"]
        results.append(gradient)
        launches.append(standin.counts["launches"])
    assert np.array_equal(*results) and results[0].any()
    assert launches[1] == launches[0] if how.slots else launches[1] < 20 < launches[0]


def test_the_local_forms_match_the_cpu(standin):
    setup, medium, region, pulses = local_problem(2)
    results = []
    for device in (open_device("cuda", 1), CpuDevice()):
        solver = AdjointSolver(device, setup, region, PROPERTIES, shots=2)
        solver.load(medium)
        traces = solver.forward(np.array([pulses, -2 * pulses]))
        results.append([traces, *solver.backward(traces)[1].values()])
    assert max(map(relative, *results)) < 2e-4


def test_an_operator_matches_the_cpu(standin):
    (medium, like), results = problem(), []
    for compute in ({"device": "cuda", "graph": True}, cases.CPU):
        operator = fwi.Operator(like, medium, compute, parameters=["density", "pulse"], boundary=6)
        traces = operator.traces()
        gradient = operator.adjoint(traces)
        snapshots = operator.snapshots(times=[1e-5]).pressure
        results.append([traces, *gradient.values(), operator.linearised(gradient), snapshots])
    assert max(map(relative, *results)) < 2e-4


def test_a_graph_is_refused_on_the_cpu():
    with pytest.raises(fwi.InputError, match="needs compute"):
        fwi.Compute("cpu", graph=True)


def test_an_inversion_matches_the_cpu_with_shots_in_one_launch(standin, caplog):
    settings = fwi.Settings(levels=(fwi.Level(2.4e-3, 4),), batch=3)
    with caplog.at_level("INFO", "fwi"):
        on_gpu = fwi.invert(cases.small_scan(), settings, fwi.Compute("auto"))
    assert "Computing on cuda:0 (stand-in 0)" in caplog.text
    # Two for each evaluation, and one for each batch of the twelve shots that the verdict takes.
    assert standin.counts["synchronisations"] == 2 * 4 + 12 // 3
    on_cpu = fwi.invert(cases.small_scan(), settings, cases.CPU)
    assert relative(on_gpu.sound_speed - 1500, on_cpu.sound_speed - 1500) < 1e-3


def test_a_small_gpu_streams_its_recording(standin):
    standin.cuda.runtime.capacity = 700_000
    settings = fwi.Settings(levels=(fwi.Level(1.5e-3, 2),), batch=1, gradient="time_reversal")
    scan = cases.small_scan()
    on_gpu = fwi.invert(scan, settings, fwi.Compute("cuda"))
    assert standin.counts["pinned copies"] > 0
    assert (
        relative(
            on_gpu.sound_speed - 1500, fwi.invert(scan, settings, cases.CPU).sound_speed - 1500
        )
        < 1e-3
    )


@pytest.mark.parametrize("ndim", [2, 3])
def test_rays_match_the_cpu(standin, ndim):
    grid = Grid((21,) * ndim, (0.1,) * ndim, (-1.0,) * ndim)
    index = 1 + 0.1 * np.exp(-5 * sum(x**2 for x in grid.coordinates))
    origins = np.random.default_rng(0).uniform(0.5, 0.9, (150, ndim))
    rays = [
        Tracer(device, grid, index).trace(origins, -origins[::-1], -origins, 3)
        for device in (open_device("cuda", 1), CpuDevice())
    ]
    assert relative(rays[0].knots, rays[1].knots) < 1e-5


class TestPlantedFaults:
    @pytest.fixture
    def launch(self, standin):
        module = standin.RawModule(code=cuda_launch.cuda_source(np.dtype(np.float32)))
        module.compile()
        field = standin.zeros((1, 4, 8), np.float32)
        good = [field, field, field, np.int32(1), np.int32(4), np.int32(8)]

        def run(position=0, value=field, grid=(1, 1)):
            arguments = [*good[:position], value, *good[position + 1 :]]
            module.get_function("fwi_weigh")(grid, (32, 4), tuple(arguments))

        run()
        return run

    def test_wrong_arguments(self, standin, launch):
        for position, value in [
            (1, np.zeros((1, 4, 8), np.float32)),
            (1, standin.zeros((1, 4, 8), np.float64)),
            (1, standin.zeros((1, 4, 16), np.float32)[..., ::2]),
            (3, 1),
            (3, np.int64(1)),
        ]:
            with pytest.raises(TypeError):
                launch(position, value)

    def test_a_grid_past_the_limit(self, launch):
        with pytest.raises(ValueError, match="invalid launch"):
            launch(grid=(1, 70000))

    def test_a_write_past_the_end(self, standin, launch):
        with pytest.raises(RuntimeError, match="IllegalAddress"):
            launch(0, standin.zeros((1, 3, 8), np.float32))

    def test_a_multiplier_that_is_not_hermitian(self, standin):
        device = open_device("cuda", 1)
        field = device.upload(np.random.default_rng(0).random((1, 8, 8)))
        plain_derivative = [Term(0, 0, lambda k: 1j * k[0])]
        with pytest.raises(ValueError, match="Hermitian"):
            device.transforms(1, (8, 8)).plan([field], plain_derivative, [field])()

    def test_a_spectrum_used_after_its_inverse(self, standin):
        device = open_device("cuda", 1)
        field, transforms = device.upload(np.ones((1, 8, 9))), device.transforms(1, (8, 9))
        transforms.plan([field], [Term(0, 0, lambda k: k[0] ** 0)], [field])()
        assert np.allclose(device.read(field), 1)
        transforms._inverse(transforms._spectrum(0), field)()
        assert np.isnan(device.read(field)).all()

    def test_wrong_thread_indexing_is_found_by_the_doctor(self, standin, monkeypatch, capsys):
        right = cuda_launch.source()
        wrong = right.replace("blockIdx.y * blockDim.x + threadIdx.x;", "threadIdx.x;")
        assert wrong != right
        monkeypatch.setattr(cuda_launch, "source", lambda: wrong)
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
        assert main(["doctor"]) == 1
        assert "agrees" not in capsys.readouterr().out


def test_the_doctor_compares_each_gpu(standin, capsys):
    assert main(["doctor"]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if "agrees with the CPU" in line]
    assert [line[:6] for line in lines] == ["cuda:0", "cuda:0", "cuda:1", "cuda:1"]


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [("cupy", "pip install"), ("driver", "no NVIDIA driver"), ("memory", "or more memory")],
)
def test_cuda_that_cannot_work_exits_2(standin, scan_file, capsys, fault, remedy):
    standin.cuda.runtime.driver *= fault != "driver"
    standin.cuda.runtime.capacity = 100_000
    if fault == "cupy":
        sys.modules["cupy"] = None  # the fixture clears it; monkeypatch would put the stand-in back
    config = scan_file.with_name("run.yaml")
    config.write_text("{scan: input.h5, output: out, invert: {}, compute: {device: cuda}}")
    assert main(["run", str(config)]) == 2
    assert remedy in capsys.readouterr().err


def test_running_out_of_memory_midway_says_what_to_do(standin):
    device = open_device("cuda", 1)
    with pytest.raises(fwi.InputError, match="coarser spacing"):
        device.zeros((2**30,))
