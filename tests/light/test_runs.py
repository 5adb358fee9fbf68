import json
from dataclasses import replace
from functools import cache

import h5py
import meshio
import numpy as np
import pytest
import yaml

import fwi
from fwi.app.cli.main import main
from fwi.core import meshes
from fwi.io.formats.fwi_optical_scan import write_optical_scan
from testbed.optical_cases import scores
from tests.cases import CPU, relative

SHAPE = {"radius": "6 mm", "spacing": "1.2 mm"}
SPOT = {"centre": ["2 mm", "-1 mm"], "radius": "2 mm"}
SIMULATE = {
    "sources": 6,
    "detectors": {"count": 12, "turn": 0.25},
    "frequencies": ["500 MHz"],
    "noise": "0.1 %",
    "reference": True,
}
SMALL = {"shape": SHAPE, "order": 4}


@cache
def simulated(name="absorption", value=30):
    tissue = {"inclusions": [SPOT | {name: value}]}
    scan = fwi.run(optical=SMALL | {"simulate": SIMULATE | {"tissue": tissue}}, compute=CPU).scan
    grid = fwi.Grid((60, 60), (2e-4, 2e-4), (-5.9e-3, -5.9e-3))
    x, y = grid.coordinates
    values = np.where(np.hypot(x - 2e-3, y + 1e-3) < 2e-3, value, 10 if value < 99 else 1000)
    return scan, fwi.OpticalImage(grid, **{f"optical_{name}": values.astype(float)})


def reconstructed(scan, **keys):
    return fwi.run(optical=SMALL | {"scan": scan, "iterations": 5} | keys, compute=CPU)


def command(tmp_path, section, *more, verb="run"):
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"output": "out", "optical": section}))
    return main([verb, str(tmp_path / "c.yaml"), "--set", "compute.threads=1", *more])


@pytest.mark.parametrize(("name", "value"), [("absorption", 30), ("scattering", 2000)])
def test_an_inclusion_is_found(measured, name, value):
    scan, truth = simulated(name, value)
    result = reconstructed(scan, parameters=[name], iterations=None)
    correlation, deviation = scores(result.image, truth, name)
    assert measured("correlation", correlation) > 0.85 and deviation < 0.53  # the thesis' best
    assert not result.summary["warnings"]


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "bfgs", "iterations": 12},
        {"method": "line_search_free", "iterations": 12},
        {"method": "full_space", "iterations": 6},
        {"model": "diffusion", "order": None},
    ],
    ids=["bfgs", "line_search_free", "full_space", "diffusion"],
)
@pytest.mark.slow
def test_the_other_methods_find_it(measured, keys):
    scan, truth = simulated()
    image = reconstructed(scan, **keys).image
    assert measured("correlation", scores(image, truth, "absorption")[0]) > 0.7


def test_absolute_data_with_unknown_couplings_and_gaps(measured):
    (scan, truth), rng = simulated(), np.random.default_rng(0)
    gains = [np.exp(rng.normal(size=n) + 3j * rng.normal(size=n)) for n in (6, 12)]
    raw = 1e5 * scan.measurements * np.outer(*gains)[..., None]
    raw[1, 3], raw[:, 7] = np.nan, 0
    scan = replace(scan, measurements=raw, reference=None)
    image = reconstructed(scan, shape={"radius": "6 mm"}).image
    assert measured("correlation", scores(image, truth, "absorption")[0]) > 0.6
    assert "coupling: fitted" in str(
        reconstructed(scan, iterations=1, coupling="known").summary["warnings"]
    )


def test_drift_and_a_bad_channel_leave_the_image_right():
    scan, truth = simulated()
    drifted = 0.9 * np.exp(0.03j) * scan.measurements
    drifted[2] *= 0.97
    drifted[:, 5] *= 0.8
    drifted[1, 8] *= 1.5
    result = reconstructed(replace(scan, measurements=drifted))
    assert scores(result.image, truth, "absorption")[0] > 0.85
    assert "frequency) (1, 8, 0), counted" in str(result.summary["warnings"])


def test_data_without_noise_are_not_fitted_to_the_errors_of_the_mesh():
    truth, tissue = simulated("scattering", 2000)[1], {"inclusions": [SPOT | {"scattering": 2000}]}
    section = {"simulate": SIMULATE | {"tissue": tissue, "noise": 0}, "parameters": ["scattering"]}
    image = fwi.run(optical=SMALL | section, compute=CPU).image
    assert scores(image, truth, "scattering")[0] > 0.85


