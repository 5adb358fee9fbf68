from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from PIL import Image
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import minimize

import fwi
from fwi.acoustics.gradient.adjoint import AdjointSolver
from fwi.acoustics.wave.water import water_traces
from tests import cases
from tests.cases import CPU, relative

ALL = "sound_speed", "absorption", "density", "absorption_power", "pulse"
SIZES = dict(zip(ALL, (10.0, 0.3, 15.0, 3.0, 0.1)))


@cache
def problem(ndim=2):
    """Its medium covers the elements, and some receivers are a cell or two from an emitter."""
    radius, layout = (0.012, fwi.ring) if ndim == 2 else (0.007, fwi.bowl)
    time = fwi.TimeAxis(0, 6e-7, 60 if ndim == 2 else 40)
    pulse = fwi.tone_burst(time.times, 2.5e5, 2)
    like = fwi.Scan(layout(3, radius, 0.1), layout(12, radius, 0.9), time, pulse)
    medium = cases.blurred(fwi.breast(ndim, 1.3 * radius, 1e-3, lossy=True), 1)
    return replace(medium, reference_frequency=3e5), like


def coded(like):
    weights = np.array([[1.0, -0.5, 0], [0, 2, 1]])
    pulses = like.pulse * [[1], [0.7], [1.2]]
    delays = np.array([[0, 1.3e-6, 0], [0, -2e-6, 1e-6]])
    return replace(like, transmit_weights=weights, transmit_delays=delays, pulse=pulses)


@pytest.mark.parametrize("shots", [lambda like: like, coded])
def test_its_traces_are_those_of_simulate(compute, shots):
    medium, like = problem()
    wanted = fwi.simulate(medium, shots(like), 1e-3, compute=compute).traces
    operator = fwi.Operator(shots(like), medium, compute, spacing="1 mm")
    assert relative(operator.traces(), wanted) < 1e-3
    assert np.array_equal(operator.traces(shots=[1, 0])[0], operator.traces(shots=1))


@pytest.mark.parametrize(
    ("ndim", "name", "keys"),
    [
        *((2, name, {"spacing": 1e-3}) for name in ALL),
        (2, "sound_speed", {"spacing": 0.8e-3, "region": {"radius": "8 mm"}}),
        (2, "density", {"spacing": 1.2e-3, "gradient": "checkpoints"}),
        (3, "density", {"spacing": 1.2e-3, "boundary": 5}),
    ],
)
def test_the_linearised_map_is_the_derivative_and_has_its_adjoint(
    compute, measured, ndim, name, keys
):
    medium, like = problem(ndim)
    operator = fwi.Operator(coded(like), medium, compute, parameters=name, **keys)
    rng, x = np.random.default_rng(0), operator.vector()
    change = SIZES[name] * rng.standard_normal(x.shape)
    moved = operator.linearised(change, x)
    central = (operator.traces(x + 0.1 * change) - operator.traces(x - 0.1 * change)) / 0.2
    assert measured("against differences", relative(moved, central)) < 2e-3
    weights = moved + moved.std() * rng.standard_normal(moved.shape)
    ratio = operator.adjoint(weights, x) @ change / np.vdot(weights, moved)
    assert measured("dot test", abs(ratio - 1)) < 1e-4


def test_the_misfit_of_all_parameters_at_once_passes_the_taylor_test(compute):
    medium, like = problem()
    scan = fwi.simulate(fwi.Medium.water(medium.grid), like, compute=compute)
    operator = fwi.Operator(scan, medium, compute, parameters=ALL, spacing=1e-3, boundary=8)
    assert fwi.taylor_test(operator.misfit, operator.values(), [0, 2])
    value, gradient = operator.misfit(operator.vector(), 1)
    residual = operator.traces(shots=1) - scan.traces[1]
    assert value == pytest.approx(np.sum(residual**2) / 2)
    assert np.array_equal(gradient, operator.vector(operator.adjoint(residual, shots=1)))


def test_missing_traces_and_a_receiver_on_its_emitter_do_not_count(compute):
    medium, like = problem()
    scan = fwi.simulate(medium, replace(like, emitters=like.receivers[:2]), 1e-3, compute=compute)
    scan.traces[0, 0], scan.traces[1, 5] = 1e3, np.nan
    value, gradient = fwi.Operator(scan, medium, compute, spacing=1e-3).misfit(medium)
    assert (
        value < 1e-6 * np.sum(scan.traces[1, 6] ** 2) and np.isfinite(gradient["sound_speed"]).all()
    )


