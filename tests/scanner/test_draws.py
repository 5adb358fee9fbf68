"""Whole runs on exact scans, with every key at its default but the quality."""

import pytest

from random_scanners import judge
from scanners.draws import draw


@pytest.mark.parametrize("seed", range(4))
def test_random_scanners(seed):
    result = judge(draw(seed))
    assert result.outcome == "right", result.note


@pytest.mark.parametrize(
    "traits",
    [
        "turning arrays, burst, gains, no pulse",
        "moving aperture, burst, jitter, start times",
        "random pairs, ring-down, drift, counts",
        "ring, chirp, late, baseband, no pulse",
        "ring, burst, several emitters, delays",
        "ring, burst, spectra, gains",
        "ring, burst, time gain, positions",
    ],
)
def test_each_kind_of_scanner(traits):
    result = judge(draw(2001, frozenset(traits.split(", "))))
    assert result.outcome == "right", result.note


@pytest.mark.parametrize(
    "traits", ["facing arrays, burst", "ring, burst, short", "ring, burst, wrong rate"]
)
def test_what_cannot_be_mended_is_named(traits):
    result = judge(draw(2001, frozenset(traits.split(", "))))
    assert result.outcome == "cause named", result.note
