"""Whole runs on exact scans, with every key at its default but the quality."""

import pytest

from testbed.scanners.draws import draw
from testbed.scanners.judging import judge


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_random_scanners(seed):
    result = judge(draw(seed))
    assert result.outcome == "right", result.note


@pytest.mark.parametrize(
    "traits",
    [
        "turning arrays, burst, gains, wide, water speed given",
        "moving aperture, burst, jitter, start times",
        "random pairs, ring-down, drift, counts",
        "ring, chirp, late, baseband, no pulse",
        "ring, burst, late, no pulse, offsets",
        "ring, burst, several emitters, delays",
        "ring, burst, spectra, gains",
        "ring, burst, time gain, positions",
    ],
)
@pytest.mark.slow
def test_each_kind_of_scanner(traits):
    result = judge(draw(2001, frozenset(traits.split(", ")), decibels=40))
    assert result.outcome == "right", result.note


@pytest.mark.parametrize(
    "traits", ["facing arrays, burst", "ring, burst, short", "ring, burst, wrong rate"]
)
@pytest.mark.slow
def test_what_cannot_be_mended_is_named(traits):
    result = judge(draw(2001, frozenset(traits.split(", "))))
    assert result.outcome == "cause named", result.note


@pytest.mark.slow
def test_a_water_speed_that_the_direct_waves_leave_open_comes_from_the_image():
    result = judge(draw(2001, frozenset({"turning arrays", "burst", "gains", "no pulse"}), 40))
    assert result.outcome.startswith("right"), result.note
