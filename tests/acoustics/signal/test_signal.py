import numpy as np
import pytest

import fwi
from fwi.acoustics.signal.delays import Correlation
from fwi.acoustics.signal.filters import Resampler
from fwi.core.spectrum import falling_edge
from tests import cases


def test_resampling_keeps_the_passband_and_drops_the_rest():
    time = fwi.TimeAxis(3e-6, 1e-7, 900)

    def burst(times, frequency):
        return fwi.tone_burst(times - 1e-5, frequency, frequency / 2e4)

    resampler = Resampler.between(time, -4e-6, 1e-4, 1e-6, lambda f: falling_edge(f, 3e5, 4e5))
    found = resampler(burst(time.times, 2e5) + burst(time.times, 8e5))
    assert cases.relative(found, burst(resampler.target.times, 2e5)) < 1e-3


def test_delays_are_found_between_samples():
    samples, lags = np.arange(100.0), np.array([-7.31, 0.02, 11.5])
    traces = fwi.tone_burst(samples - 30 - lags[:, None], 0.2)
    assert Correlation.of(traces, fwi.tone_burst(samples - 30, 0.2)).peak() == pytest.approx(
        lags, abs=1e-4
    )