def test_a_simulated_tissue_has_the_background_of_the_start():
    section = SMALL | {"start": {"absorption": 30}}
    simulate = SIMULATE | {"noise": 0, "tissue": {"inclusions": [SPOT | {"absorption": 30}]}}
    scan = fwi.run(optical=section | {"simulate": simulate}, compute=CPU).scan
    assert np.allclose(scan.measurements, scan.reference, 1e-3, 0)


@pytest.mark.slow
def test_monte_carlo_data_give_the_thesis_best_correlation(measured, shared):
    section = {"scan": shared / "optical_disc.h5", "shape": {"radius": "10 mm"}}
    image = fwi.run(optical=section, compute=CPU).image
    truth = fwi.read_image(shared / "optical_disc_truth.h5")
    assert measured("correlation", scores(image, truth, "absorption")[0]) > 0.85


@pytest.mark.slow
def test_camera_images_locate_an_absorber(measured):
    lens = {"focal_length": "20 mm", "aperture": "5 mm", "sensor": ["4 mm"] * 2, "pixels": [10, 10]}
    cameras = [lens | {"position": [0.08 * np.cos(a), 0.08 * np.sin(a), 0]} for a in (0, 2.1, 4.2)]
    spot = {"centre": ["2 mm", "-1 mm", "1 mm"], "radius": "2 mm", "absorption": 50}
    scan = {"sources": {"count": 3, "heights": [-2e-3, 2e-3]}, "reference": True, "noise": 0.002}
    section = {
        "shape": {"radius": "5 mm", "height": "8 mm", "spacing": "2 mm"},
        "start": {"scattering": 600},
        "order": 2,
        "cameras": cameras,
        "parameters": ["absorption"],
        "iterations": 4,
        "simulate": scan | {"tissue": {"scattering": 600, "inclusions": [spot]}},
    }
    image = fwi.run(optical=section, compute=CPU).image
    rise = image.optical_absorption - 10
    middle = image.grid.points[rise > rise.max() / 2].mean(axis=0)
    assert rise.max() > 15 and measured("off", np.linalg.norm(middle - [2e-3, -1e-3, 1e-3])) < 1e-3


def test_a_run_is_planned_resumed_to_the_same_image_and_reported(tmp_path, capsys):
    write_optical_scan(tmp_path / "scan.h5", scan := simulated()[0])
    section = SMALL | {"scan": "scan.h5"}
    assert main(["init", str(tmp_path / "scan.h5"), str(tmp_path / "first.yaml")]) == 0
    assert main(["plan", str(tmp_path / "first.yaml"), "--set", "optical.shape.radius=6 mm"]) == 0
    assert command(tmp_path, section, verb="plan") == 0 and "triangles" in capsys.readouterr().out
    for iterations in (2, 8):
        assert command(tmp_path, section | {"iterations": iterations}) == 0
    assert "Resuming" in (tmp_path / "out/fwi.log").read_text()
    assert "The fit" in (tmp_path / "out/report.html").read_text()
    whole = reconstructed(scan, iterations=8).image.optical_absorption
    assert relative(fwi.read_image(tmp_path / "out/image.h5").optical_absorption, whole) < 5e-3


def test_a_mesh_file_in_millimetres_with_labels(tmp_path, capsys):
    mesh, (scan, truth) = meshes.disc(6e-3, 1e-3), simulated()
    points = np.pad(1e3 * mesh.points, [(0, 0), (0, 1)])
    labels = {"region": [1 + (mesh.corners.mean(axis=1)[:, 0] > 0)]}
    meshio.write_points_cells(tmp_path / "m.vtu", points, [("triangle", mesh.cells)], None, labels)
    write_optical_scan(tmp_path / "scan.h5", scan)
    section = {"scan": "scan.h5", "shape": "m.vtu", "order": 4, "iterations": 3}
    assert command(tmp_path, section) == 2 and "shape.unit" in capsys.readouterr().err
    section["shape"] = {"mesh": "m.vtu", "unit": "mm"}
    assert command(tmp_path, section) == 0
    assert scores(fwi.read_image(tmp_path / "out/image.h5"), truth, "absorption")[0] > 0.8
    section["start"] = {"inclusions": [{"label": 2, "scattering": 1100}]}
    assert command(tmp_path, section | {"iterations": 1}, "--restart") == 0
    image = fwi.read_image(tmp_path / "out/image.h5")
    right = image.mask & (image.grid.points[..., 0] > 1e-3)
    assert (image.optical_scattering[right] == 1100).all()


