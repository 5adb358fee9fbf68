"""Photoacoustic images of measured discs, and of a breast through its own FWI image.

python scripts/photoacoustics.py discs DATA_FOLDER
python scripts/photoacoustics.py breast
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import fwi
from fwi.cli.assignments import load_config
from fwi.io.optical_file import read_optical_image, write_optical_image
from fwi.model.photoacoustic import OpticalImage, cells_of
from fwi.report import pictures
from fwi.runs.config import Config
from fwi.runs.driver import run_config

ROOT = Path(__file__).parents[1]
RUNS = ROOT / "runs" / "photoacoustics"


def _run(name: str, section: dict, **keys: str) -> tuple[OpticalImage, dict]:
    config = Config.of({"output": name, "photoacoustic": section, **keys}, RUNS)
    summary = run_config(config).summary
    return read_optical_image(config.output / "image.h5"), summary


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
    parser.add_argument("figure", choices=["discs", "breast"])
    parser.add_argument("data", type=Path, nargs="?", default=Path())
    arguments = parser.parse_args()
    figure = {"discs": discs, "breast": breast}[arguments.figure](arguments.data)
    (RUNS / f"{arguments.figure}.png").write_bytes(pictures.png(figure, 75))


if __name__ == "__main__":
    main()
