"""Each option and term of a level does what it says, measured on that part alone."""

import numpy as np
import pytest
from scipy.fft import rfft, rfftfreq

import fwi
from fwi.core.medium import DENSITY_PER_SPEED
from fwi.solve.encodings import Shot
from fwi.ultrasound.preconditioner import Preconditioner
from fwi.ultrasound.unknowns import Unknowns
from tests import cases
from tests.cases import CPU
from tests.ultrasound.test_custom import roughness
from tests.ultrasound.test_inversion import finished, invert

GRID = cases.cube(2, 0.041, 1e-3)


def stage(evaluations=0, **settings):
    return finished(CPU, levels=(fwi.Level(1.5e-3, evaluations),), start="water", **settings).stage


def unknowns(parameters=("sound_speed",), variable="slowness", slope=None):
    medium = fwi.Medium(GRID, 1500, 1000)
    return Unknowns(medium, np.ones(GRID.shape, bool), parameters, variable, 1500, 3e5, slope)


@pytest.mark.parametrize("slope", [None, 0.9])
@pytest.mark.parametrize(
    ("variable", "power"), [("sound_speed", 1), ("slowness", -1), ("squared_slowness", -2)]
)
def test_the_variable_and_its_chain_rule_at_a_strong_contrast(variable, power, slope):
    space, rng = unknowns(variable=variable, slope=slope), np.random.default_rng(0)
    x, change, by_speed, by_density = rng.uniform(-1, 1, (4, GRID.cells)) * [[300], [1], [1], [1]]
    assert np.corrcoef(x, space.image(x).sound_speed.ravel() ** power)[0, 1] ** 2 > 1 - 1e-10

    def value(x):
        medium = space.image(x)
        return by_speed @ medium.sound_speed.ravel() + by_density @ medium.density.ravel()

    gradient = space.chain_rule(x)({"sound_speed": by_speed, "density": by_density})
    assert gradient @ change == pytest.approx((value(x + change) - value(x - change)) / 2, rel=1e-4)


@pytest.mark.parametrize("regulariser", ["smoothed_tv", "tv", "wavelet"])
def test_a_heavier_penalty_gives_a_smoother_image(regulariser):
    keys = {"levels": (fwi.Level(2.4e-3, 8),), "regulariser": regulariser}
    light, heavy = (roughness(invert(CPU, weight=weight, **keys)) for weight in (0, 100))
    assert heavy < 0.7 * light


def test_the_penalty_falls_with_the_misfit():
    problem = stage(2, regulariser="tv").problem
    x, first = np.random.default_rng(0).standard_normal(problem.start().shape), problem.misfits[0]
    at_first = problem.penalty(x)
    problem.misfits += [first / 10] * 20
    assert problem.penalty(x) == pytest.approx(at_first / 10)


def test_smoothing_is_a_gaussian_of_the_given_width():
    level = stage(smoothing="3 mm", sharpening=0)
    region, grid = level.plan.unknowns.region, level.plan.domain.grid
    positions = np.argwhere(region) * grid.spacing + grid.origin
    middle = np.linalg.norm(positions, axis=1).argmin()
    spread = level.optimiser.problem.precondition(np.eye(len(positions), dtype=np.float32)[middle])
    variance = np.average((positions - positions[middle]) ** 2, axis=0, weights=spread)
    assert np.sqrt(variance) == pytest.approx(3e-3, rel=0.01)


def test_a_step_in_speed_carries_density_along_as_in_tissue():
    space = unknowns(("sound_speed", "density"), "sound_speed")
    gradient = np.append(np.random.default_rng(0).standard_normal(GRID.cells), np.zeros(GRID.cells))
    moved = space.image(Preconditioner(space, cases.ring_array(), 1.5, 0)(gradient))
    assert np.allclose(moved.density - 1000, DENSITY_PER_SPEED * (moved.sound_speed - 1500))


def spectrum_at(frequencies, **settings):
    data = stage(**settings).plan.data
    amplitudes = np.abs(rfft(data.traces.rows(0), 1024)).mean(axis=0)
    return np.interp(frequencies, rfftfreq(1024, data.time.step), amplitudes)


def test_whitening_flattens_the_spectrum():
    plain, white = (spectrum_at([1e5, 2.2e5], whitening=power) for power in (0, 1))
    assert plain[0] / plain[1] < 0.7 and 0.8 < white[0] / white[1] < 1.2


def test_the_band_has_its_lower_edge():
    whole, cut = (spectrum_at([7e4, 2.5e5], processing={"band": [low, 5e5]}) for low in (0, 1.8e5))
    assert cut[0] < 0.05 * whole[0] and cut[1] == pytest.approx(whole[1], rel=0.02)


def test_nothing_after_the_gate_counts():
    level, scan = stage(processing={"gate": "15 us"}), cases.small_scan()
    times, shot = level.plan.data.time.times, Shot.single(0)
    observed = level.waves.job.data.observed(shot, len(times))
    slope = level.waves.job.compare(shot, np.full_like(observed, 1e3), observed)[1]
    after = times - scan.distances[0, :, None] / 1500
    assert not slope[after > 21e-6].any() and (slope[after < 10e-6] > 900).all()
