"""Photoacoustic images of two scanners' files, of measured discs, and of a breast.

python -m benchmarks.photoacoustics scanners DATA_FOLDER
python -m benchmarks.photoacoustics discs DATA_FOLDER
python -m benchmarks.photoacoustics breast
"""

import argparse
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import fwi
from fwi.app.cli.assignments import load_config
from fwi.app.report import pictures
from fwi.app.runs.config import Config
from fwi.app.runs.driver import run_config
from fwi.core.interpolation import sampled
from fwi.core.photoacoustic import OpticalImage, cells_of
from fwi.io.formats.fwi_optical_image import write_optical_image
from fwi.io.images import load_optical_image

ROOT = Path(__file__).parents[1]
RUNS = ROOT / "runs" / "photoacoustics"


def _run(name: str, section: dict, **keys: str) -> tuple[OpticalImage, dict]:
    config = Config.of({"output": name, "photoacoustic": section, **keys}, RUNS)
    summary = run_config(config, restart=True).summary
    return load_optical_image(config.output / "image.h5"), summary


def scanners(data: Path) -> Figure:
    """With nothing in the config but the path. The mouse is beside PATATO's own image."""
    folder, figure = data.resolve() / "photoacoustic", Figure((16, 3.9), layout="constrained")
    images = {}
    for name in ("patato_mouse", "ipasc_wires"):
        images[name], summary = _run(name, {"scan": str(folder / f"{name}.hdf5")})
        speed = summary["calibration"]["water_speed"]
        print(
            f"{name}: {summary['seconds']['reconstruct']:.0f} s, {speed} m/s", summary["warnings"]
        )
    mouse, wires = images.values()
    with h5py.File(folder / "patato_mouse.hdf5") as file:
        theirs = file["recons/Reference Backprojection/0"][0, 0, 0].T
    grid = fwi.Grid(theirs.shape, 75e-6, -0.01245)
    ours, saturation, oxy, deoxy = (
        sampled(values[0], mouse.grid, grid, np.ones(grid.shape, bool)).reshape(grid.shape)
        for values in (
            mouse.initial_pressure,
            mouse.saturation,
            mouse.oxyhaemoglobin,
            mouse.deoxyhaemoglobin,
        )
    )
    print(f"Correlation with PATATO's image: {np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]:.3f}")
    saturation[oxy + deoxy < 0.3 * np.quantile(oxy + deoxy, 0.999)] = np.nan
    panels = (
        ("PATATO's back-projection, 700 nm", grid, theirs, {"cmap": "gray"}),
        ("fwi, 700 nm", grid, ours, {"cmap": "gray"}),
        ("fwi, saturation", grid, saturation, {"cmap": "coolwarm", "vmin": 0.5, "vmax": 1}),
        ("fwi, IPASC's wires", wires.grid, wires.initial_pressure[0], {"cmap": "gray"}),
    )
    for axes, (title, own, values, style) in zip(figure.subplots(1, 4), panels):
        shown = axes.imshow(values.T, origin="lower", extent=1e3 * np.ravel(own.box, "F"), **style)
        axes.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
        if "vmin" in style:
            figure.colorbar(shown)
    return figure


def discs(data: Path) -> Figure:
    """Sparse views against the full ones. Images are compared at their best common scale."""
    images = {}
    for angles in (64, 512):
        file = data.resolve() / "photoacoustic" / f"three_discs_{angles}.mat"
        scan = {"file": str(file), "radius": "43.8 mm", "sampling_rate": "50 MHz"}
        for method in ("time_reversal", "iterative"):
            keys = {"method": method, "spacing": "0.2 mm", "band": ["0.5 MHz", "4 MHz"]}
            keys |= {"iterations": 20, "weight": 8}
            section = {"scan": scan, "box": ["20 mm", "20 mm"], "reconstruct": keys}
            images[method, angles] = _run(f"discs_{angles}_{method}", section)[0]
    figure = Figure((13, 3.5), layout="constrained")
    for axes, ((method, angles), image) in zip(figure.subplots(1, 4), images.items()):
        values = image.maps["initial_pressure"]
        axes.imshow(values.T, "gray", origin="lower", extent=(-10, 10, -10, 10))
        axes.set(title=f"{angles} angles, {method.replace('_', ' ')}", xlabel="x (mm)")
        for other in ("time_reversal", "iterative") if angles == 64 else ():
            full = images[other, 512].maps["initial_pressure"]
            cosine = np.vdot(values, full) / np.linalg.norm(values) / np.linalg.norm(full)
            print(f"64 by {method} is {np.sqrt(1 - cosine**2):.0%} off 512 by {other}")
    return figure


def breast(data: Path) -> Figure:
    """The breast of configs/demo.yaml, in which vessels, tumour and skin absorb the light."""
    source = ROOT / "configs" / "demo.yaml"
    ultrasound = load_config(source)
    run_config(ultrasound, source, restart=False)
    truth = fwi.read_image(ultrasound.output / "truth.h5")
    grid = cells_of((np.full(2, -0.0495), np.full(2, 0.0495)), 3e-4)
    bright = np.clip((truth.on(grid, 1500).sound_speed - 1530) / 30, 0, 1)
    tissue = OpticalImage(grid, gaussian_filter(bright, 0.7)[None])
    RUNS.mkdir(parents=True, exist_ok=True)
    write_optical_image(RUNS / "tissue.h5", tissue)
    receivers = {"radius": "65 mm", "count": 512}
    simulate = {"tissue": "tissue.h5", "spacing": 3e-4, "receivers": receivers, "noise": "30 dB"}
    media = {"water": None, "FWI image": "image.h5", "true speed": "truth.h5"}
    media = {name: file and str(ultrasound.output / file) for name, file in media.items()}
    section = {"box": ["99 mm", "99 mm"], "medium": media["true speed"], "simulate": simulate}
    config = Config.of({"output": "breast", "photoacoustic": section}, RUNS)
    run_config(config, Path(__file__), restart=False)
    panels = []
    for name, medium in media.items():
        section = {"scan": "breast/scan.h5", "medium": medium, "reconstruct": {"spacing": 4e-4}}
        image, summary = _run(f"breast_{name.split()[0]}", section, truth="tissue.h5")
        panels.append((f"{name}: {summary['relative_error_percent']['pressure']:.1f} %", image))
        print(panels[-1][0])
    return pictures.slices([*panels, ("truth", tissue)], ["initial_pressure"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=["scanners", "discs", "breast"])
    parser.add_argument("data", type=Path, nargs="?", default=Path())
    arguments = parser.parse_args()
    figure = globals()[arguments.figure](arguments.data)
    (RUNS / f"{arguments.figure}.png").write_bytes(pictures.png(figure, 75))


if __name__ == "__main__":
    main()
