"""Echoes of points, in closed form, must come back to their places."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import fwi
from fwi.app.cli.main import main
from fwi.ultrasound.rays.travel import excess_lengths
from fwi.ultrasound.reflection import imaging
from testbed.pins import PINS, peak_near
from tests import cases
from tests.cases import CPU, relative

FREQUENCY = 5e5
WAVELENGTH = 1500 / FREQUENCY
_calibrated = cache(imaging.calibrated)


@pytest.fixture(autouse=True)
def calibrating_each_scan_once(monkeypatch):
    """That takes far longer than these images do."""
    monkeypatch.setattr("fwi.app.runs.kinds.reflection.calibrated", _calibrated)


def burst(times):
    return np.exp(-((FREQUENCY * times) ** 2)) * np.cos(2 * np.pi * FREQUENCY * times)


def chirp(times):
    share = FREQUENCY * times / 14
    return np.sin(np.pi * share.clip(0, 1)) ** 0.5 * np.sin(
        2 * np.pi * 14 * share * (0.5 + share / 2)
    )


def echoes(emitters, receivers, points, pulse=burst, late=6e-6, direct=True, count=300):
    """A point scatters a hundredth of a centimetre's wave."""
    time = fwi.TimeAxis(0, 1 / (6 * FREQUENCY), count)

    def wave(lengths):
        return pulse(time.times - late - lengths[..., None] / 1500)

    apart, traces = cdist(emitters, receivers).clip(1e-3), 0
    for out, back in zip(cdist(points, emitters), cdist(points, receivers)):
        traces = traces + 1e-4 * wave(out[:, None] + back) / np.outer(out, back)[..., None]
    traces = (traces + direct * wave(apart) / apart[..., None]) / (4 * np.pi)
    return fwi.Scan(emitters, receivers, time, traces=np.float32(traces))


@cache
def ring_scan(**keys):
    points = np.array([[0.008, -0.005], [-0.011, 0.002]])
    return echoes(fwi.ring(24, 0.035), fwi.ring(96, 0.035, 0.5), points, **keys), points


def check_points(image, points, off=0.1, wide=0.8, clutter=0.25):
    for point in points:
        place, widths = peak_near(image, point)
        assert np.linalg.norm(place - point) < off * WAVELENGTH + image.grid.spacing[0]
        assert widths.max() < wide * WAVELENGTH
    away = cdist(image.grid.points.reshape(-1, image.grid.ndim), points).min(axis=1) > 0.007
    assert image.reflectivity.ravel()[away].max() < clutter * image.reflectivity.max()


def reflected(scan, compute=CPU, **keys):
    return fwi.run(scan=scan, reflection=keys, compute=compute)


@pytest.mark.parametrize("pulse", [burst, chirp])
@pytest.mark.slow
def test_a_ring_with_no_stated_pulse_and_uneven_elements_shows_its_points(pulse, compute):
    (scan, points), rng = ring_scan(pulse=pulse, count=360), np.random.default_rng(0)
    gains = rng.choice([-1, 1], (96, 1)) * rng.uniform(0.6, 1.4, (96, 1))
    result = reflected(replace(scan, traces=np.float32(gains * scan.traces)), compute)
    assert not result.warnings and result.summary["reflection"]["views"] == 8
    check_points(result.reflection, points, wide=1.1)
    assert "reflection" in result.summary["seconds"] and result.image is None


def test_each_key_acts():
    scan, points = ring_scan()
    box = [[0.0, -0.012], [0.016, 0.002]]

    def width(**keys):
        image = reflected(scan, box=box, spacing=2e-4, **keys).reflection
        assert np.allclose(image.grid.box, box)
        return peak_near(image, points[0])[1].mean()

    usual = width()
    assert width(views=1) < 0.6 * usual
    assert width(band=[0, 0.8 * FREQUENCY]) > 1.3 * usual
    assert width(angle=20) > 1.05 * usual


