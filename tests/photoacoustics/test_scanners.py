"""Scans of small balls, in closed form, with the faults of scanners and in their files."""

import json
from dataclasses import replace

import h5py
import nibabel
import numpy as np
import pytest
from scipy.ndimage import maximum_filter
from scipy.signal import lfilter

import fwi
from fwi.app.cli.main import main
from fwi.photoacoustics import unmixing
from fwi.photoacoustics.settings import Tissue
from tests.cases import CPU, cube, relative

TIME, COLOURS = fwi.TimeAxis(0, 1e-7, 220), np.array([750e-9, 850e-9])
PLACES = 1e-3 * np.array([[-2.5, 1], [2, 2], [0.5, -2.5]])
SATURATIONS = np.array([0.2, 0.6, 0.95])
# Prahl's molar extinctions at those wavelengths, with oxygen and without.
EXTINCTION = np.array([[518, 1405.24], [1058, 691.32]])
ARC = fwi.ring(96, 0.012, 60)[:72]
LINE = np.column_stack([np.linspace(-9e-3, 9e-3, 64), np.full(64, -8e-3)])
BOX = np.full(2, -5e-3), np.full(2, 5e-3)
TAPS = np.array([0, 0, 0.3, 1, 0.2, -0.4])


def balls(receivers, speed=1540, saturations=SATURATIONS, width=3e-4):
    """(wavelengths, receivers, samples): the N waves of Gaussian balls, which spread in 3D."""
    r = np.linalg.norm(receivers - PLACES[:, None], axis=-1)[..., None]
    ahead = r - speed * TIME.times
    waves = ahead * np.exp(-(ahead**2) / (2 * width**2)) / (2 * r)
    traces = np.tensordot(EXTINCTION @ [saturations, 1 - saturations], waves, 1)
    return traces + 0.01 * np.abs(traces).max() * np.random.default_rng(0).normal(size=traces.shape)


def run(scan, **keys):
    keys["reconstruct"] = {"spacing": 2e-4, "iterations": 12} | keys.get("reconstruct", {})
    return fwi.run(photoacoustic={"scan": scan, **keys}, compute=CPU)


def peaks(image, count):
    values = image.maps["initial_pressure"]
    tops = np.argwhere(values == maximum_filter(values, 9))
    return image.grid.points[tuple(tops[np.argsort(-values[tuple(tops.T)])[:count]].T)]


def check_places(image, places=PLACES):
    gaps = np.linalg.norm(peaks(image, len(places))[:, None] - places, axis=-1)
    assert gaps.min(axis=0).max() < 2.5e-4


def at_balls(image, values):
    return values[(..., *np.round(image.grid.index_of(PLACES)).astype(int).T)]


def write_patato(path):
    frames = np.array([balls(ARC), balls(ARC, saturations=SATURATIONS[::-1])])
    energy, irf = np.array([[1.0, 2.5], [1.2, 2.0]]), np.zeros(220)
    irf[110 : 110 + len(TAPS)] = TAPS
    raw = 100 * lfilter(TAPS, 1, frames) * energy[..., None, None] + 30000 + 3 * np.arange(220)
    raw[..., 3], raw[:, :, 7] = 65535, 31000  # the laser's pick-up, and a dead channel
    with h5py.File(path, "w") as file:
        file.attrs.update(fs=1e7, speedofsound=1535)
        file.update(raw_data=raw.astype("u2"), GEOMETRY=np.pad(ARC, [(0, 0), (0, 1)]), irf=irf)
        file.update(wavelengths=1e9 * COLOURS, OverallCorrectionFactor=energy)


def test_a_patato_file_needs_only_its_path_and_its_stack_resumes(tmp_path, monkeypatch, measured):
    monkeypatch.chdir(tmp_path)
    write_patato("scan.hdf5")
    assert main(["init", "scan.hdf5"]) == main(["plan", "scan.yaml"]) == 0
    keys = {"photoacoustic": "scan.hdf5", "output": "runs/scan", "compute": CPU}
    assert not fwi.run(
        **keys, callback=lambda now: now.level == 1 and now.evaluations == 9
    ).finished
    result = fwi.run(**keys)
    image = fwi.read_image("runs/scan/image.h5")
    check_places(image)
    assert not result.warnings and result.calibration.dead_receivers == [7]
    assert image.frames.tolist() == [0, 0, 1, 1] and np.allclose(
        image.wavelengths, np.tile(COLOURS, 2)
    )
    errors = at_balls(image, image.saturation) - [SATURATIONS, SATURATIONS[::-1]]
    assert measured("saturation", np.abs(errors).max()) < 0.05
    assert main(["convert", "runs/scan/image.h5", "i.nii"]) == 0
    assert nibabel.load("i.nii").shape[3] == 4 and nibabel.load("i_saturation.nii").shape[3] == 2
    assert [*json.loads((tmp_path / "runs/scan/summary.json").read_text())["residuals"]] == [
        "pressure",
        "pressure 1",
    ]
    picked = fwi.read_scan("scan.hdf5", frames=[1], wavelengths=["850 nm"])
    assert np.array_equal(picked.traces[0], fwi.read_scan("scan.hdf5").traces[3])
    with pytest.raises(fwi.InputError, match="only 750, 850 nm"):
        fwi.read_scan("scan.hdf5", wavelengths=["800 nm"])


