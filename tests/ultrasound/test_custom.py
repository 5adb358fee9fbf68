"""A user's own misfit, regulariser, denoiser and optimiser."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import fwi
from fwi.solve.differences import gradient
from tests import cases
from tests.cases import CPU, speed_error
from tests.ultrasound.test_inversion import finished, invert

SHORT = (fwi.Level(2.4e-3, 6),)


def squares(predicted, observed):
    return np.sum((predicted - observed) ** 2) / 2, predicted - observed


def momentum(problem, x, state):
    direction = problem.precondition(problem(x)[1])
    state.setdefault("length", 8 / np.abs(direction).max())
    state["velocity"] = 0.5 * state.get("velocity", 0) - state["length"] * direction
    return x + state["velocity"]


def roughness(image):
    return np.abs(gradient(image.sound_speed)).sum()


@pytest.mark.slow
def test_a_misfit_of_ones_own_gives_the_built_in_ones_image_also_on_workers():
    wanted = invert(CPU, levels=SHORT, encoding="subsets").sound_speed
    offset = 0.0  # a closure, which plain pickle cannot send
    own = invert(fwi.Compute("cpu", 2), levels=SHORT, misfit=lambda p, o: squares(p + offset, o))
    assert np.allclose(own.sound_speed, wanted, atol=1e-2) and np.ptp(wanted) > 20


def test_one_that_says_so_is_encoded():
    def encodable(predicted, observed):
        return squares(predicted, observed)

    encodable.encodable = True
    ours, theirs = (invert(CPU, levels=SHORT, misfit=m) for m in (encodable, "least_squares"))
    assert np.allclose(ours.sound_speed, theirs.sound_speed, atol=1e-2)


def test_a_regulariser_pulls_the_image_to_its_prior_and_has_its_gradient(compute):
    def near(speed, spread):
        return lambda m: (
            np.sum((m.sound_speed - speed) ** 2) / 2 / spread**2,
            (m.sound_speed - speed) / spread**2,
        )

    run = finished(
        compute, levels=(fwi.Level(2.4e-3, 20),), regulariser=near(1530.0, 0.1), start="water"
    )
    free = invert(compute, levels=SHORT, regulariser=near(1530.0, 1e4))
    assert np.abs(run.history.image.sound_speed - 1530)[run.history.image.mask].mean() < 3
    assert speed_error(free) < 0.4 * cases.water_error(cases.small_breast())
    assert fwi.taylor_test(
        lambda x: run.stage.problem.objective(x.astype(np.float32), 0), run.stage.optimiser.x + 40
    )


@pytest.mark.slow
def test_a_denoiser_acts_after_every_step(compute):
    calls = []

    def blur(medium):
        calls.append(medium.grid.spacing[0])
        return gaussian_filter(medium.sound_speed, 1.5)

    plain, blurred = (invert(compute, levels=SHORT, denoiser=d) for d in (None, blur))
    assert calls == [2.4e-3] * 3 and roughness(blurred) < 0.8 * roughness(plain)
    same = invert(compute, levels=SHORT, denoiser=lambda medium: medium)
    assert np.allclose(same.sound_speed, plain.sound_speed, atol=1e-2)


def test_an_optimiser_makes_an_image_and_resumes_with_its_state(tmp_path, monkeypatch, measured):
    monkeypatch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)
    keys = {"scan": cases.small_scan(), "compute": CPU, "output": tmp_path}
    keys["invert"] = fwi.Settings(levels=cases.LEVELS, optimiser=momentum)
    assert not fwi.run(callback=lambda progress: progress.evaluations == 4, **keys).finished
    whole = invert(CPU, optimiser=momentum)
    assert np.array_equal(fwi.run(**keys).image.sound_speed, whole.sound_speed)
    assert measured("RMSE", speed_error(whole)) < 0.3 * cases.water_error(cases.small_breast())


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"misfit": lambda p, o: np.sum(p - o)}, "misfit: it must return a value and its deriv"),
        ({"misfit": lambda p, o: (1.0, p[0])}, "misfit: its derivative has shape"),
        ({"misfit": lambda p, o: (np.nan, p)}, "misfit: its value is not finite"),
        ({"misfit": lambda p, o: (-np.sum(p * o), -o)}, "Add a constant"),
        ({"regulariser": lambda m: (0.0, {"speed": m.sound_speed})}, "regulariser: 'speed'"),
        ({"denoiser": lambda m: None}, "denoiser: sound_speed must be real numbers"),
        ({"denoiser": lambda m: m.sound_speed - 1500}, "denoiser: sound_speed runs from"),
        ({"denoiser": print, "optimiser": "lbfgsb"}, "cannot go on"),
        ({"optimiser": lambda problem, x, state: x}, "must call `problem"),
        ({"optimiser": momentum, "regulariser": "tv"}, r"must call `problem\.prox"),
    ],
)
@pytest.mark.slow
def test_a_function_that_misbehaves_is_named(keys, cause):
    with pytest.raises(fwi.InputError, match=cause):
        invert(CPU, levels=SHORT, **keys)
