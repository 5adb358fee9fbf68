from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fwi
from fwi.acoustics.wave.water import path_spectra
from fwi.core.aperture import Aperture
from fwi.core.stack import split
from tests import cases
from tests.cases import CPU, relative, speed_error

HEIGHT, FOCUS = 0.016, 0.02
ELEMENT = {"shape": "rectangle", "size": [1e-3, HEIGHT], "focus": FOCUS}
RING = {"type": "ring", "radius": 0.027, "emitters": 8, "receivers": 48}
KEYS = {"pulse": {"frequency": 2.2e5}, "spacing": 1.2e-3, "element": ELEMENT, "compute": CPU}


def test_the_closed_form_is_the_rayleigh_integral(measured):
    """Between every two of many points on faces that are drawn here."""
    receivers = np.array([[0.03, 0.01, 0], [-0.005, 0.03, 0], [0.02, -0.02, 0.012]])
    emitters, frequencies = np.array([[-0.03, 0, 0]]), np.array([1e5, 4e5, 9e5])

    def inward(places):
        return -places * [1, 1, 0] / np.linalg.norm(places[:, :2], axis=1, keepdims=True)

    def face(place):
        up = (np.arange(400) + 0.5) / 400 * HEIGHT - HEIGHT / 2
        sag = FOCUS - np.sqrt(FOCUS**2 - up**2)
        return place + np.outer(up, [0, 0, 1]) + sag[:, None] * inward(place[None])

    faces = [Aperture("rectangle", (1e-5, HEIGHT), inward(p), FOCUS) for p in (emitters, receivers)]
    scan = fwi.Scan(emitters, receivers, emitter_aperture=faces[0], receiver_aperture=faces[1])
    found = path_spectra(scan, np.zeros(3, int), np.arange(3), frequencies, 3)
    for receiver, spectrum in zip(receivers, found):
        r = np.linalg.norm(face(emitters[0])[:, None] - face(receiver), axis=2)[..., None]
        wanted = np.mean(np.exp(-2j * np.pi * frequencies * r / 1500) / (4 * np.pi * r), (0, 1))
        assert measured("error", relative(spectrum, wanted)) < 0.005


@cache
def cylinder():
    flat = cases.blurred(fwi.breast(2, 0.015, 1.2e-3, seed=3), 1)
    grid = fwi.Grid((*flat.grid.shape, 29), 1.2e-3, (*flat.grid.origin, -14 * 1.2e-3))
    upright = fwi.Medium(grid, np.repeat(flat.sound_speed[..., None], 29, axis=2))
    return flat, fwi.simulate(upright, array=RING | {"heights": 0}, **KEYS)


@pytest.mark.slow
def test_a_slice_of_a_cylinder_is_nearly_as_good_as_true_2d_data(measured, tmp_path):
    flat, scan = cylinder()
    fwi.write_scan(tmp_path / "scan.h5", scan)
    levels = fwi.Level(2.6e-3, 10), fwi.Level(1.7e-3, 12)
    keys = {"invert": {"levels": levels}, "compute": CPU}
    ours = fwi.run(scan=tmp_path / "scan.h5", stack="slices", **keys)
    ideal = fwi.run(scan=fwi.simulate(flat, array=RING, **KEYS), **keys)
    assert ours.calibration.element_focus == FOCUS and not ours.warnings
    assert measured("ratio", speed_error(ours.image, flat) / speed_error(ideal.image, flat)) < 1.3


@pytest.mark.parametrize("is_height_given", [True, False])
@pytest.mark.slow
def test_height_and_focus_are_estimated(is_height_given):
    (scan,), _ = split(cylinder()[1])
    faces = {n: getattr(scan, n) for n in ("emitter_aperture", "receiver_aperture")}
    faces = {n: replace(f, focus=None) if is_height_given else None for n, f in faces.items()}
    found = fwi.calibrate(replace(scan, pulse=None, **faces)).calibration
    assert found.element_height == pytest.approx(HEIGHT, rel=0.05)
    assert found.element_focus == pytest.approx(FOCUS, rel=0.15)


def test_a_stack_as_one_3d_problem_finds_a_ball_at_its_height():
    grid, centre = cases.cube(3, 0.024, 2e-3), np.array([0.003, -0.002, 0.004])
    ball = 1500 + 40 * np.exp(-np.sum((grid.points - centre) ** 2, axis=-1) / 0.005**2)
    ring = RING | {"radius": 0.021, "emitters": 4, "receivers": 24, "heights": [-5e-3, 5e-3]}
    keys = KEYS | {"pulse": {"frequency": 1.3e5}, "spacing": 2e-3}
    scan = fwi.simulate(fwi.Medium(grid, ball), array=ring, **keys)
    assert np.isnan(scan.traces[:4, 24:]).all() and np.isfinite(scan.traces[:4, :24]).all()
    result = fwi.run(scan=scan, invert={"levels": [fwi.Level(3e-3, 6)]}, compute=CPU)
    excess, points = result.image.sound_speed - 1500, result.image.grid.points
    assert (
        excess.max() > 10
        and np.abs(points[excess > excess.max() / 2].mean(0) - centre).max() < 3e-3
    )
    assert "blurred in height" in " ".join(result.warnings)