@pytest.mark.parametrize("receivers", [ARC, LINE], ids=["arc", "line"])
@pytest.mark.parametrize("speed", [1450, 1560])
def test_focusing_finds_the_speed_and_the_spreading(receivers, speed, measured):
    result = run(fwi.Recording(receivers, TIME, balls(receivers, speed)[:1], BOX))
    assert measured("error", abs(result.calibration.water_speed - speed)) < (
        3 if receivers is ARC else 15
    )
    assert result.calibration.spreading == "3d" and not result.warnings
    check_places(result.image)


def test_large_discs_are_not_focused_into_points():
    grid = cube(2, 0.01, 1.3e-4)
    discs = (np.linalg.norm(grid.points[..., None, :] - PLACES, axis=-1) < 1e-3).sum(axis=-1)
    simulate = {"tissue": fwi.OpticalImage(grid, 1.0 * discs[None]), "spacing": 1.3e-4}
    simulate["receivers"] = {"radius": 0.012, "count": 64}
    scan = fwi.run(photoacoustic={"box": [0.01, 0.01], "simulate": simulate}, compute=CPU).scan
    found = run(
        replace(scan, water_speed=None, spreading=None), reconstruct={"iterations": 1}
    ).calibration
    assert abs(found.water_speed - 1500) < 3 and found.spreading == "2d"


def test_a_wrong_speed_a_wrong_sign_and_no_focus_are_named():
    scan = fwi.Recording(ARC, TIME, balls(ARC)[:1], BOX)
    assert "given as 1450 m/s, but" in run(replace(scan, water_speed=1450)).warnings[0]
    turned = run(replace(scan, traces=-scan.traces))
    assert "reversed polarity" in turned.warnings[0]
    check_places(turned.image)
    shuffled = replace(scan, traces=np.random.default_rng(0).permutation(scan.traces, axis=1))
    assert run(shuffled).warnings
    assert run(replace(scan, time=fwi.TimeAxis(0, 0.8e-7, 220))).warnings


def test_ipasc_files_agree_with_pacfish_both_ways(tmp_path):
    pacfish = pytest.importorskip("pacfish")
    device, traces = pacfish.DeviceMetaDataCreator(), balls(LINE)
    device.set_general_information("probe", np.zeros(6))
    for x, _ in LINE:
        element = pacfish.DetectionElementCreator()
        element.set_detector_position(np.array([x, 0, 8e-3]))
        element.set_detector_orientation(np.array([0, 0, -1.0]))
        element.set_detector_geometry_type("CUBOID")
        element.set_detector_geometry(np.array([2e-4, 4e-3, 1e-6]))
        device.add_detection_element(element.get_dictionary())
    gain = np.linspace(1, 5, 220)
    facts = {"ad_sampling_rate": 1e7, "acquisition_wavelengths": COLOURS, "speed_of_sound": None}
    facts |= {"time_gain_compensation": gain, "pulse_energy": np.array([0.02, 0.03])}
    stored = (traces * gain * [[[0.02]], [[0.03]]]).transpose(1, 2, 0)[..., None]
    pacfish.write_data(
        tmp_path / "a.hdf5", pacfish.PAData(stored, facts, device.finalize_device_meta_data())
    )
    scan = fwi.read_scan(tmp_path / "a.hdf5")
    assert relative(scan.traces, traces) < 1e-6 and scan.aperture.size == (2e-4,)
    check_places(run(scan).image, PLACES * [1, -1])  # which lies in front, where it looks

    assert (
        main(["convert", str(tmp_path / "a.hdf5"), str(tmp_path / "b.hdf5"), "--format", "ipasc"])
        == 0
    )
    back, checker = pacfish.load_data(tmp_path / "b.hdf5"), pacfish.ConsistencyChecker()
    assert checker.check_acquisition_meta_data(back.meta_data_acquisition)
    assert checker.check_device_meta_data(back.meta_data_device)
    assert np.array_equal(back.binary_time_series_data[..., 0], scan.traces.transpose(1, 2, 0))
    assert np.array_equal(back.get_detector_position()[:, [0, 2]], scan.receivers)
    assert np.array_equal(back.get_acquisition_wavelengths(), COLOURS)
    assert np.array_equal(fwi.read_scan(tmp_path / "b.hdf5").box, scan.box)