def test_scipy_finds_the_image(compute, measured):
    truth, scan = cases.small_breast(), cases.small_scan()
    water = fwi.Medium.water(cases.cube(2, 0.048, 1.5e-3))
    operator = fwi.Operator(scan, water, compute, spacing=1.2e-3, boundary=10)
    scale = 10 / np.abs(operator.misfit(shots=slice(0, 16, 4))[1]["sound_speed"]).max()
    found = minimize(
        lambda x: tuple(scale * part for part in operator.misfit(x, slice(0, 16, 4))),
        operator.vector(),
        jac=True,
        bounds=[(1400, 1700)] * water.grid.cells,
        options={"maxfun": 10},
    )
    error = measured("RMSE", cases.speed_error(operator.medium(found.x)))
    assert error < 0.4 * cases.water_error(truth)


def test_time_reversal_and_threads_give_the_same_gradient(compute):
    medium, like = problem()
    medium = fwi.Medium(medium.grid, medium.sound_speed)
    scan = fwi.simulate(fwi.Medium.water(medium.grid), like, compute=compute)
    keys = {"region": {"radius": 0.008}, "spacing": 1e-3}
    stored, reversed_, threaded = (
        fwi.Operator(scan, medium, how, gradient=method, **keys).misfit(medium.sound_speed)[1]
        for method, how in (
            ("stored", CPU),
            ("time_reversal", compute),
            ("stored", {"threads": 2, "device": "cpu"}),
        )
    )
    assert 0 < relative(reversed_, stored) < 0.01 and np.array_equal(threaded, stored)
    assert not stored[np.hypot(*medium.grid.coordinates) > 0.0085].any()


def test_an_adjoint_never_replays_the_run_of_another_point(compute):
    medium, like = problem()
    operator = fwi.Operator(
        like, medium, compute, parameters=["sound_speed", "pulse"], spacing=1e-3
    )
    weights = operator.traces(shots=0)
    wanted = operator.vector(operator.adjoint(weights, shots=0))
    for other in (
        lambda: None,
        lambda: operator.traces(shots=1),
        lambda: operator.traces({"pulse": -like.pulse}, 0),
        lambda: operator.traces({"sound_speed": medium.sound_speed + 9}, 0),
        lambda: (operator.traces(shots=0), operator.snapshots(shot=2, times=[1e-5])),
    ):
        other()
        assert np.array_equal(operator.vector(operator.adjoint(weights, shots=0)), wanted)


def test_snapshots_are_the_analytic_wave_and_make_a_movie(compute, tmp_path, measured):
    medium, like = problem()
    operator = fwi.Operator(like, fwi.Medium.water(medium.grid), compute, spacing=1e-3)
    movie, point = operator.snapshots(shot=1), np.array(medium.grid.origin) + 0.018
    found = RegularGridInterpolator(movie.grid.axes, np.moveaxis(movie.pressure, 0, -1))(point)[0]
    distance = np.linalg.norm(point - like.emitters[1], keepdims=True)
    assert (
        measured(
            "error", relative(found, water_traces(like.pulse, like.axis, distance, 1500, 2)[0])
        )
        < 0.01
    )
    few = operator.snapshots(shot=1, times=["6 us", 9e-6, 12e-6])
    assert np.allclose(few.pressure, movie.pressure[[10, 15, 20]], atol=1e-6)
    few.save(tmp_path / "wave.gif")
    assert Image.open(tmp_path / "wave.gif").n_frames == 3 and len(few.plot().axes) == 3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda op, m: op.traces(m.sound_speed + 400), "higher `fastest`"),
        (lambda op, m: op.traces(m.sound_speed / 1e3), "in m/s"),
        (lambda op, m: op.traces(m.sound_speed * np.nan), "not finite"),
        (lambda op, m: op.traces(m.sound_speed[1:]), "has shape"),
        (lambda op, m: op.traces(replace(m, density=m.density + 5)), "density is not among"),
        (lambda op, m: op.traces(replace(m, absorption_power=1.1)), "absorption_power is not"),
        (lambda op, m: op.traces(fwi.breast(2, 0.01, 1e-3)), "but the operator on"),
        (lambda op, m: op.traces(shots=[3]), "some of 0 to 2"),
        (lambda op, m: op.misfit(), "no traces"),
        (lambda op, m: op.adjoint(np.zeros((12, 60))), "has shape"),
        (lambda op, m: op.snapshots(times=[20]), "in the record"),
        (lambda op, m: (op.close(), op.traces()), "closed"),
        (lambda op, m: fwi.Operator(replace(op.scan, pulse=None), m), "fwi.calibrate"),
        (lambda op, m: fwi.Operator(op.scan, m, spacng=1), "Did you mean `spacing`"),
        (
            lambda op, m: fwi.Operator(
                op.scan, m, {"memory": 3e6}, spacing=3e-4, gradient="stored"
            ),
            "would fit",
        ),
    ],
)
def test_bad_input_is_named(call, cause):
    medium, like = problem()
    with pytest.raises(fwi.InputError, match=cause):
        call(fwi.Operator(like, medium, CPU), medium)


