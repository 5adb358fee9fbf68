"""Bone, bounds that follow the image, and fields that run away."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, label

import fwi
from fwi.errors import Runaway
from fwi.io.yaml_file import read_yaml
from fwi.parallel.opening import open_workers
from fwi.ultrasound.contrast import Contrast
from fwi.ultrasound.forecast import forecast
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from fwi.ultrasound.strategies.bone import Bone
from fwi.ultrasound.strategies.bone_edges import sharpen_bone, shows_bone
from tests import cases
from tests.cases import CPU, speed_error

GRID = cases.cube(2, 0.03, 0.5e-3)
RADIUS = np.hypot(*GRID.coordinates)


def disc(speed, radius=0.007):
    inside = np.clip((radius - RADIUS) / 0.5e-3 + 0.5, 0, 1)
    return fwi.Medium(
        GRID, np.float32(1500 / (1 + inside * (1500 / speed - 1))), mask=RADIUS < 0.012
    )


@cache
def rod():
    truth = disc(2600)
    truth = replace(truth, density=1000 + 0.7 * (truth.sound_speed - 1500))
    array = cases.ring_array(12, 36, 0.022, 170e3)
    return truth, fwi.simulate(truth, array, 0.5e-3, 40, compute=CPU)


@cache
def rod_result():
    return fwi.run(scan=rod()[1], invert={"quality": "draft"}, compute=CPU)


def test_bone_is_found_with_no_bounds_given(measured):
    truth, image = rod()[0], rod_result().image
    assert measured("core", image.on(GRID, 1500).sound_speed[RADIUS < 0.004].mean()) > 2400
    assert measured("ratio", speed_error(image, truth) / cases.water_error(truth)) < 0.35


@pytest.mark.slow
def test_a_run_that_finds_bone_resumes_to_the_same_image(tmp_path):
    keys = {"scan": rod()[1], "invert": {"quality": "draft"}, "compute": CPU, "output": tmp_path}
    assert not fwi.run(**keys, callback=lambda at: at.image.sound_speed.max() > 2000).finished
    assert np.array_equal(fwi.run(**keys).image.sound_speed, rod_result().image.sound_speed)
    resolved = read_yaml(tmp_path / "resolved.yaml")["invert"]["levels"]
    assert len(resolved) == len(rod_result().history)


def test_bounds_widen_where_the_image_presses_unless_they_were_given():
    names, given = ("sound_speed",), {"sound_speed": (1350.0, 1800.0)}
    assert Contrast().after(disc(1600), names, 1500, {}) == Contrast()
    slow = Contrast().after(disc(1350), names, 1500, {})
    assert slow.bounds == {"sound_speed": (1050, 1800)} and not shows_bone(disc(1350), 1500)
    fast = Contrast().after(disc(1800), names, 1500, {})
    assert shows_bone(disc(1800), 1500) and fast.bounds["sound_speed"] == (1350, 3375)
    assert fast.after(disc(3375), names, 1500, {}).bounds["sound_speed"] == (1350, 4500)
    assert "sound_speed" not in Contrast().after(disc(1800), names, 1500, given).bounds


def test_bone_that_is_too_thin_for_the_band_is_found_and_draws_a_warning():
    wall = np.abs(RADIUS - 0.007) < 0.25e-3
    thin = replace(disc(1550), sound_speed=np.where(wall, 1800, disc(1550).sound_speed))
    assert shows_bone(thin, 1500)
    assert "to be resolved" in Bone().thin_bone(thin, 1500, 400e3)[0].message
    assert not rod_result().warnings


def test_a_given_skull_is_neither_clipped_nor_wiped_out_by_a_coarse_grid():
    shell = replace(disc(2800), sound_speed=disc(2800).sound_speed - disc(2800, 0.004).sound_speed)
    shell = replace(shell, sound_speed=shell.sound_speed + 1500)
    with open_workers(CPU) as workers:
        run = Reconstruction(Intake.of(rod()[1], fwi.Settings(start=shell), workers))
        first = forecast(run.history, run.strategy)[1][0].unknowns.background
    assert first.sound_speed.max() > 2200


def test_sharpening_restores_an_edge_and_gives_bone_its_absorption():
    truth = disc(2800)
    truth = replace(truth, absorption=6 * (RADIUS < 0.007).astype(np.float32))
    blurred = replace(
        truth,
        sound_speed=1 / gaussian_filter(1 / truth.sound_speed, 2.0),
        absorption=gaussian_filter(truth.absorption, 6.0),
    )
    coarse = blurred.on(cases.cube(2, 0.03, 1e-3), 1500)
    before, after = (
        fwi.compare(x, truth) for x in (coarse, sharpen_bone(coarse, 5e-4, 1500, 0.48))
    )
    assert after["sound_speed"] < 0.5 * before["sound_speed"]
    assert after["absorption"] < 0.6 * before["absorption"]


def test_a_runaway_field_shortens_the_step_and_the_run_goes_on(monkeypatch):
    evaluate, calls = fwi.Problem._evaluate, []

    def unstable(self, *arguments):
        calls.append(None)
        if len(calls) == 4:
            raise Runaway("the wave field grew without bound")
        return evaluate(self, *arguments)

    keys = {"scan": cases.small_scan(), "invert": {"levels": cases.LEVELS[:1]}, "compute": CPU}
    plain = fwi.run(**keys)
    monkeypatch.setattr(fwi.Problem, "_evaluate", unstable)
    result = fwi.run(**keys)
    assert result.history[0].steps > 1.2 * plain.history[0].steps
    assert speed_error(result.image) == pytest.approx(speed_error(plain.image), rel=0.05)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_limb_has_two_bones_in_soft_tissue(ndim):
    limb = fwi.limb(ndim, 0.03, 1e-3, lossy=True)
    bone = limb.sound_speed > 2500
    assert label(bone)[1] == 2 and limb.mask[bone].all()
    assert 0.03 < bone.sum() / limb.mask.sum() < 0.2 and limb.density[bone].min() > 1500