def test_a_record_that_starts_late_is_written_from_the_flash(tmp_path):
    late = fwi.Recording(ARC, TIME.times[20:], balls(ARC)[..., 20:], BOX, wavelengths=COLOURS)
    fwi.write_scan(tmp_path / "a.hdf5", late, format="ipasc")
    assert relative(fwi.read_scan(tmp_path / "a.hdf5").traces[..., 20:220], late.traces) < 1e-5


@pytest.mark.slow
def test_the_fluence_correction_undoes_the_colour_of_deep_light(tmp_path, measured):
    grid, blood = cube(2, 0.02, 2.5e-4), unmixing.blood_absorption(COLOURS)
    outline, tissue = {"radius": 9e-3}, Tissue(blood=0.06, saturation=0.3)
    lights = [{"type": "gaussian", "centre": [0, 0], "direction": [0, -1], "width": 0.01}]
    flashes = []
    for colour, (oxy, deoxy) in zip(COLOURS, blood):
        absorption = np.full(grid.shape, 0.06 * (0.3 * oxy + 0.7 * deoxy))
        diffusion = 1 / (3 * (absorption + 1e3 * (colour / 800e-9) ** -1.2))
        simulate = {
            "tissue": fwi.OpticalImage(grid, None, absorption, diffusion),
            "spacing": 2.5e-4,
        }
        simulate["receivers"] = {"radius": 0.015, "count": 128}
        keys = {"box": [0.02, 0.02], "simulate": simulate, "lights": lights, "outline": outline}
        flashes.append(fwi.run(photoacoustic=keys, compute=CPU).scan)
    scan = replace(
        flashes[0], traces=np.concatenate([f.traces for f in flashes]), wavelengths=COLOURS
    )
    keys, found = {"scan": scan, "reconstruct": {"spacing": 3e-4, "iterations": 25}}, []
    for unmix in ({}, {"fluence": True, "tissue": tissue}):
        result = fwi.run(photoacoustic=keys | {"unmix": unmix}, output=tmp_path, compute=CPU)
        found.append(
            result.image.saturation[0][
                np.linalg.norm(result.image.grid.points - [0, 3e-3], axis=-1) < 1e-3
            ].mean()
        )
    assert measured("error", abs(found[1] - 0.3)) < 0.03 < abs(found[0] - 0.3) / 3


def test_the_published_wires_are_resolved(shared):
    result = fwi.run(photoacoustic=shared / "photoacoustic/ipasc_wires.hdf5", compute=CPU)
    found = 1e3 * peaks(result.image, 16)
    wanted = np.array([(x, y) for x in (-7.5, -2.5, 2.5, 7.5) for y in (4.8, 9.8, 14.8, 19.8)])
    assert np.linalg.norm(found[:, None] - wanted, axis=-1).min(axis=0).max() < 0.5
    assert not result.warnings


def test_under_a_probe_the_tissue_goes_on_beyond_the_box():
    tissue = Tissue(absorption=[20, 45])
    scan = fwi.Recording(LINE, TIME, balls(LINE), BOX, wavelengths=COLOURS)
    image = fwi.OpticalImage(cube(2, 0.01, 5e-4))
    fluence = unmixing.fluence_of(
        image.grid, unmixing.usual_lighting(scan, image, None), COLOURS, tissue
    )
    for field, mu, colour in zip(fluence, tissue.absorption, COLOURS):
        kappa = 1 / (3 * (mu + 1e3 * (colour / 800e-9) ** -1.2))
        decay = np.sqrt(mu / kappa)
        wanted = 2 * np.exp(-decay * (image.grid.axes[1] + 8e-3)) / (2 / np.pi + kappa * decay)
        np.testing.assert_allclose(field, np.tile(wanted, (20, 1)), rtol=0.03)


def test_wavelengths_come_in_the_order_asked_for_and_a_misfire_is_refused(tmp_path):
    write_patato(tmp_path / "a.hdf5")
    assert np.allclose(
        fwi.read_scan(tmp_path / "a.hdf5", wavelengths=COLOURS[::-1]).wavelengths[:2],
        COLOURS[::-1],
        0,
        1e-12,
    )
    traces = balls(ARC)
    traces[1] = np.random.default_rng(1).normal(size=traces[1].shape)
    with pytest.raises(fwi.InputError, match="flash 1"):
        run(fwi.Recording(ARC, TIME, traces, BOX, wavelengths=COLOURS))
