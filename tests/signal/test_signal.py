import numpy as np
import pytest
from fwi.signal.quality import Quality

import fwi
from fwi.model.spectrum import falling_edge
from fwi.signal.delays import Correlation
from fwi.signal.filters import Resampler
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


def test_a_clean_scan_has_no_faults():
    assert Quality.of(cases.small_scan().traces).usable.all()


def test_each_kind_of_fault_is_found():
    traces, rng = cases.small_scan().traces.copy(), np.random.default_rng(0)
    limit = 0.4 * np.abs(traces).max()
    clipped = np.abs(traces).max(axis=-1) > limit
    traces[:, 7] = 1e-4 * limit * rng.standard_normal(traces[:, 7].shape)
    traces[3] = 0
    traces[5, 30] += 0.1 * limit * rng.standard_normal(traces.shape[-1])
    traces[1, 20, 4] = np.nan
    clipped[3] = clipped[:, 7] = False
    quality = Quality.of(traces.clip(-limit, limit))
    assert np.argwhere(quality.missing).tolist() == [[1, 20]]
    assert np.argwhere(quality.noisy).tolist() == [[5, 30]]
    assert quality.dead.sum() == 16 + 48 - 1 and quality.dead[3].all() and quality.dead[:, 7].all()
    assert clipped.any() and np.array_equal(quality.clipped, clipped)