@pytest.mark.parametrize("waves", ["single", "plane"])
def test_a_linear_array_looks_forwards(waves, tmp_path):
    line = np.outer(np.linspace(-0.024, 0.024, 33), [1, 0])
    points = np.array([[0.005, 0.03], [-0.008, 0.042]])
    scan = echoes(line, line, points, late=0, direct=False, count=240)
    if waves == "plane":
        lags = np.outer(np.arange(-4, 5), np.arange(33)) // 4
        lags -= lags.min(axis=1, keepdims=True)
        traces = [sum(np.roll(t, n, axis=1) for t, n in zip(scan.traces, row)) for row in lags]
        scan = replace(scan, transmit_delays=lags * scan.axis.step, traces=np.array(traces))
    fwi.write_scan(tmp_path / "scan.h5", scan)
    assert main(["init", str(tmp_path / "scan.h5"), str(tmp_path / "run.yaml")]) == 0
    result = fwi.run(tmp_path / "run.yaml", output=None, compute=CPU)
    assert not result.warnings
    check_points(result.reflection, points, wide=1.2)


def test_a_curved_probe_faces_its_box():
    angles, points = np.radians(np.linspace(-69, 69, 25)), np.array([[0.004, 0.025]])
    arc = 0.01 * np.column_stack([np.sin(angles), np.cos(angles)])
    scan = echoes(arc, arc, points, late=0, direct=False, count=120)
    assert "may face either way" in " ".join(reflected(scan).warnings)
    check_points(reflected(scan, box=[[-0.01, 0.015], [0.015, 0.033]]).reflection, points, wide=1.5)


def bowl_scan():
    points = np.array([[0.003, -0.002, -0.008]])
    return echoes(fwi.bowl(12, 0.025), fwi.bowl(60, 0.025, 0.3), points, count=160), points


def test_a_bowl_shows_its_point(compute):
    scan, points = bowl_scan()
    box = [[-0.008, -0.01, -0.015], [0.011, 0.008, 0]]
    check_points(reflected(scan, compute, box=box).reflection, points, wide=1.3, clutter=0.4)


@pytest.mark.parametrize("make", [ring_scan, bowl_scan])
def test_cuda_gives_the_image_of_the_cpu(make, gpu):
    scan, points = make()
    grid = fwi.Grid.covering((points[0] - 0.01, points[0] + 0.01), 2e-3)
    lens = fwi.Medium(grid, 1500 + 60 * (np.linalg.norm(grid.points - points[0], axis=-1) < 0.006))
    keys = {"box": [points[0] - 0.003, points[0] + 0.003], "medium": lens}
    ours, theirs = (reflected(scan, c, **keys).reflection for c in ({"device": "cuda"}, CPU))
    assert relative(ours.reflectivity, theirs.reflectivity) < 1e-3


@pytest.mark.parametrize("ndim", [2, 3])
def test_travel_times_are_those_of_circular_rays(ndim, device, measured):
    """Where the speed rises linearly, at the rate g, T = acosh(1 + (g r)^2 / (2 c1 c2)) / g."""
    grid, rate = cases.cube(ndim, 0.12, 2e-3), 4000.0
    medium = fwi.Medium(grid, 1500 + rate * grid.points[..., 1])
    source, nodes = np.array([[-0.04, 0.005, 0.01][:ndim]]), cases.cube(ndim, 0.06, 5e-3)
    lengths = np.linalg.norm(nodes.points - source, axis=-1)
    speeds = (1500 + rate * source[0, 1]) * (1500 + rate * nodes.points[..., 1])
    true = 1500 * np.arccosh(1 + (rate * lengths) ** 2 / (2 * speeds)) / rate - lengths
    error = np.abs(excess_lengths(device, medium, 1500, source, nodes)[0] - true).max()
    assert measured("error, m", error) < 2e-5  # straight rays are 1.2e-4 off


