import numpy as np
import pytest

import fwi
from fwi.acoustics.gradient import misfits
from tests import cases

MISFITS = {
    "least_squares": misfits.LeastSquares(),
    "huber": misfits.Huber(0.2),
    "normalised": misfits.Normalised(),
    "envelope": misfits.Envelope(),
    "travel_time": misfits.TravelTime(),
    "optimal_transport": misfits.OptimalTransport(reach=32),
    "adaptive": misfits.Adaptive(reach=32),
}
SAMPLES = np.arange(120.0)


def burst(shift):
    return np.array([fwi.tone_burst(SAMPLES - 20 - shift - extra, 1 / 8, 4) for extra in (0, 7.3)])


@pytest.mark.parametrize("name", MISFITS)
def test_taylor_slope_is_two(measured, name):
    misfit, observed = MISFITS[name], burst(0)
    predicted, direction = 0.8 * burst(1.7), burst(4.2) + 0.5 * burst(-3)
    value, derivative = misfit(predicted, observed)
    steps = [1e-3, 3e-4, 1e-4]
    remainders = [
        misfit(predicted + h * direction, observed)[0] - value - h * np.vdot(derivative, direction)
        for h in steps
    ]
    assert measured("slope", cases.slope(steps, remainders)) == pytest.approx(2, abs=0.05)
    if name == "adaptive":  # whose band-limited filter is never a spike
        assert misfit(observed, observed)[0] < value
    else:
        assert misfit(observed, observed)[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("name", MISFITS)
def test_only_some_misfits_skip_cycles(name):
    values = [MISFITS[name](burst(shift), burst(0))[0] for shift in np.arange(0, 13, 2)]
    assert (np.diff(values) > 0).all() == (name not in ("least_squares", "huber", "normalised"))


def test_known_values():
    assert MISFITS["travel_time"](burst(2.3), burst(0))[0] == pytest.approx(2.3**2, rel=1e-4)
    assert MISFITS["normalised"](7 * burst(0), burst(0))[0] == pytest.approx(0, abs=1e-12)
    assert MISFITS["huber"](np.array([[0.1, 3.0]]), np.zeros((1, 2)))[0] == pytest.approx(0.585)
