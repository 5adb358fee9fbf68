"""The ladder of levels and the segmentation, each by itself."""

from functools import cache

import numpy as np
import pytest

import fwi
from fwi.calibration.preparation import prepare
from fwi.calibration.processing import Processing
from fwi.ultrasound.background import around_object
from fwi.ultrasound.segmentation import object_mask
from fwi.ultrasound.span import Span
from fwi.ultrasound.strategies.ladder import Effort, Ladder
from tests import cases

GRID = cases.cube(2, 0.08, 1e-3)
RADIUS = np.hypot(*GRID.coordinates)
EFFORT = Effort(8.0, 10, 20)


@cache
def span():
    return Span.of(prepare(cases.small_scan(), Processing()), fwi.Settings())


def spacings(ladder):
    return np.unique([level.spacing for level in ladder.levels(span(), EFFORT)])[::-1]


@pytest.mark.parametrize("ratio", [1.25, 1.6])
def test_a_ladder_climbs_in_its_ratio_from_the_safe_band_to_the_last_grid(ratio):
    found = spacings(Ladder(ratio))
    # The number of levels is whole, and each spacing has two digits.
    assert np.mean(found[:-1] / found[1:]) == pytest.approx(ratio, rel=0.08)
    assert found[0] == pytest.approx(0.85 * 1500 / (2 * span().first), rel=0.05)
    assert found[-1] == pytest.approx(1500 / span().last / 8, rel=0.05)


def test_each_number_of_a_ladder_acts():
    plain = Ladder(1.25).levels(span(), EFFORT)
    assert spacings(Ladder(1.25, start=0.6))[0] > 1.1 * plain[0].spacing
    guarded = Ladder(1.25, guarded=2).levels(span(), EFFORT)
    assert [level.guarded for level in guarded[:3]] == [True, True, False]
    patient = Ladder(1.25, patience=3).levels(span(), EFFORT)
    assert [level.evaluations for level in patient[:3]] == [30, 30, 15]
    assert len(patient) < len(plain)
    fine = Ladder(1.25, fineness=0.5).levels(span(), EFFORT)
    assert [level.frequency for level in fine] == [level.frequency for level in plain]
    assert fine[0].spacing == pytest.approx(plain[0].spacing / 2, rel=0.05)


def test_the_object_has_no_hole_where_skin_meets_fat_and_no_streak_in_the_water():
    speed = np.select([RADIUS < 0.016, RADIUS < 0.02], [1450.0, 1600.0], 1500.0)
    speed[5:9, 20:60] += 35
    mask = object_mask(fwi.Medium(GRID, speed), 1500, peak=2.0)
    assert mask[RADIUS < 0.019].all() and not mask[RADIUS > 0.022].any()
    assert not object_mask(fwi.Medium.water(GRID), 1500).any()


def test_a_faint_skin_belongs_to_the_object():
    speed = 1500.0 + 20 * (np.abs(RADIUS - 0.02) < 0.002) - 40 * (RADIUS < 0.01)
    assert object_mask(fwi.Medium(GRID, speed), 1500, 12.0)[RADIUS < 0.02].all()


def test_the_region_keeps_a_faint_part_that_lies_apart_from_the_object():
    apart = np.hypot(GRID.coordinates[0] - 0.03, GRID.coordinates[1]) < 0.004
    image = fwi.Medium(GRID, 1500.0 + 100 * (RADIUS < 0.01) + 6 * apart)
    assert (
        around_object(fwi.Region.ball(0.04, np.zeros(2)), image, 1500, 0.08).mask(GRID)[apart].all()
    )
