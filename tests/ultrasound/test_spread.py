from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.stats import spearmanr

import fwi
from fwi.core.interpolation import sampled
from tests import cases
from tests.cases import CPU

KEYS = {"levels": (fwi.Level(2.4e-3, 16), fwi.Level(1.5e-3, 20)), "spread": True}


def inside(result, truth):
    """The spread and the error, in the object's cells."""
    maps = result.spread, result.image.sound_speed
    spread, speed = (sampled(values, result.image.grid, truth.grid, truth.mask) for values in maps)
    return spread, np.abs(speed - truth.sound_speed[truth.mask])


@pytest.mark.slow
def test_the_spread_ranks_the_errors_and_can_be_added_to_a_finished_run(tmp_path, measured):
    truth = fwi.breast(2, 0.021, 0.7e-3, seed=3)
    scan = fwi.simulate(truth, cases.ring_array(), 0.7e-3, 45, compute=CPU)
    keys = {"scan": scan, "compute": CPU, "output": tmp_path}
    plain, mapped = (fwi.run(invert=KEYS | {"spread": wanted}, **keys) for wanted in (False, True))
    assert plain.spread is None
    assert np.array_equal(plain.image.sound_speed, mapped.image.sound_speed)
    with h5py.File(tmp_path / "image.h5") as file:
        assert np.array_equal(file["spread"], mapped.spread)
    assert "How far to trust" in (tmp_path / "report.html").read_text()
    assert measured("rank correlation", spearmanr(*inside(mapped, truth))[0]) > 0.4


def test_the_spread_lights_up_between_facing_rows(measured):
    rows = np.array([(x, y) for y in (-0.025, 0.025) for x in np.linspace(-0.02, 0.02, 24)])
    array, truth = (
        replace(cases.ring_array(), emitters=rows[::3], receivers=rows),
        cases.small_breast(),
    )
    ring, facing = (
        np.median(inside(fwi.run(scan=scan, invert=KEYS, compute=CPU), truth)[0])
        for scan in (cases.small_scan(), fwi.simulate(truth, array, 0.7e-3, 45, compute=CPU))
    )
    assert measured("ratio", facing / ring) > 1.5


def test_a_spread_that_cannot_be_given_is_refused():
    with pytest.raises(fwi.InputError, match=r"fwi\.run"):
        fwi.invert(cases.small_scan(), spread=True)
    with pytest.raises(fwi.InputError, match="needs a level"):
        fwi.Settings(spread=True, levels=())
