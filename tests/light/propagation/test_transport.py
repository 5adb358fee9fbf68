import h5py
import numpy as np
import pytest

from fwi.backend.cpu import CpuDevice
from fwi.core import meshes
from fwi.core.arrays import ring
from fwi.core.lighting import SURFACE, Lighting, row
from fwi.light.propagation.beams import Beams
from fwi.light.propagation.elements import DiffusionModel
from fwi.light.propagation.light import diffusion_model
from fwi.light.propagation.on_grid import GridTransport
from fwi.light.propagation.ordinates import Ordinates
from fwi.light.propagation.probes import Probes
from fwi.light.propagation.sweeps import Sweeps
from fwi.light.propagation.transport import Transport
from fwi.light.propagation.upwind import Upwind
from tests.cases import check_jacobian, cube, relative

EXACT = CpuDevice(1, np.float64)


def uniform(mesh, absorption=10.0, scattering=1000.0):
    return np.outer([absorption, scattering], np.ones(len(mesh.cells)))


def model(kind, mesh, sources, detectors, size, order=4, degree=1, tolerance=1e-10):
    optodes = Beams.of(mesh, sources, 1.4), Probes.of_detectors(mesh, detectors, size)
    shared = mesh, Ordinates(mesh.ndim, order, degree, 0.8), 1.4, tolerance
    if kind == "diffusion":
        return DiffusionModel(mesh, 1.4, *optodes)
    scheme = Sweeps(*shared, EXACT) if kind == "sweeps" else Upwind(*shared, *kind.split())
    return Transport(scheme, *optodes)


def small(kind, ndim, spacing=2e-3, **keys):
    mesh = meshes.disc(4e-3, spacing) if ndim == 2 else meshes.cylinder(4e-3, 4e-3, 1.5 * spacing)
    places = (np.pad(ring(n, 4e-3, 0.1 * n), [(0, 0), (0, ndim - 2)]) for n in (3, 5))
    return mesh, model(kind, mesh, *places, 3e-3, **keys)


@pytest.mark.parametrize(
    ("index", "wanted"), [(1.0, (0.09739, 0.66096)), (1.4, (0.11622, 0.52723))]
)
def test_a_slab_reflects_and_transmits_as_adding_doubling_says(measured, index, wanted):
    mesh = meshes.box([np.linspace(-0.02, 0.02, 21), np.linspace(0, 1e-3, 9)])
    faces = Probes.of_detectors(mesh, np.array([[0, 0], [0, 1e-3]]), 0.039)
    faces = Probes(faces.weights, faces.faces, faces.shares, None, (faces.discs[0], 5e-4))
    scheme = Sweeps(mesh, Ordinates(2, 8, 7, 0.75), index, 1e-5, CpuDevice())
    light = Transport(scheme, Beams.of(mesh, np.array([[1e-4, 0]]), index), faces)
    inside = light(uniform(mesh, 200, 450), 0).readings[0].real
    specular = ((index - 1) / (index + 1)) ** 2
    found = (1 - specular) * inside + [specular, 0]
    assert measured("worst", np.abs(found / wanted - 1).max()) < 0.01


def test_a_disc_agrees_with_monte_carlo_without_a_fitted_scale(measured, shared):
    mesh = meshes.disc(0.01, 1e-3)
    with h5py.File(shared / "optical_disc.h5", locking=False) as file:
        places, wanted = (file["sources"][()], file["detectors"][()]), file["reference"][..., 0]
        light = model("sweeps", mesh, *places, file.attrs["detector_size"], 6, 1, 1e-4)
    errors = np.log(light(uniform(mesh), 600e6).readings / wanted)
    assert measured("amplitude", np.median(np.abs(errors.real))) < 0.015
    assert measured("phase", np.median(np.abs(errors.imag))) < 0.005


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("kind", ["sweeps", "block_bicgstab"])
def test_without_absorption_all_the_light_leaves(kind, ndim):
    mesh, light = small(kind, ndim)
    faces, shares = np.arange(len(mesh.faces)), np.full(mesh.faces.shape, 1 / ndim)
    all_over = Probes(np.ones((1, 1)) * mesh.areas, faces, shares, None, (np.zeros((1, ndim)), 1))
    total = Transport(light.scheme, light.beams, all_over)(uniform(mesh, 0, 300), 0).readings
    assert np.allclose(total, 1, atol=2e-3)


