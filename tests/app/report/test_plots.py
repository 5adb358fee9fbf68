from dataclasses import replace

import numpy as np
import pytest

import fwi
from fwi.io.formats.fwi_photoacoustic_scan import read_recording
from fwi.io.images import load_optical_image
from tests import cases
from tests.cases import ROOT


def test_a_shot_and_an_image_are_drawn_the_right_way_round():
    scan, truth = cases.small_scan(), cases.small_breast()
    assert np.array_equal(scan.plot(shot=5).axes[1].images[0].get_array(), scan.traces[5])
    drawn = fwi.Medium.water(truth.grid).plot(truth=truth).axes[1].images[0]
    assert np.array_equal(drawn.get_array(), truth.sound_speed.T) and drawn.origin == "lower"
    assert drawn.get_extent()[0] == pytest.approx(1e3 * truth.grid.origin[0] - 0.35)
    with pytest.raises(fwi.InputError, match="some of 0 to 15"):
        scan.plot(shot=16)


def test_every_kind_of_object_shows_itself():
    like, folder = cases.ring_array(3, 5), ROOT / "tests/fixtures/photoacoustic"
    bare = fwi.Scan(like.emitters, like.receivers)
    for shown in (
        replace(like, traces=np.full((3, 5, like.axis.count), np.nan)),
        replace(bare, spectra=np.ones((3, 5, 2), complex), frequencies=np.array([1e5, 2e5])),
        replace(bare, delays=np.ones((3, 5))),
        fwi.breast(3, 0.01, 2e-3),
        read_recording(folder / "scan.h5"),
        load_optical_image(folder / "image.h5"),
    ):
        assert "data:image/png" in shown._repr_html_() and len(repr(shown)) < 200
    assert bare.plot()._repr_png_().startswith(b"\x89PNG")


def test_images_on_other_grids_are_compared_inside_the_truths_mask():
    def ramp(grid):
        return 1500 + 1e3 * sum(np.broadcast_arrays(*grid.coordinates))

    coarse, fine = cases.cube(2, 0.06, 2e-3), cases.cube(2, 0.03, 0.7e-3)
    mask = np.hypot(*fine.coordinates) < 0.01
    truth = fwi.Medium(fine, ramp(fine) + np.where(mask, 3, 100), mask=mask)
    image = fwi.Medium(coarse, ramp(coarse), np.full(coarse.shape, 1004.0))
    assert fwi.compare(image, truth) == pytest.approx({"sound_speed": 3, "density": 4}, abs=1e-4)
