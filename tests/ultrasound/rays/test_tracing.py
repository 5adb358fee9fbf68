import numpy as np
import pytest
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter

import fwi
from fwi.backend.cpu import CpuDevice
from fwi.ultrasound.rays.linking import link
from fwi.ultrasound.rays.projection import Projection
from fwi.ultrasound.rays.tracing import Tracer
from tests import cases


@pytest.mark.parametrize(("scheme", "order"), [("dual_update", 2), ("mixed_step", 1)])
@pytest.mark.parametrize("ndim", [2, 3])
def test_maxwells_fish_eye(device64, measured, ndim, scheme, order):
    """Rays from (-1, 0) follow circles to (1, 0), with an acoustic length of pi / 2."""
    spacing, angle = 0.004, 0.9
    turn = np.array([1.0]) if ndim == 2 else np.array([np.cos(0.2), np.sin(0.2)])
    low, high = np.array([-1.05, -0.02, -0.02]), np.array([1.05, 0.6, 0.15])
    grid = fwi.Grid.covering((low[:ndim], high[:ndim]), spacing)
    index = 1 / (1 + sum(x**2 for x in grid.coordinates))
    origin, direction = -np.eye(ndim)[:1], np.append(np.cos(angle), np.sin(angle) * turn)[None]
    centre, steps = np.append(0, -turn / np.tan(angle)), [0.08, 0.04, 0.02]
    path, length = [], []
    for step in steps:
        rays = Tracer(device64, grid, index, scheme, step / spacing).trace(
            origin, -origin, direction, 50
        )
        path.append(
            np.abs(np.linalg.norm(rays.knots[0] - centre, axis=1) - 1 / np.sin(angle)).mean()
        )
        length.append(rays.excess[0] + 2 - np.pi / 2)
    assert measured("order of the path", cases.slope(steps, path)) == pytest.approx(order, abs=0.25)
    assert measured("order of the length", cases.slope(steps, length)) > order - 0.25


def smooth_breast(device, ndim, radius):
    """Blurred by 3 mm, which is still sharper than a ray image."""
    breast = fwi.breast(ndim, radius, 1e-3, seed=1)
    breast = breast.on(breast.grid.grown_to([n + 24 for n in breast.grid.shape]), 1500)
    return Tracer(device, breast.grid, gaussian_filter(1500 / breast.sound_speed, 3))


def all_pairs(emitters, receivers, shortest):
    e, r = np.nonzero(fwi.Scan(emitters, receivers).distances > shortest)
    return emitters[e], receivers[r]


@pytest.mark.parametrize(
    ("ndim", "method", "failures"),
    [(2, "broyden", 5e-4), (3, "broyden", 5e-4), (3, "bfgs", 5e-3), (3, "gauss_newton", 5e-3)],
)
@pytest.mark.slow
def test_linking_through_a_smooth_breast(device, measured, ndim, method, failures):
    layout, tracer = fwi.ring if ndim == 2 else fwi.bowl, smooth_breast(device, ndim, 0.06)
    origins, targets = all_pairs(layout(64, 0.09), layout(400, 0.09, 0.5), 0.08)
    links = link(tracer, origins, targets, method=method)
    refracted = links.traced > 1
    assert refracted.sum() > 3000
    assert measured("failed (%)", 100 * (~links.linked).sum() / refracted.sum()) <= 100 * failures
    assert measured("rays a link", links.traced[refracted].mean()) < (
        6.5 if method == "broyden" else 30
    )
    again = link(tracer, origins, targets, links.aims, method)
    assert (again.traced[links.linked] == 1).all()


def test_linking_in_a_real_aperture(shared, device, measured):
    modules = loadmat(shared / "scanners/kit_usct2_geometry.mat")["TASElements"][0]
    emitters, receivers = (
        np.vstack(modules[f"{role}Positions"]) for role in ("emitter", "receiver")
    )
    emitters, receivers = emitters[::10] * [1, 1, -1], receivers[::4] * [1, 1, -1]
    links = link(smooth_breast(device, 3, 0.07), *all_pairs(emitters, receivers, 0.08))
    refracted = (links.traced > 1).sum()
    assert refracted > 1000
    assert measured("failed (%)", 100 * (~links.linked).sum() / refracted) <= 0.05


@pytest.mark.parametrize("ndim", [2, 3])
def test_projection_integrates_and_has_its_transpose(ndim):
    grid, rng = (
        fwi.Grid((12, 13, 14)[:ndim], (2.0,) * ndim, (0.0,) * ndim),
        np.random.default_rng(0),
    )
    paths = rng.uniform(1, 21, (30, 4, ndim))
    project = Projection(CpuDevice(2, np.float64), grid, paths)
    lengths, middles = (
        np.linalg.norm(np.diff(paths, axis=1), axis=-1),
        (paths[:, 1:] + paths[:, :-1]) / 2,
    )
    ramp = np.broadcast_to(grid.coordinates[1], grid.shape)
    assert np.allclose(project(ramp), (lengths / 2 * middles[..., 1]).sum(axis=1))
    x, y = rng.standard_normal(grid.shape), rng.standard_normal(30)
    assert project(x) @ y == pytest.approx(np.vdot(x, project.transpose(y)))
