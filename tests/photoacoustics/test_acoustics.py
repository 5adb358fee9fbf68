import numpy as np
import pytest

import fwi
from fwi.acoustics.wave.domain import Boundary
from fwi.calibration.flashes import Ideal
from fwi.core import inclusions
from fwi.core.aperture import Aperture
from fwi.core.photoacoustic import Recording
from fwi.light.propagation.light import diffusion_model
from fwi.parallel.workers import LocalWorkers
from fwi.photoacoustics.acoustics import Acoustics, Waves
from fwi.photoacoustics.coefficients import CoefficientModel
from fwi.photoacoustics.data import Data
from fwi.photoacoustics.shells import Shells
from fwi.photoacoustics.timing import Passband
from tests.cases import check_jacobian, cube, relative


def acoustics(device, grid, medium, receivers, time, boundary, flashes=1):
    workers = LocalWorkers(device, 4e9)
    waves = Waves.of(grid, medium, 1500, receivers, time.end, boundary, workers)
    return Acoustics(waves, Passband(time, 0, waves.highest), time, flashes, workers)


def gaussian(grid, width):
    return np.exp(-sum(x**2 for x in grid.coordinates) / (2 * width**2))[None]


def test_a_gaussian_ball_gives_the_analytic_n_wave(device, measured):
    grid, time, width = cube(3, 4e-3, 2.5e-4), fwi.TimeAxis(0, 6e-8, 56), 4.5e-4
    receivers = np.array([[2.3e-3, 0.4e-3, -0.3e-3], [0.2e-3, 0.1e-3, 0.5e-3]])
    model = acoustics(device, grid, fwi.Medium.water(grid), receivers, time, Boundary(10, 2))
    r = np.linalg.norm(receivers, axis=1)[:, None]
    both = r - 1500 * time.times, r + 1500 * time.times
    wanted = sum(x * np.exp(-(x**2) / (2 * width**2)) for x in both) / (2 * r)
    for found, exact in zip(model.apply(gaussian(grid, width))[0], wanted):
        assert measured("error", relative(found, exact)) < 0.01


def test_time_reversal_restores_the_pressure_through_loss(device, measured):
    grid, time = cube(2, 8e-3, 1e-4), fwi.TimeAxis(0, 4e-8, 220)
    medium = fwi.Medium(grid, np.full(grid.shape, 1500.0), None, np.full(grid.shape, 3.0), 1.5, 2e6)
    model = acoustics(device, grid, medium, fwi.ring(300, 6e-3), time, Boundary(16, 2))
    pressure = gaussian(grid, 1.5e-4)
    found = model.time_reversal(model.apply(pressure))
    assert measured("error", relative(found, pressure)) < 0.1


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_transpose_is_exact_with_density_and_absorption(device64, measured, ndim):
    grid, time, rng = cube(ndim, 2e-3, 2.5e-4), fwi.TimeAxis(0, 1e-7, 14), np.random.default_rng(0)
    receivers = rng.uniform(-1e-3, 1e-3, (5, ndim))
    medium = inclusions.acoustic_inclusions(grid)
    model = acoustics(device64, grid, medium, receivers, time, Boundary(4, 6), flashes=2)
    x, y = rng.standard_normal((2, *grid.shape)), rng.standard_normal((2, 5, 14))
    assert (
        measured("dot", abs(np.vdot(model.transpose(y), x) / np.vdot(y, model.apply(x)) - 1)) < 1e-6
    )


def test_the_composition_with_light(device64, measured):
    grid, rng, workers = (
        cube(2, 4e-3, 2.5e-4),
        np.random.default_rng(0),
        LocalWorkers(device64, 4e9),
    )
    time, lit = fwi.TimeAxis(0, 5e-8, 90), np.eye(4, dtype=bool)[:2].reshape(2, 2, 2)
    recording = Recording(fwi.ring(6, 2e-3), time, rng.standard_normal((2, 6, 90)), grid.box, lit)
    medium = inclusions.acoustic_inclusions(grid)
    waves = Waves.of(grid, medium, 1500, recording.receivers, time.end, Boundary(6, 2), workers)
    data = Data.of(
        Ideal(recording, np.ones((2, 6), bool), drifts=True), waves, (0, np.inf), workers
    )
    x, change = 0.3 * rng.standard_normal((2, 2 * grid.cells))
    start = fwi.OpticalImage(grid, None, np.full(grid.shape, 80.0), np.full(grid.shape, 3e-4))
    term = fwi.Problem(CoefficientModel(diffusion_model(grid, lit), data, start, 0.5)).data_term
    term.reweigh(x, 0)
    model = term.linearise
    check_jacobian(
        measured, lambda x: model(x).residual, model(x), x, change, [0.1, 0.05, 0.025], rng
    )


def in_water(device, grid, receivers, time, face=None, flashes=1):
    shells = Shells(grid, 1500, receivers, face)
    passband = Passband(time, 0, shells.highest, longest=shells.radii[-1] / 1500)
    return Acoustics(shells, passband, time, flashes, LocalWorkers(device, 4e9))


def test_the_closed_form_gives_the_analytic_n_wave(device, measured):
    grid, time, width = cube(3, 4e-3, 2.5e-4), fwi.TimeAxis(0, 6e-8, 70), 4.5e-4
    receivers = np.array([[2.3e-3, 0.4e-3, -0.3e-3], [0.2e-3, 3e-3, 0.5e-3]])
    r = np.linalg.norm(receivers, axis=1)[:, None]
    ahead = r - 1500 * time.times
    wanted = ahead * np.exp(-(ahead**2) / (2 * width**2)) / (2 * r)
    found = in_water(device, grid, receivers, time).apply(gaussian(grid, width))[0]
    assert measured("error", relative(found, wanted)) < 0.01


@pytest.mark.parametrize("width", [None, 4e-4])
def test_the_closed_form_agrees_with_the_solver_in_2d(device, measured, width):
    grid, time, workers = cube(2, 4e-3, 1e-4), fwi.TimeAxis(0, 4e-8, 130), LocalWorkers(device, 4e9)
    receivers, rng = fwi.ring(5, 3.5e-3, 0.3), np.random.default_rng(0)
    face = width and Aperture("line", (width,), receivers[:, ::-1] - receivers)
    pressure = rng.random(grid.shape) * gaussian(grid, 1e-3)
    waves = Waves.of(
        grid, fwi.Medium.water(grid), 1500, receivers, 6e-6, Boundary(20, 12), workers, face
    )
    passband = Passband(time, 1e6, 0.7 * waves.highest)  # above what the solver's boundary echoes
    wanted = Acoustics(waves, passband, time, 1, workers).apply(pressure)
    found = Acoustics(Shells(grid, 1500, receivers, face), passband, time, 1, workers).apply(
        pressure
    )
    assert measured("error", relative(found, wanted)) < 0.01


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_closed_forms_transpose_is_exact(device64, measured, ndim):
    grid, time, rng = cube(ndim, 2e-3, 2.5e-4), fwi.TimeAxis(0, 1e-7, 24), np.random.default_rng(0)
    receivers = rng.uniform(-2e-3, 2e-3, (5, ndim))
    model = in_water(device64, grid, receivers, time, Aperture("disc", (5e-4,), receivers), 2)
    x, y = rng.standard_normal((2, *grid.shape)), rng.standard_normal((2, 5, 24))
    ratio = np.vdot(model.transpose(y), x) / np.vdot(y, model.apply(x))
    assert measured("dot", abs(ratio - 1)) < 1e-9
