import sys
from functools import partial

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import i0, i1, spherical_in

from fwi import InputError
from fwi.core.lighting import BEAM, GAUSSIAN, PATCH, SURFACE, Lighting, row
from fwi.core.photoacoustic import cells_of
from fwi.core.region import Region
from fwi.light.propagation.light import diffusion_model
from fwi.light.propagation.surface import Surface
from tests.cases import check_jacobian, cube, relative, slope

SIDE, MU, KAPPA = 4e-3, 80.0, 3e-4


def series(grid):
    """Each cell's mean fluence with the face x- lit, by separation of variables."""
    h, ndim = grid.spacing[0], grid.ndim
    robin = 2 * {2: 1 / np.pi, 3: 1 / 4}[ndim] / KAPPA
    roots = [
        brentq(lambda a: a * np.tan(a) - robin * SIDE / 2, n * np.pi, (n + 0.5) * np.pi - 1e-9)
        for n in range(40)
    ]
    k = 2 * np.array(roots) / SIDE
    shares = 2 * np.sin(k * SIDE / 2) / k / (SIDE / 2 + np.sin(k * SIDE) / (2 * k))
    across = (
        shares[:, None] * np.cos(np.outer(k, grid.axes[1])) * np.sinc(k * h / 2 / np.pi)[:, None]
    )
    decay = np.sqrt(MU / KAPPA + sum(part**2 for part in np.ix_(*[k] * (ndim - 1))))[..., None]
    depth, echo = grid.axes[0] + SIDE / 2, (decay - robin) / (decay + robin)
    along = np.exp(-decay * depth) + echo * np.exp(-decay * (2 * SIDE - depth))
    along *= 2 / KAPPA / (decay + robin) / (1 - echo**2 * np.exp(-2 * decay * SIDE))
    along *= np.sinh(decay * h / 2) / (decay * h / 2)
    return np.einsum("mx,my->xy" if ndim == 2 else "mnx,my,nz->xyz", along, *[across] * (ndim - 1))


@pytest.mark.parametrize(("ndim", "counts"), [(2, (8, 16, 32)), (3, (5, 10, 20))])
def test_a_uniform_medium_converges_at_second_order(measured, ndim, counts):
    errors, lit = [], np.arange(2 * ndim).reshape(1, ndim, 2) == 0
    for grid in (cube(ndim, SIDE, SIDE / count) for count in counts):
        uniform = np.multiply.outer([MU, KAPPA], np.ones(grid.shape))
        errors.append(relative(diffusion_model(grid, lit)(uniform).energy[0] / MU, series(grid)))
    assert 1.85 < measured("order", -slope(counts, errors)) < 2.15
    assert measured("error", errors[-1]) < 1 / counts[-1] ** 2


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_jacobian_and_its_transpose(measured, ndim):
    grid, rng = (
        cells_of((np.zeros(ndim), np.array([3e-3, 4e-3, 5e-3][:ndim])), 5e-4),
        np.random.default_rng(0),
    )
    light = diffusion_model(grid, np.eye(2 * ndim, dtype=bool)[1:3].reshape(2, ndim, 2))
    x, change = (rng.uniform(0.5, 2, (2, *grid.shape[::-1], 2)) * [MU, KAPPA]).T.swapaxes(0, -1)
    check_jacobian(
        measured, lambda x: light(x).energy, light(x), x, change, [0.04, 0.02, 0.01], rng
    )


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "fwi.light.propagation.diffusion", raising=False)
    monkeypatch.delitem(sys.modules, "fwi.light.propagation.elliptic", raising=False)
    monkeypatch.setitem(sys.modules, "pyamg", None)
    with pytest.raises(InputError, match=r"pip install '.\[optics\]'"):
        diffusion_model(cube(2, SIDE, SIDE / 4), np.ones((1, 2, 2), bool))


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_round_outline_matches_its_closed_form(measured, ndim):
    radius, decay, errors = 1.7e-3, np.sqrt(MU / KAPPA), []
    outline = Region.ball(radius, np.full(ndim, 1e-4))
    lighting = Lighting(row(0, SURFACE, np.zeros(ndim), np.zeros(ndim))[None], outline)
    shape, steep = (i0, i1) if ndim == 2 else (partial(spherical_in, n) for n in (0, 1))
    loss = 2 * {2: 1 / np.pi, 3: 1 / 4}[ndim] * shape(decay * radius) + KAPPA * decay * steep(
        decay * radius
    )
    for grid in (cube(ndim, SIDE, SIDE / count) for count in (10, 20)):
        r = np.linalg.norm(grid.points - 1e-4, axis=-1)
        found = diffusion_model(grid, lighting)(np.multiply.outer([MU, KAPPA], np.ones(grid.shape)))
        inside = r < radius - grid.spacing[0]
        errors.append(relative(found.energy[0][inside] / MU, 2 * shape(decay * r[inside]) / loss))
        assert not found.energy[0][r > radius + grid.spacing[0]].any()
    assert measured("error", max(errors)) < 0.005


def test_a_beam_brings_its_power_to_what_it_meets_first():
    corners = 1e-3 * np.array(
        [[-1.5, -1.5], [1.5, -1.5], [1.5, 1.5], [-1.5, 1.5], [-1.5, 0.8], [0.5, 0], [-1.5, -0.8]]
    )
    surface, down = (
        Surface.of(cube(2, SIDE, 5e-5), Region.polygon(corners)),
        np.array([0.28, -0.96]),
    )
    place = np.array([-0.7e-3, 1.5e-3])
    rows = [row(i, kind, place, down, 5e-4, 3) for i, kind in enumerate((BEAM, GAUSSIAN, PATCH))]
    fluxes = surface.fluxes(Lighting(np.array(rows), surface.outline))
    np.testing.assert_allclose(
        5e-5 * fluxes @ surface.areas, 3 * 5e-4 * np.array([1, 1.0645, 1]), rtol=0.02
    )
    assert not fluxes[:, (surface.points[:, 1] < 0) & (surface.points[:, 0] > -1.0e-3)].any()
    with pytest.raises(InputError, match="misses the tissue"):
        surface.fluxes(Lighting(row(0, BEAM, 9 * place, down[::-1], 5e-4)[None]))


def test_the_jacobian_within_an_outline(measured):
    grid, rng = cube(2, SIDE, 4e-4), np.random.default_rng(0)
    lights = row(0, PATCH, np.array([1.5e-3, 0]), np.zeros(2), 1e-3)[None]
    light = diffusion_model(grid, Lighting(lights, Region.ball(1.5e-3, np.zeros(2))))
    x, change = (rng.uniform(0.5, 2, (2, *grid.shape, 2)) * [MU, KAPPA]).T.swapaxes(0, -1)
    check_jacobian(
        measured, lambda x: light(x).energy, light(x), x, change, [0.04, 0.02, 0.01], rng
    )
