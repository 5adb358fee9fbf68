"""From stored numbers to pressure, and the traces that cannot be trusted."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import hilbert

import fwi
from fwi.calibration.quality import Quality
from fwi.calibration.record import Record
from testbed.scanners.draws import draw
from tests import cases
from tests.cases import relative


def quality_of(traces):
    return Quality.of(Record.of(cases.small_scan(), traces))


def pressure(scan, shot=3):
    return Record.of(scan, scan.traces).rows(shot, np.arange(len(scan.receivers)))


def test_a_clean_scan_has_no_faults():
    assert quality_of(cases.small_scan().traces).usable.all()


def test_each_kind_of_fault_is_found():
    traces, rng = cases.small_scan().traces.copy(), np.random.default_rng(0)
    limit = 0.4 * np.abs(traces).max()
    clipped = np.abs(traces).max(axis=-1) > limit
    traces[:, 7] = 1e-4 * limit * rng.standard_normal(traces[:, 7].shape)
    traces[3] = 0
    traces[5, 30] += 0.1 * limit * rng.standard_normal(traces.shape[-1])
    traces[1, 20, 4] = np.nan
    clipped[3] = clipped[:, 7] = False
    quality = quality_of(traces.clip(-limit, limit))
    assert np.argwhere(quality.missing).tolist() == [[1, 20]]
    assert np.argwhere(quality.noisy).tolist() == [[5, 30]]
    assert quality.dead.sum() == 16 + 48 - 1 and quality.dead[3].all() and quality.dead[:, 7].all()
    assert clipped.any() and np.array_equal(quality.clipped, clipped)


def test_clean_traces_are_left_as_they_are():
    scan = cases.small_scan()
    assert np.array_equal(pressure(scan), scan.traces[3])


@pytest.mark.parametrize("drift", [0.0, 0.3])
def test_offsets_and_drift_are_removed(measured, drift):
    scan, rng = cases.small_scan(), np.random.default_rng(0)
    usual, along = np.median(np.abs(scan.traces).max(axis=2)), np.linspace(0, 3, scan.axis.count)
    slow = 5 + rng.standard_normal((48, 1)) + drift * np.sin(along + rng.uniform(0, 6, (16, 48, 1)))
    stored = replace(scan, traces=scan.traces + usual * slow)
    record = Record.of(stored, stored.traces)
    assert (record.baseline > 0) == (drift > 0) and record.lowest < 1e5
    # The levels' filters remove what lies below that frequency.
    above = np.fft.rfftfreq(scan.axis.count, scan.axis.step) > record.lowest
    found, wanted = (np.fft.rfft(rows)[:, above] for rows in (pressure(stored), scan.traces[3]))
    assert measured("error", relative(found, wanted)) < 0.02


def test_a_time_gain_is_removed_and_shows_in_the_noise():
    scan = cases.small_scan()
    gain = np.exp(np.minimum(np.linspace(0, 2.5, scan.axis.count), 1.8))
    traces = scan.traces + 0.003 * scan.traces.std() * np.random.default_rng(0).standard_normal(
        scan.traces.shape
    )
    given = replace(scan, traces=gain * traces, time_gain=gain)
    assert relative(pressure(given), traces[3]) < 1e-6
    assert np.std(np.log(Record.of(scan, gain * traces).gain_of_noise() / gain)) < 0.05
    assert Record.of(scan, traces).gain_of_noise() is None


def test_baseband_traces_become_pressure():
    scan, carrier = cases.small_scan(), 2.5e5
    times = scan.axis.times
    analytic = hilbert(scan.traces, 4 * len(times))[..., : len(times)]
    stored = replace(
        scan,
        pulse=None,
        time=fwi.TimeAxis.of(times[::2]),
        traces=(analytic * np.exp(-2j * np.pi * carrier * times))[..., ::2],
    )
    with pytest.raises(fwi.InputError, match=r"scan\.carrier"):
        pressure(stored)
    found = pressure(replace(stored, carrier=carrier))
    assert relative(found, scan.traces[3, :, : found.shape[1]]) < 0.02


@pytest.mark.parametrize("geometry", ["turning arrays", "ring"])
def test_waves_without_noise_show_no_time_gain(geometry):
    scan = draw(5, frozenset({geometry, "burst"}), decibels=200).scan
    assert Record.of(scan, scan.traces).gain_of_noise() is None
