import numpy as np
import pytest

from fwi.backend.cpu import CpuDevice
from fwi.core import meshes
from fwi.light.propagation.cameras import Camera, Mirror, probes_of

X, Y, Z = np.eye(3)


def camera(position, forward, *mirrors, focus=1.05, sensor=0.036):
    lens = 0.05, focus, 0.0125, (sensor, sensor), (9, 9)
    return Camera(np.array(position, float), forward, Z, *lens, mirrors)


def image(eye, mesh, radiance):
    probes, seen = probes_of([eye], mesh, CpuDevice())
    points = np.einsum("pi,pij->pj", probes.shares, mesh.points[mesh.faces[probes.faces]])
    return (probes.weights @ radiance(points)).reshape(9, 9), seen.reshape(9, 9)


@pytest.fixture
def wall():
    return meshes.box([np.array([1.05, 1.1]), *[np.linspace(-1, 1, 4)] * 2])


def test_a_uniform_wall_follows_the_cosine_fourth_law(measured, wall):
    found, seen = image(camera([0, 0, 0], X), wall, lambda points: np.ones(len(points)))
    cells = 0.036 * ((np.arange(9) + 0.5) / 9 - 0.5)
    cosines = 0.0525 / np.sqrt(0.0525**2 + cells**2 + cells[:, None] ** 2)
    wanted = np.pi * 0.00625**2 / 0.0525**2 * cosines**4
    assert seen.all() and measured("worst", np.abs(found / wanted - 1).max()) < 1e-4


def test_an_image_is_upright_and_has_the_lens_s_magnification(wall):
    total = image(camera([0, 0, 0], X), wall, lambda points: np.ones(len(points)))[0]
    y, z = (image(camera([0, 0, 0], X), wall, lambda p, i=i: p[:, i])[0] / total for i in (1, 2))
    steps = 20 * 0.004 * np.arange(4, -5, -1)
    assert np.allclose(y, steps, atol=1e-9) and np.allclose(z, steps[:, None], atol=1e-9)


def test_a_flat_mirror_shows_what_the_camera_s_reflection_sees(wall):
    def pattern(points):
        return 2 + points[:, 1] + np.sin(3 * points[:, 2])

    mirror = Mirror(0.3 * X, (X - Y) / np.sqrt(2), np.pi / 2, (0, 0.5), 0.9)
    folded = image(camera([0.3, -0.3, 0], Y, mirror), wall, pattern)[0]
    assert np.allclose(folded, 0.9 * image(camera([0, 0, 0], X), wall, pattern)[0][:, ::-1])


def test_a_cone_of_45_degrees_turns_rays_towards_its_axis():
    origins = np.array([[0.02, 0, 1], [0, -0.03, 1], [0.005, 0, 1]])
    distances, normals = Mirror(0 * Z, Z, np.pi / 4, (0.01, 0.05)).met(origins, -Z + 0 * origins)
    assert np.allclose(distances, [0.98, 0.97, np.inf])
    assert np.allclose((-Z + 2 * normals[:, 2:] * normals)[:2], [-X, Y])
