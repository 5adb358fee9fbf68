"""Scans with the faults of real ones."""

from dataclasses import replace

import numpy as np
import pytest

import fwi
from fwi.acoustics.signal.delays import shifted
from fwi.acoustics.wave.water import water_traces
from fwi.calibration.preparation import prepare
from fwi.calibration.summary import summarise
from fwi.ultrasound.settings import Processing
from testbed.damaged_scans import DAMAGE
from tests import cases
from tests.cases import relative, speed_error
from tests.ultrasound.test_inversion import clean_error, invert

ALLOWED = 0.7  # m/s more than the clean scan's 1.5, where water's error is 18


@pytest.mark.parametrize("damage", [name for name in DAMAGE if name != "clean"])
@pytest.mark.slow
def test_damage_costs_little(compute, measured, damage):
    scan = DAMAGE[damage](cases.small_scan(), np.random.default_rng(0))
    assert measured("added error", speed_error(invert(compute, scan)) - clean_error()) < ALLOWED


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_a_scan_changes_nothing(compute, scale):
    scan = cases.small_scan()
    scaled = replace(scan, traces=scan.traces * np.float32(scale), pulse=scan.pulse * scale)
    assert (
        relative(invert(compute, scaled).sound_speed - 1500, invert(compute).sound_speed - 1500)
        < 2e-3
    )


def water_scan(like, speed, ndim=2, noise=0.003):
    traces = water_traces(like.pulse, like.axis, like.distances, speed, ndim)
    return traces + noise * np.median(traces.std(axis=-1)) * np.random.default_rng(
        0
    ).standard_normal(traces.shape)


def test_speed_pulse_and_gains_are_found():
    like, rng = cases.ring_array(24, 64, 0.05), np.random.default_rng(0)
    gains = rng.uniform(0.7, 1.3, 24), rng.uniform(0.7, 1.3, 64)
    gains[1][5] *= -1
    water = water_scan(like, 1478.0)
    prepared = prepare(
        fwi.Scan(
            like.emitters, like.receivers, like.time, None, water * np.outer(*gains)[..., None]
        ),
        Processing(),
    )
    found = summarise(prepared).found
    assert found["water_speed"] == pytest.approx(1478, abs=0.3) and found["spreading"] == "2d"
    scale = prepared.instrument.terms["scale"]
    for ours, true in zip((found["emitter_gains"], found["receiver_gains"]), gains):
        assert relative(ours / np.median(ours), true / np.median(true)) < 0.005
        scale = scale * np.median(ours) / np.median(true)
    pulse = prepared.instrument.pulses.delayed(prepared.instrument.terms["delay"][0])
    assert relative(scale * pulse.on(like.axis)[0], like.pulse) < 0.02


def test_a_record_that_starts_after_the_pulse(compute):
    scan = cases.small_scan()
    late = replace(
        scan, time=fwi.TimeAxis.of(scan.axis.times[12:]), pulse=None, traces=scan.traces[..., 12:]
    )
    assert summarise(prepare(late, Processing())).time_zero < 3e-6
    assert speed_error(invert(compute, late)) < clean_error() + ALLOWED


def test_positions_are_refined_from_a_water_shot():
    like = cases.ring_array(32, 32, 0.05)
    nominal = fwi.ring(32, 0.05)
    true = nominal + 3e-4 * np.random.default_rng(0).standard_normal(nominal.shape)
    water = water_scan(replace(like, emitters=true, receivers=true), 1490.0)
    water[range(32), range(32)] = np.nan
    scan = fwi.Scan(nominal, nominal, like.time, None, water, water_traces=water)
    found, wanted = prepare(scan, Processing()).scan, fwi.Scan(true, true).distances / 1490
    assert np.array_equal(found.emitters, found.receivers)
    assert np.std(found.distances / found.water - wanted) < 0.03 * np.std(
        scan.distances / 1490 - wanted
    )


@pytest.mark.slow
def test_a_ring_simulated_in_3d_is_inverted_in_2d(compute, measured):
    slice_, like = (
        cases.blurred(fwi.breast(2, 0.016, 1.2e-3, seed=3), 1),
        cases.ring_array(8, 40, 0.024, 1.8e5),
    )
    grid = fwi.Grid((*slice_.grid.shape, 25), (1.2e-3,) * 3, (*slice_.grid.origin, -0.0144))
    cylinder = fwi.Medium(grid, np.repeat(slice_.sound_speed[..., None], 25, axis=2))
    lifted = replace(
        like, **{n: np.pad(getattr(like, n), [(0, 0), (0, 1)]) for n in ("emitters", "receivers")}
    )
    scan = replace(like, traces=fwi.simulate(cylinder, lifted, 1.2e-3, compute=compute).traces)
    flat = fwi.simulate(slice_, like, 1.2e-3, compute=compute)

    prepared, far = prepare(scan, Processing()), like.distances > 0.015
    assert summarise(prepared).spreading == "3d" and summarise(prepared).pulse_scale is None
    corrected = np.asarray(prepared.scan.traces)[..., -like.axis.count :]
    assert measured("traces", relative(corrected[far], flat.traces[far])) < 0.06
    levels = fwi.Level(2.6e-3, 10), fwi.Level(1.7e-3, 12)
    ours, ideal, uncorrected = (
        speed_error(
            invert(compute, s, levels=levels, weight=5, processing=Processing(spreading=how)),
            slice_,
        )
        for s, how in [(scan, "auto"), (flat, "auto"), (scan, "2d")]
    )
    assert (
        measured("corrected", ours)
        < 2 * measured("2D data", ideal)
        < measured("uncorrected", uncorrected)
    )


def test_every_fault_at_once(compute, measured, caplog):
    scan, rng = cases.small_scan(), np.random.default_rng(0)
    lead = fwi.TimeAxis(scan.axis.start - 10 * scan.axis.step, scan.axis.step, scan.axis.count + 10)
    traces = np.pad(shifted(scan.traces, 0.4), [(0, 0), (0, 0), (10, 0)])
    traces *= np.outer(rng.uniform(0.8, 1.2, 16), rng.uniform(0.8, 1.2, 48))[..., None]
    limit = 0.4 * np.abs(traces).max()
    traces[..., :5] += 0.6 * limit * np.array([1, -1, 0.5, -0.4, 0.2])
    traces[2], traces[:, 11] = 0, np.nan
    rough = fwi.Scan(
        scan.emitters,
        scan.receivers,
        lead,
        None,
        np.round(traces.clip(-limit, limit) * 4000 / limit),
    )
    with caplog.at_level("INFO", "fwi"):
        assert (
            measured("added error", speed_error(invert(compute, rough)) - clean_error()) < ALLOWED
        )
    for line in (
        "Emitters left out: [2]",
        "Receivers left out: [11]",
        "clipped",
        "Estimated the pulse",
    ):
        assert line in caplog.text


def test_a_wrong_geometry_is_named_when_there_is_no_pulse():
    scan = cases.small_scan()
    scrambled = replace(
        scan, pulse=None, receivers=np.random.default_rng(0).permutation(scan.receivers)
    )
    with pytest.raises(fwi.InputError, match="Check the positions"):
        prepare(scrambled, Processing())


def test_a_given_pulse_is_kept_beside_faces_of_two_wavelengths(compute):
    scan = fwi.simulate(
        "water",
        cases.ring_array(8, 16, 0.05),
        element={"shape": "line", "size": [0.012]},
        noise=50,
        compute=compute,
    )
    prepared = prepare(scan, Processing())
    assert not prepared.instrument.estimated and prepared.survey.mismatch < 0.02
