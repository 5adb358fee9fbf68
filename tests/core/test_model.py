import numpy as np
import pytest
from scipy.spatial import KDTree

import fwi
from fwi.core import phantoms
from fwi.core.arrays import centre_of
from fwi.core.interpolation import resample
from fwi.core.pulses import ricker
from fwi.core.spectrum import Spectrum
from tests.cases import relative


def test_a_bowl_covers_its_half_sphere_evenly():
    bowl = fwi.bowl(500, 0.1)
    gaps = KDTree(bowl).query(bowl, 2)[0][:, 1]
    assert np.allclose(np.linalg.norm(bowl, axis=1), 0.1) and (bowl[:, 2] < 0).all()
    assert gaps.max() < 1.3 * gaps.min()
    assert np.allclose(centre_of(bowl + 0.02), 0.02)


@pytest.mark.parametrize("pulse", [ricker, fwi.tone_burst])
def test_pulses_start_from_silence_and_peak_at_their_frequency(pulse):
    time = fwi.TimeAxis(0, 1e-7, 1000)
    signal = pulse(time.times, 4e5)
    assert abs(signal[0]) < 1e-4
    assert np.mean(Spectrum.of(signal, time).edges(0.999)) == pytest.approx(4e5, rel=0.02)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_phantom_has_every_tissue_and_is_the_same_on_any_grid(ndim):
    fine, coarse = (fwi.breast(ndim, 0.04, spacing, seed=1, lossy=True) for spacing in (5e-4, 1e-3))
    for tissue in (phantoms.FAT, phantoms.GLAND, phantoms.VESSEL, phantoms.SKIN, phantoms.TUMOUR):
        assert ((fine.sound_speed == tissue.sound_speed) & (fine.density == tissue.density)).any()
    assert np.linalg.norm(np.argwhere(fine.mask) * 5e-4 + fine.grid.origin, axis=1).max() <= 0.04
    contrast = fine.on(coarse.grid, 1500).sound_speed - 1500
    other = fwi.breast(ndim, 0.04, 1e-3, seed=2)
    assert (
        relative(coarse.sound_speed - 1500, contrast)
        < 0.25
        < relative(other.sound_speed - 1500, contrast)
    )


@pytest.mark.parametrize("spacing", [(0.6, 0.45), (1.3, 1.7)])
def test_resampling_keeps_a_smooth_image(spacing):
    def blob(grid):
        x, y = grid.coordinates
        return np.exp(-((x - 1) ** 2) / 30 - y**2 / 50)

    source, target = (
        fwi.Grid((61, 55), (1.0, 1.0), (-30.0, -27.0)),
        fwi.Grid((41, 40), spacing, (-14.3, -11.1)),
    )
    assert relative(resample(blob(source), source, target), blob(target)) < 3e-3


def test_the_default_region_lies_inside_the_array_and_not_above_a_bowl():
    region = fwi.Region.within_array(fwi.bowl(300, 0.1))
    inside = (
        region.depth_at(np.array([[0, 0, -0.09], [0.09, 0, 0], [0, 0, -0.099], [0, 0, 0.02]])) > 0
    )
    assert inside.tolist() == [True, True, False, False]


def test_a_mask_region_gives_its_mask_back():
    grid = fwi.Grid((9, 7), (1e-3, 2e-3), (0.0, 0.0))
    mask = np.random.default_rng(0).random(grid.shape) > 0.5
    assert np.array_equal(fwi.Region.of_mask(grid, mask).mask(grid), mask)


def test_what_a_coarser_grid_cannot_hold_is_removed_and_not_aliased():
    fine, coarse = fwi.Grid((200, 4), 1.0, 0.0), fwi.Grid((30, 4), (3.0, 1.0), (50.0, 0.0))
    stripes = np.cos(2 * np.pi * fine.coordinates[0] / 3.3) * np.ones(fine.shape)
    assert np.abs(resample(stripes, fine, coarse)).max() < 0.01
