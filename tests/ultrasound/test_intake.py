from dataclasses import replace

import numpy as np
import pytest

import fwi
from fwi.core.bath import in_water
from tests import cases

QUICK = {"levels": [fwi.Level(2.4e-3, 2)], "processing": {"calibrate": False}, "compute": cases.CPU}


@pytest.mark.parametrize("is_uniform", [False, True])
def test_a_start_from_another_bath_lies_in_the_scans_water(is_uniform):
    grid = cases.cube(2, 0.08, 1e-3)
    disc = np.hypot(*grid.coordinates) < 0.01
    start = fwi.Medium(grid, 1480 + 60.0 * disc * (not is_uniform))
    image = fwi.invert(cases.small_scan(), start=start, region={"radius": 0.024}, **QUICK)
    assert np.abs(image.sound_speed[~image.mask] - 1500).max() < 0.5


def test_only_the_water_about_the_object_changes():
    old = fwi.breast(2, 0.02, 0.5e-3, water_speed=1478)  # as slow as its fat
    new, wanted = in_water(old, 1500), fwi.breast(2, 0.02, 0.5e-3)
    assert np.array_equal(
        new.sound_speed[old.sound_speed < 1477], old.sound_speed[old.sound_speed < 1477]
    )
    assert np.quantile(np.abs(new.sound_speed - wanted.sound_speed), 0.9) < 1


def test_a_region_beside_the_array_names_its_centre(caplog):
    scan = cases.small_scan()

    def moved(by):
        return replace(scan, emitters=scan.emitters + by, receivers=scan.receivers + by)

    with pytest.raises(fwi.InputError, match=r"array's centre is at \[100 mm, 50 mm\]"):
        fwi.run(scan=moved(np.array([0.1, 0.05])), invert={"region": {"radius": 0.024}})
    fwi.invert(moved(np.array([0.01, 0])), region={"radius": 0.024}, **QUICK)
    assert "array's centre is at [10 mm, 0 mm]" in caplog.text


@pytest.mark.parametrize(
    "keys", [{"smoothing": 0.1}, {"processing": {"mute": 1}}, {"region": {"radius": 2}}]
)
def test_a_length_in_the_wrong_unit_is_named(keys):
    with pytest.raises(fwi.InputError, match="implausible"):
        fwi.invert(cases.small_scan(), **keys)