def write_snirf(path, scan, in_degrees, sign):
    """Two seconds of the reference, and then two of the measurements, in a scanner's own units."""
    values = 3e4 * np.array([scan.reference] * 2 + [scan.measurements] * 2).reshape(4, -1)
    phases = sign * np.angle(values) * (180 / np.pi if in_degrees else 1)
    with h5py.File(path, "w") as file:
        file["formatVersion"], nirs = "1.1", file.create_group("nirs")
        for tag, unit in (("Length", "mm"), ("Frequency", "MHz"), ("Time", "s")):
            nirs[f"metaDataTags/{tag}Unit"] = unit
        nirs["probe/wavelengths"], nirs["probe/frequencies"] = [690.0], scan.frequencies / 1e6
        nirs["probe/sourcePos2D"], nirs["probe/detectorPos2D"] = (
            1e3 * scan.sources,
            1e3 * scan.detectors,
        )
        nirs["data1/time"] = np.arange(4.0)
        nirs["data1/dataTimeSeries"] = np.hstack([np.abs(values), phases])
        for number, (kind, source, detector) in enumerate(np.ndindex(2, 6, 12), 1):
            fields = {"sourceIndex": source + 1, "detectorIndex": detector + 1}
            fields |= {"dataType": 101 + kind, "wavelengthIndex": 1, "dataTypeIndex": 1}
            nirs.create_group(f"data1/measurementList{number}").update(fields)


@pytest.mark.parametrize(("in_degrees", "sign"), [(True, -1), (False, 1)])
@pytest.mark.slow
def test_snirf_gives_the_same_image_whatever_its_phase_convention(tmp_path, in_degrees, sign):
    write_snirf(tmp_path / "a.snirf", scan := simulated()[0], in_degrees, sign)
    source = {"file": tmp_path / "a.snirf", "times": [2, 3], "reference_times": [0, 1]}
    found, wanted = (reconstructed(x, iterations=1).image for x in (source, scan))
    assert np.allclose(found.optical_absorption, wanted.optical_absorption, 1e-2)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"shape": {"radius": "9 mm"}}, "from the surface"),
        ({"shape": {"radius": "6 mm", "height": "9 mm"}}, "3D"),
        ({"shape": {"radius": "6 mm", "spacing": "0.001 mm"}}, "cells"),
        ({"solver": "bicgstab"}, "scheme: upwind"),
        ({"order": 5}, "even"),
    ],
)
def test_a_config_that_does_not_suit_the_scan_is_refused(keys, words):
    with pytest.raises(fwi.InputError, match=words):
        reconstructed(simulated()[0], **keys)


def test_the_other_sign_of_phase_is_refused():
    scan = simulated()[0]
    with pytest.raises(fwi.InputError, match="conjugate"):
        reconstructed(replace(scan, measurements=scan.measurements.conj()))


@pytest.mark.parametrize("fault", ["units", "order", "frequency"])
def test_a_wrong_description_warns(tmp_path, fault):
    scan, start = simulated()[0], {}
    if fault == "units":
        start = {"absorption": 0.1, "scattering": 10}
    elif fault == "order":
        scan = replace(scan, detectors=np.roll(scan.detectors, 1, axis=0))
    else:
        scan = replace(scan, frequencies=[100e6])
    write_optical_scan(tmp_path / "scan.h5", scan)
    assert command(tmp_path, SMALL | {"scan": "scan.h5", "start": start, "iterations": 2}) == 0
    warnings = json.loads((tmp_path / "out/summary.json").read_text())["warnings"]
    assert "does not look like the start" in str(warnings)


def test_a_config_s_mirror_gives_the_direct_view_reversed_and_dimmed():
    lens = {"focal_length": 0.02, "aperture": 4e-3, "sensor": [3e-3] * 2, "pixels": [6, 6]}
    mirror = {"centre": [0.04, 0, 0], "axis": [1, 1, 0], "radius": 0.02, "reflectance": 0.5}
    folded = {"position": [0.04, -0.04, 0], "target": [0.04, 0, 0], "focus": 0.08}
    section = {
        "shape": {"radius": "4 mm", "height": "6 mm", "spacing": "2.5 mm"},
        "order": 2,
        "cameras": [lens | {"position": [0.08, 0, 0]}, lens | folded | {"mirrors": [mirror]}],
        "simulate": {"sources": 3},
    }
    values = fwi.run(optical=section, compute=CPU).scan.measurements.reshape(3, 2, 6, 6)
    assert values.any() and relative(2 * values[:, 1, :, ::-1], values[:, 0]) < 1e-4
