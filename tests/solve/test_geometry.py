"""Priors mean the same on a grid and on a mesh, and give their Hessians on both."""

import numpy as np
import pytest

from fwi.core import meshes
from fwi.solve.curvature import probed_hessian
from fwi.solve.geometry import GridCells, MeshCells
from fwi.solve.priors import SmoothedTotalVariation
from fwi.solve.unknowns import Map

MASK = np.hypot(*np.mgrid[-5:6, -4:5]) < 4.5
DISC, CYLINDER = meshes.disc(5e-3, 1e-3), meshes.cylinder(3e-3, 4e-3, 1.5e-3)
GEOMETRIES = {
    "grid": (GridCells(MASK), MASK.sum()),
    "triangles": (MeshCells(DISC), len(DISC.points)),
    "tetrahedra": (MeshCells(CYLINDER), len(CYLINDER.points)),
}


@pytest.fixture(params=GEOMETRIES)
def case(request):
    geometry, count = GEOMETRIES[request.param]
    return geometry, 5 * np.random.default_rng(0).standard_normal(count)


def test_slopes_and_images_have_their_transposes(case):
    (geometry, values), rng = case, np.random.default_rng(1)
    for apply, back in ((geometry.slopes, geometry.transpose), (geometry.embed, geometry.extract)):
        other = rng.standard_normal(apply(values).shape)
        assert np.vdot(apply(values), other) == pytest.approx(values @ back(other))
    assert np.allclose(geometry.slope_matrix @ values, geometry.slopes(values).ravel())


def test_total_variation_has_its_gradient_and_its_lagged_hessian(case):
    (geometry, values), prior = case, SmoothedTotalVariation()
    gradient, step = prior.value_and_gradient(values, geometry)[1], np.cos(values)
    ahead, behind = (
        prior.value_and_gradient(values + h * step, geometry)[0] for h in (1e-5, -1e-5)
    )
    assert (ahead - behind) / 2e-5 == pytest.approx(gradient @ step, 1e-6)
    hessian = prior.lagged_hessian(values, geometry).toarray()
    assert np.allclose(hessian @ values, gradient) and np.allclose(hessian, hessian.T)


@pytest.mark.parametrize("mesh", [DISC, CYLINDER], ids=["triangles", "tetrahedra"])
def test_a_ramp_on_a_mesh_costs_its_slope_in_each_cube_of_the_spacing(mesh):
    ramp = mesh.points[:, :2] @ [3.0, 4.0] / mesh.spacing
    value = SmoothedTotalVariation(1e-9).value_and_gradient(ramp, MeshCells(mesh))[0]
    assert value == pytest.approx(5 * mesh.volumes.sum() / mesh.spacing**mesh.ndim)


def test_a_filter_on_a_mesh_acts_in_its_place_and_blurs_nothing_else():
    values = np.random.default_rng(0).standard_normal(len(DISC.points))

    def raise_the_right(image):
        image[len(image) // 2 :] += 1
        return image

    change, x = MeshCells(DISC).filtered(values, raise_the_right) - values, DISC.points[:, 0]
    assert not change[x < -1.5e-3].any() and 0.8 < change[x > 1.5e-3].mean() <= 1


def test_probes_find_the_hessian_of_a_local_pull_plus_squared_slopes():
    geometry, count = GEOMETRIES["triangles"]
    slopes, pull = geometry.slope_matrix.toarray(), 7.0 * (DISC.points[:, 0] > 0)
    wanted = np.diag(pull) + 3 * slopes.T @ slopes
    part = Map(slice(None), geometry, usual_slope=1.0, unit=0.01)
    found = probed_hessian(lambda x: wanted @ (x - 2), np.ones(count), part)
    assert np.allclose(found.toarray(), wanted)
