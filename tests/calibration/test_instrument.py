"""The scanner's model by itself, against its formula."""

import numpy as np
import pytest
from scipy.special import hankel2

import fwi
from fwi.calibration.flattening import correct_3d_to_2d
from fwi.calibration.instrument import Instrument, Lines
from tests.cases import relative

EMITTERS, RECEIVERS = fwi.ring(3, 0.05, 0.1), fwi.ring(4, 0.05, 0.7)
FREQUENCIES = np.array([2e5, 3.3e5])
SHOTS, CHANNELS = np.divmod(np.arange(12), 4)


def ideal():
    nominal = fwi.Scan(EMITTERS, RECEIVERS, water_speed=1500.0)
    return Instrument.ideal(nominal, Lines(np.ones((1, 2), complex)), spreading=3)


def uneven(seed):
    rng = np.random.default_rng(seed)
    sizes = {"emitter": 3, "receiver": 4, "shot": 3}
    gains = {f"{role}_gains": rng.uniform(0.5, 2, size) for role, size in sizes.items()}
    delays = {f"{role}_delays": rng.normal(0, 3e-7, size) for role, size in sizes.items()}
    return ideal().with_terms(**gains, **delays, scale=np.array([-3.0]), delay=np.array([1e-6]))


def point_source(distances, speed):
    """The spectra of delta(t - r / c) / (4 pi r)."""
    phases = 2 * np.pi * np.outer(distances / speed, FREQUENCIES)
    return np.exp(-1j * phases) / (4 * np.pi * distances[:, None])


def responses(instrument):
    return instrument.responses(SHOTS, CHANNELS, FREQUENCIES)[:, 0]


def test_every_gain_and_delay_acts_on_its_own_traces():
    instrument = uneven(0).with_terms(slowness=np.array([1 / 1480 - 1 / 1500]))
    terms, distances = instrument.terms, instrument.nominal.distances.ravel()
    gains = -3 * np.outer(terms["shot_gains"] * terms["emitter_gains"], terms["receiver_gains"])
    delays = np.add.outer(terms["shot_delays"] + terms["emitter_delays"], terms["receiver_delays"])
    delays = 1e-6 + delays.ravel()
    factors = gains.reshape(-1, 1) * np.exp(-2j * np.pi * np.outer(delays, FREQUENCIES))
    assert instrument.water_speed == pytest.approx(1480)
    assert relative(responses(instrument), factors * point_source(distances, 1480)) < 1e-4
    arrivals = instrument.arrivals(SHOTS, CHANNELS)[:, 0]
    assert np.allclose(arrivals, distances / 1480 + delays, rtol=1e-6, atol=0)


def test_a_change_acts_after_the_instrument_that_it_is_added_to():
    first, change = uneven(0), uneven(1)
    in_turn = responses(first) * responses(change) / responses(ideal())
    assert relative(responses(first.plus(change)), in_turn) < 1e-4


def test_a_point_sources_wave_becomes_that_of_a_line_source():
    time, distances = fwi.TimeAxis(0, 2e-7, 500), np.array([[0.04], [0.09]])
    scan = fwi.Scan(EMITTERS, RECEIVERS, time, water_speed=1500.0)
    pulse = fwi.tone_burst(time.times, 4e5, 4)
    wavenumbers = 2 * np.pi * np.fft.rfftfreq(2000, time.step).clip(1) / 1500
    point = np.exp(-1j * wavenumbers * distances) / (4 * np.pi * distances)
    line = -0.25j * hankel2(0, wavenumbers * distances)
    given, wanted = (np.fft.irfft(np.fft.rfft(pulse, 2000) * x)[:, :500] for x in (point, line))
    middle = np.average(time.times, weights=pulse**2)
    found = correct_3d_to_2d(given, scan, 0, np.arange(2), distances, middle, 2 * middle)
    assert relative(found, wanted) < 0.02