@pytest.mark.parametrize("fault", [lambda g: g, lambda g: 1.05 * g, lambda g: -g, np.transpose])
def test_the_taylor_test_tells_right_from_wrong(fault):
    x = np.random.default_rng(0).standard_normal((9, 9))
    test = fwi.taylor_test(
        lambda x, power: (np.sum(x**power), fault(power * x ** (power - 1))), x, 4
    )
    is_right = np.array_equal(fault(x), x)
    assert bool(test) == is_right and ("WRONG" in str(test)) != is_right
    assert not is_right or test.order == pytest.approx(2, abs=0.1)


def test_the_taylor_test_takes_mixed_units_and_functions_that_write_to_their_input(compute):
    medium, like = problem()
    scan = fwi.simulate(fwi.Medium.water(medium.grid), like, compute=compute)
    operator = fwi.Operator(scan, medium, compute, parameters=ALL[:2], spacing=1e-3, boundary=8)
    assert fwi.taylor_test(operator.misfit, operator.vector(), 0)
    assert fwi.taylor_test(
        lambda p, o: (np.sum(np.subtract(p, o, out=p) ** 2), 2 * p), *scan.traces[:2]
    )
    with pytest.raises(fwi.InputError, match="derivative is zero"):
        fwi.taylor_test(lambda x: (np.sum(x), 0 * x), np.ones(3))


def test_nan_counts_as_zero_only_where_the_scan_has_no_trace(compute):
    medium, like = problem()
    scan = fwi.simulate(fwi.Medium.water(medium.grid), like, compute=compute)
    scan.traces[1, 4] = np.nan
    operator = fwi.Operator(scan, medium, compute, spacing=1e-3, boundary=8)
    residual = operator.traces(shots=1) - scan.traces[1]
    found, wanted = operator.adjoint(residual, shots=1), operator.misfit(shots=1)[1]
    assert np.array_equal(found["sound_speed"], wanted["sound_speed"])
    with pytest.raises(fwi.InputError, match="not finite"):
        operator.adjoint(residual, shots=0)


def test_other_water_and_a_misplaced_grid_are_warned_of(caplog):
    medium, like = problem()
    fwi.Operator(like, medium, CPU)
    assert not caplog.text
    fwi.Operator(like, fwi.Medium(fwi.Grid((9, 9), "1 mm", 0.05), 1480), CPU)
    assert "1480.0 m/s at its edge" in caplog.text and "outside the array" in caplog.text


@pytest.mark.parametrize(("batch", "runs"), [(None, 6), (3, 1)])
def test_a_batch_saves_the_second_forward_run(monkeypatch, batch, runs):
    (medium, like), calls, forward = problem(), [], AdjointSolver.forward
    plain, operator = (fwi.Operator(like, medium, CPU, batch=n, boundary=6) for n in (None, batch))
    wanted = plain.adjoint(plain.traces())["sound_speed"]
    monkeypatch.setattr(AdjointSolver, "forward", lambda *a: calls.append(1) or forward(*a))
    assert relative(operator.adjoint(operator.traces())["sound_speed"], wanted) < 1e-5
    assert len(calls) == runs
