from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.stats import spearmanr

import fwi
from fwi.model.interpolation import sampled
from tests import cases
from tests.cases import CPU

KEYS = {"levels": (fwi.Level(2.4e-3, 16), fwi.Level(1.5e-3, 20))}
TRUTH = fwi.breast(2, 0.021, 0.7e-3, seed=3)


def inside(result):
    truth, image = TRUTH, result.image
    maps = result.spread, image.sound_speed
    spread, speed = (sampled(values, image.grid, truth.grid, truth.mask) for values in maps)
    return spread, np.abs(speed - truth.sound_speed[truth.mask])


def test_the_spread_ranks_errors_lights_up_between_rows_and_can_be_added_later(tmp_path, measured):
    scan = fwi.simulate(TRUTH, cases.ring_array(), 0.7e-3, 45, compute=CPU)
    keys = {"scan": scan, "compute": CPU, "output": tmp_path}
    plain, ring = (fwi.run(invert=KEYS | {"spread": wanted}, **keys) for wanted in (False, True))
    assert plain.spread is None and np.array_equal(plain.image.sound_speed, ring.image.sound_speed)
    with h5py.File(tmp_path / "image.h5") as file:
        assert np.array_equal(file["spread"], ring.spread)
    assert "How far to trust" in (tmp_path / "report.html").read_text()
    assert measured("rank correlation", spearmanr(*inside(ring))[0]) > 0.25

    rows = np.array([(x, y) for y in (-0.025, 0.025) for x in np.linspace(-0.02, 0.02, 24)])
    array = replace(cases.ring_array(), emitters=rows[::3], receivers=rows)
    scan = fwi.simulate(TRUTH, array, 0.7e-3, 45, compute=CPU)
    facing = fwi.run(scan=scan, invert=KEYS | {"spread": True}, compute=CPU)
    assert measured("ratio", np.median(inside(facing)[0]) / np.median(inside(ring)[0])) > 1.5


def test_a_spread_that_cannot_be_given_is_refused():
    with pytest.raises(fwi.InputError, match=r"fwi\.run"):
        fwi.invert(cases.small_scan(), spread=True)
    with pytest.raises(fwi.InputError, match="needs a level"):
        fwi.Settings(spread=True, levels=())
