import numpy as np
import pytest

import fwi
from tests import cases


def test_noise_has_its_level_below_the_median_trace(compute):
    like = cases.ring_array(4, 48, radius=0.015)
    clean, noisy = (
        fwi.simulate("water", like, noise=n, compute=compute).traces for n in (None, "20 dB")
    )
    usual = np.median(np.sqrt(np.mean(clean**2, axis=2)))
    assert np.std(noisy - clean) == pytest.approx(usual / 10, rel=0.03)