def test_a_medium_brings_a_point_back_into_focus():
    grid, point = cases.cube(2, 0.05, 0.5e-3), np.array([0.002, -0.003])
    disc = np.linalg.norm(grid.points - [0.005, 0], axis=-1) < 0.017
    smooth = cases.blurred(fwi.Medium(grid, 1500 - 90.0 * disc, mask=disc), 4)
    dot = np.exp(-np.sum((smooth.grid.points - point) ** 2, axis=-1) / 0.5e-3**2)
    medium = replace(smooth, sound_speed=smooth.sound_speed + 200 * dot)
    like = cases.ring_array(16, 64, 0.03, FREQUENCY)
    scan = fwi.simulate(medium, like, 0.5e-3, compute=CPU)
    through, water = (reflected(scan, medium=m).reflection for m in (smooth, "water"))
    check_points(through, point[None], wide=1)
    assert through.reflectivity.max() > 1.1 * water.reflectivity.max()
    assert peak_near(water, point)[1].mean() > 1.3 * peak_near(through, point)[1].mean()
    assert through.sound_speed.min() == pytest.approx(1410, abs=1)


@pytest.mark.slow
def test_what_cannot_be_right_is_refused_or_warned_of():
    scan = ring_scan()[0]
    spectra = replace(scan.bare, time=None, frequencies=[1e5], spectra=scan.traces[..., :1])
    for given, keys, words in (
        (spectra, {}, "needs traces in time"),
        (scan, {"band": [5e6, 6e6]}, "holds nothing of the data's"),
        (scan, {"box": [[0, 0, 0], [1e-3] * 3]}, "need 2 coordinates"),
        (scan, {"box": [[-4, -4], [4, 4]], "spacing": 1e-5}, "raise reflection.spacing"),
        (scan, {"medium": fwi.breast(3, 0.01, 2e-3)}, "is 2D, but reflection.medium is not"),
    ):
        with pytest.raises(fwi.InputError, match=words):
            reflected(given, **keys)
    warm = fwi.Medium.water(cases.cube(2, 0.05, 5e-3), 1520)
    for given, keys, words in (
        (scan, {"medium": warm}, "1520 m/s at its edge"),
        (ring_scan(count=90)[0], {}, "No echo from"),
        (ring_scan(direct=False, late=0)[0], {}, "as its file states it"),
    ):
        assert any(words in warning for warning in reflected(given, **keys).warnings)


@pytest.mark.slow
def test_after_an_inversion_its_keys_change_without_a_restart(scan_file, tmp_path, monkeypatch):
    config = tmp_path / "run.yaml"
    config.write_text(
        "scan: input.h5\noutput: out\ncompute: {device: cpu, threads: 1}\nreflection:\n"
        "invert: {levels: [{spacing: 2.6 mm, evaluations: 6}]}\n"
    )
    first = fwi.run(config)
    stored = fwi.read_image(tmp_path / "out/reflection.h5")
    assert np.array_equal(stored.reflectivity, first.reflection.reflectivity)
    assert (
        relative(stored.sound_speed - 1500, first.image.on(stored.grid, 1500).sound_speed - 1500)
        < 0.01
    )
    assert main(["convert", str(tmp_path / "out/reflection.h5"), str(tmp_path / "r.nii")]) == 0
    assert (tmp_path / "r_sound_speed.nii").exists() and main(["plan", str(config)]) == 0

    monkeypatch.setattr("fwi.solve.base.Optimiser.update", None)
    monkeypatch.setattr("fwi.app.runs.driver.write_report", lambda *_: None)
    assert np.ptp(fwi.run(config, reflection={"medium": "water"}).reflection.sound_speed) == 0


def test_measured_pins(shared, measured):
    image = reflected(shared / "steel_pins.h5").reflection
    for pin in PINS:
        place, widths = peak_near(image, pin)
        assert np.linalg.norm(place - pin) < 0.5e-3 and measured("width", widths.max()) < 0.9e-3
