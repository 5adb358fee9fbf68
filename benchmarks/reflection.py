"""Reflection images of measured pins, and of a clinical ring through its own image and water.

    python -m benchmarks.reflection ../shared/data [pins] [clinical]

It prints their figures, and draws them into runs/reflection/.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import binary_erosion, gaussian_filter, map_coordinates

import fwi
from testbed.pins import PINS, peak_near, peak_width

FOLDER = Path(__file__).parents[1] / "runs" / "reflection"
CPU = {"device": "cpu", "threads": 1}
# The depths between which each face of the skin lies.
SKIN = {"outer": (-2e-3, 2.3e-3), "inner": (2.3e-3, 6.5e-3)}


def skin_profiles(image: fwi.ReflectionImage, truth: fwi.Medium, depths: np.ndarray) -> np.ndarray:
    """Along the inward normals of the true outline."""
    outline = np.argwhere(truth.mask & ~binary_erosion(truth.mask))
    slopes = np.stack(np.gradient(gaussian_filter(truth.mask.astype(float), 4)), axis=-1)
    normals = slopes[tuple(outline.T)]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    points = truth.grid.points[tuple(outline.T)][:, None] + depths[:, None] * normals[:, None]
    return map_coordinates(image.reflectivity, np.moveaxis(image.grid.index_of(points), -1, 0))


def pins(data: Path) -> None:
    scan = data / "steel_pins.h5"
    result = fwi.run(scan=scan, reflection={}, output=FOLDER / "pins", compute=CPU, restart=True)
    for place in PINS:
        found, widths = peak_near(result.reflection, place)
        off = 1e3 * np.linalg.norm(found - place)
        print(
            f"pin at {np.round(1e3 * found, 2)} mm, {off:.2f} off, {np.round(1e3 * widths, 2)} wide"
        )


def clinical(data: Path) -> None:
    truth, depths = fwi.read_image(data / "ring_clinical_truth.h5"), np.linspace(-5e-3, 9e-3, 281)
    keys = {"scan": data / "ring_clinical.h5", "output": FOLDER / "clinical", "compute": CPU}
    figure = Figure((13, 3.2), layout="constrained")
    *panels, curves = figure.subplots(1, 3)
    brightest = None
    for axes, (title, medium) in zip(panels[::-1], {"the image": None, "water": "water"}.items()):
        result = fwi.run(**keys, invert={}, reflection={"medium": medium})
        image, seconds = result.reflection, result.summary["seconds"]
        profiles = skin_profiles(image, truth, depths)
        brightest = brightest or np.percentile(image.reflectivity, 99.8)
        print(f"through {title}: {seconds['reflection']:.0f} s, after {seconds['invert']:.0f} s")
        for side, (first, last) in SKIN.items():
            peaks = (profiles * ((depths > first) & (depths < last))).argmax(axis=1)
            width = np.median([*map(peak_width, profiles, peaks)]) * (depths[1] - depths[0])
            height = np.median(profiles[np.arange(len(peaks)), peaks]) / brightest
            print(f"  the skin's {side} echo is {1e3 * width:.2f} mm wide and {height:.2f} high")
        x, y = (1e3 * axis for axis in image.grid.axes)
        shades = axes.pcolormesh(x, y, image.reflectivity.T / brightest, cmap="gray", vmax=1)
        axes.set(title=f"through {title}", xlabel="x (mm)", ylabel="y (mm)", aspect=1)
        figure.colorbar(shades, ax=axes, label="reflectivity (relative)")
        curves.plot(1e3 * depths, profiles.mean(axis=0) / brightest, label=f"through {title}")
    curves.set(xlabel="depth below the true outline (mm)", ylabel="mean reflectivity")
    curves.legend()
    figure.savefig(FOLDER / "clinical.png", dpi=100)


def main() -> None:
    cases = {"pins": pins, "clinical": clinical}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="*", default=[*cases], metavar="pins|clinical")
    arguments = parser.parse_args()
    for name in arguments.cases:
        cases[name](arguments.data)


if __name__ == "__main__":
    main()
