"""The CUDA back end, on real CuPy over a mock of the driver."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import fwi
from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.acoustics.gradient.replay import ReplayChoice
from fwi.app.cli.main import main
from fwi.backend.cpu import CpuDevice
from fwi.backend.device import Term
from fwi.backend.select import open_device
from fwi.core.grid import Grid
from fwi.core.medium import PROPERTIES
from fwi.ultrasound.rays.tracing import Tracer
from testbed.mock_cuda.machine import Fault
from tests import cases
from tests.acoustics.operators.test_operator import problem
from tests.acoustics.wave.test_local import local_problem
from tests.cases import relative

_CHECKING_GRAPHS = 4  # waits


def solve(device, ndim, lossy, how):
    setup, medium, region, pulses = cases.tiny_problem(ndim, lossy)
    solver = AdjointSolver(device, setup, region, PROPERTIES[: 1 + 2 * lossy], how, shots=2)
    solver.load(medium)
    traces = solver.forward(np.array([pulses, pulses * [[1], [-2], [0]]]))
    return [traces, *(g for shot in solver.backward(traces) for g in shot.values())]


@pytest.mark.parametrize(
    ("ndim", "lossy", "how"),
    [
        (2, False, ReplayChoice(stride=2)),
        (2, True, ReplayChoice(slots=7)),
        (2, True, ReplayChoice("time_reversal", slots=5)),
        (2, False, ReplayChoice("checkpoints", slots=6, snapshots=2)),
        (3, False, ReplayChoice("time_reversal", layer=3)),
    ],
)
def test_traces_and_gradients_match_the_cpu(plug_in, ndim, lossy, how):
    gpu = plug_in(has_pool=False)
    on_gpu = solve(open_device("cuda", 1), ndim, lossy, how)
    on_cpu = solve(CpuDevice(), ndim, lossy, replace(how, slots=None))
    assert max(map(relative, on_gpu, on_cpu)) < 2e-4
    assert (gpu.counts["pinned copies"] > 0) == bool(how.slots and how.method != "checkpoints")


@pytest.mark.parametrize("how", [ReplayChoice(), ReplayChoice("time_reversal", slots=9)])
def test_time_loops_do_not_allocate_copy_or_wait(gpu, how):
    setup, medium, region, pulses = cases.tiny_problem(2, False)
    solver = AdjointSolver(open_device("cuda", 1), setup, region, replay_choice=how)
    solver.load(medium)
    gpu.counts.clear()
    solver.backward(solver.forward(pulses[None]))
    counts, runs = gpu.counts, 2 + (how.method == "time_reversal")
    # Sources and residuals go in; traces and the gradient come out.
    assert (counts["allocations"], counts["host copies"], counts["synchronisations"]) == (0, 4, 2)
    assert counts["transforms"] == 2 * runs * setup.clock.steps
    assert counts["pinned copies"] <= 2 * setup.clock.steps / 9


@pytest.mark.parametrize(
    "how", [ReplayChoice(stride=2), ReplayChoice("time_reversal"), ReplayChoice(slots=7)]
)
def test_a_graph_gives_the_same_bits_for_new_input_in_a_few_launches(gpu, how):
    setup, medium, region, pulses = cases.tiny_problem(2, False)
    results, launches = [], []
    for graph in (False, None):
        solver = AdjointSolver(open_device("cuda", 1, graph), setup, region, replay_choice=how)
        for share, sent in ((0, pulses), (0.5, 2 * pulses), (1, -pulses)):
            solver.load(replace(medium, sound_speed=1500 + share * (medium.sound_speed - 1500)))
            gpu.counts.clear()
            gradient = solver.backward(solver.forward(sent[None]))[0]["sound_speed"]
        results.append(gradient)
        launches.append(gpu.counts["kernels"] + gpu.counts["graphs"])
    assert np.array_equal(*results) and results[0].any()
    assert launches[1] == launches[0] if how.slots else launches[1] < 20 < launches[0]


def test_graphs_that_fail_their_check_are_not_used(plug_in, caplog):
    gpu, how = plug_in(graphs_work=False), ReplayChoice()
    with caplog.at_level("INFO", "fwi"):
        device = open_device("auto", 1)
    assert "Not using CUDA graphs" in caplog.text and device.capture(lambda: None) is None
    assert (
        max(map(relative, solve(device, 2, False, how), solve(CpuDevice(), 2, False, how))) < 2e-4
    )
    assert gpu.counts["graphs"] == 1
    with pytest.raises(fwi.InputError, match=r"leave out compute\.graph"):
        open_device("cuda", 1, True)


def test_large_grids_take_graphs_only_when_asked(gpu):
    assert open_device("cuda", 1).capture(lambda: None, 50_000_000) is None
    assert open_device("cuda", 1, True).capture(lambda: None, 50_000_000)


def test_the_local_forms_match_the_cpu(gpu):
    setup, medium, region, pulses = local_problem(2)
    results = []
    for device in (open_device("cuda", 1), CpuDevice()):
        solver = AdjointSolver(device, setup, region, PROPERTIES, shots=2)
        solver.load(medium)
        traces = solver.forward(np.array([pulses, -2 * pulses]))
        results.append([traces, *solver.backward(traces)[1].values()])
    assert max(map(relative, *results)) < 2e-4


@pytest.mark.slow
def test_an_operator_matches_the_cpu(gpu):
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


def test_an_inversion_matches_the_cpu_with_shots_in_one_launch(gpu, caplog):
    settings = fwi.Settings(levels=(fwi.Level(2.4e-3, 4),), batch=3)
    with caplog.at_level("INFO", "fwi"):
        on_gpu = fwi.invert(cases.small_scan(), settings, fwi.Compute("auto"))
    assert "Computing on cuda:0 (mock 0)" in caplog.text
    # Two for each evaluation, and one for each batch of the twelve shots that the verdict takes.
    assert gpu.counts["synchronisations"] - _CHECKING_GRAPHS == 2 * 4 + 12 // 3
    on_cpu = fwi.invert(cases.small_scan(), settings, cases.CPU)
    assert relative(on_gpu.sound_speed - 1500, on_cpu.sound_speed - 1500) < 1e-3


@pytest.mark.slow
def test_a_small_gpu_streams_its_recording(gpu):
    gpu.capacity = 700_000
    settings = fwi.Settings(levels=(fwi.Level(1.5e-3, 2),), batch=1, gradient="time_reversal")
    scan = cases.small_scan()
    on_gpu = fwi.invert(scan, settings, fwi.Compute("cuda"))
    assert gpu.counts["pinned copies"] > 0
    assert (
        relative(
            on_gpu.sound_speed - 1500, fwi.invert(scan, settings, cases.CPU).sound_speed - 1500
        )
        < 1e-3
    )


@pytest.mark.parametrize("ndim", [2, 3])
def test_rays_match_the_cpu(gpu, ndim):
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
    def weigh(self, plug_in):
        machine, device = plug_in(has_pool=False), open_device("cuda", 1)
        field = device.zeros((1, 4, 8))

        def run(target=field, source=field):
            device.kernel("weigh", (4, 8), target, source, field, 1, 4, 8)()
            machine.wait()

        run()
        return device, run

    def test_wrong_arguments(self, weigh):
        device, run = weigh
        strided = device.zeros((1, 4, 16))[..., ::2]
        for source in (np.zeros((1, 4, 8), np.float32), device.zeros((1, 4, 8), float), strided):
            with pytest.raises(TypeError):
                run(source=source)

    def test_a_grid_past_the_limit(self, weigh, monkeypatch):
        monkeypatch.setattr("fwi.backend.cuda.launch_shape", lambda _: ((1, 70000), (32, 4)))
        with pytest.raises(Fault, match="invalid launch"):
            weigh[1]()

    def test_a_write_past_the_end(self, weigh):
        with pytest.raises(Fault, match="outside an array"):
            weigh[1](weigh[0].zeros((1, 3, 8)))

    def test_a_copy_that_nobody_waited_for(self, gpu):
        device = open_device("cuda", 1)
        field = device.upload(np.ones(8))
        device.spill(field, staged := device.staging(field))
        assert np.isnan(staged).all()
        gpu.wait()
        assert (staged == 1).all()

    def test_a_multiplier_that_is_not_hermitian(self, gpu):
        device = open_device("cuda", 1)
        field = device.upload(np.random.default_rng(0).random((1, 8, 8)))
        plain_derivative = [Term(0, 0, lambda k: 1j * k[0])]
        transforms = device.transforms(1, (8, 8))
        transforms.plan([field], plain_derivative, [field])()
        with pytest.raises(Fault, match="Hermitian"):
            device.read(field)

    def test_a_spectrum_used_after_its_inverse(self, gpu):
        device = open_device("cuda", 1)
        field, transforms = device.upload(np.ones((1, 8, 9))), device.transforms(1, (8, 9))
        transforms.plan([field], [Term(0, 0, lambda k: k[0] ** 0)], [field])()
        assert np.allclose(device.read(field), 1)
        transforms._inverse(transforms._spectrum(0), field)()
        assert np.isnan(device.read(field)).all()


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [("cupy", "pip install"), ("driver", "no NVIDIA driver"), ("memory", "or more memory")],
)
def test_cuda_that_cannot_work_exits_2(plug_in, scan_file, capsys, monkeypatch, fault, remedy):
    plug_in(driver=12090 * (fault != "driver"), capacity=200_000)
    if fault == "cupy":
        monkeypatch.setitem(sys.modules, "cupy", None)
    config = scan_file.with_name("run.yaml")
    config.write_text("{scan: input.h5, output: out, invert: {}, compute: {device: cuda}}")
    assert main(["run", str(config)]) == 2
    assert remedy in capsys.readouterr().err


def test_running_out_of_memory_midway_says_what_to_do(gpu):
    device = open_device("cuda", 1)
    with pytest.raises(fwi.InputError, match="coarser spacing"):
        device.zeros((2**30,))