@pytest.mark.parametrize(
    ("kind", "ndim", "degree"),
    [
        ("sweeps", 2, 3),
        ("sweeps", 3, 1),
        ("block_bicgstab", 2, 1),
        ("block_bicgstab", 3, 1),
        ("diffusion", 2, 1),
        ("diffusion", 3, 1),
    ],
)
def test_the_derivatives_pass_the_dot_and_taylor_tests(measured, kind, ndim, degree):
    (mesh, light), rng = small(kind, ndim, degree=degree), np.random.default_rng(0)
    x = uniform(mesh, 30, 400) * rng.uniform(0.5, 1.5, (2, len(mesh.cells)))
    at, turn = light(x, 500e6), np.exp(0.7j)

    class Real:
        def apply(self, change):
            return (turn * at.apply(change)).real

        def transpose(self, weights):
            return at.transpose(turn * weights).real

    def value(x):
        return (turn * light(x, 500e6).readings).real

    change = x * rng.uniform(-0.5, 1, x.shape)
    check_jacobian(measured, value, Real(), x, change, [0.04, 0.02, 0.01], rng)


def test_the_solvers_of_the_upwind_scheme_agree():
    kinds = "block_bicgstab reduced_ilu", "bicgstab reduced_ilu", "bicgstab ilu"
    first, *others = (m(uniform(mesh), 4e8).readings for mesh, m in (small(k, 2) for k in kinds))
    assert all(relative(other, first) < 1e-7 for other in others)


def test_the_upwind_scheme_tends_to_the_sweeps(measured):
    def light(kind, spacing):
        mesh, own = small(kind, 2, spacing, tolerance=1e-6)
        return own(uniform(mesh, 30, 200), 4e8).readings

    wanted = light("sweeps", 3e-4)
    coarse, fine = (relative(light("block_bicgstab", h), wanted) for h in (1e-3, 2.5e-4))
    assert measured("error", fine) < 0.05 and fine < 0.7 * coarse


@pytest.mark.parametrize("ndim", [2, 3])
def test_clear_tissue_in_an_even_flux_has_four_times_that_fluence(ndim):
    grid = cube(ndim, 3e-3, 1e-3)
    light = GridTransport(grid, Lighting(np.array([row(0, SURFACE, *np.zeros((2, ndim)))])))
    x = np.multiply.outer([1e-3, 3e-4], np.ones(grid.shape))
    assert np.allclose(light(x).energy, 4e-3, 0.05)


def test_photoacoustic_light_tends_to_diffusion_in_thick_tissue(measured):
    grid = cube(3, 6e-3, 1e-3)
    lighting = Lighting(np.array([row(0, SURFACE, *np.zeros((2, 3)))]))
    x = np.multiply.outer([20.0, 1e-4], np.ones(grid.shape))
    wanted = diffusion_model(grid, lighting)(x).energy
    assert measured("apart", relative(GridTransport(grid, lighting)(x).energy, wanted)) < 0.05


def test_photoacoustic_light_has_its_derivatives(measured, monkeypatch):
    monkeypatch.setattr("fwi.light.propagation.on_grid._TOLERANCE", 1e-11)
    grid, rng = cube(2, 4e-3, 5e-4), np.random.default_rng(1)
    light = GridTransport(grid, Lighting(np.array([row(0, SURFACE, *np.zeros((2, 2)))])), EXACT)
    x = np.multiply.outer([80.0, 3e-4], np.ones(grid.shape)) * rng.uniform(0.5, 1.5, (2, 8, 8))
    change = x * rng.uniform(-1, 1, x.shape)
    check_jacobian(measured, lambda x: light(x).energy, light(x), x, change, [0.02, 0.01], rng)
