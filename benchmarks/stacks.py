"""Tall, focused elements and stacks, on scans that are simulated on finer grids.

    python -m benchmarks.stacks [cylinder] [slope] [cost]

`cylinder` sets a slice from tall elements beside true 2D data. `slope` inverts a sloping breast
slice by slice and as one 3D problem. `cost` times ten slices as a stack and each alone. Pictures
and runs go to runs/stacks/, and a run that is there already is not repeated.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fwi
from fwi.core.stack import plane_at, split, volume

FOLDER = Path(__file__).parents[1] / "runs" / "stacks"
CPU = {"device": "cpu", "threads": 1}


def run(name: str, **keys: Any) -> fwi.Result:
    return fwi.run(output=FOLDER / name, compute=CPU, **keys)


def tall(height: float | None, focus: float | None) -> dict[str, Any]:
    return {"shape": "rectangle", "size": [1e-3, height], "focus": focus}


def cylinder() -> None:
    """In wavelengths, height^2 / focus is 2.9, where a 19 mm element at 1 MHz has 3.2."""
    flat, spacing = fwi.breast(2, 0.034, 0.7e-3, seed=2), 0.7e-3
    grid = fwi.Grid((*flat.grid.shape, 63), spacing, (*flat.grid.origin, -31 * spacing))
    upright = fwi.Medium(grid, np.repeat(flat.sound_speed[..., None], 63, axis=2))
    ring = {"type": "ring", "radius": 0.055, "emitters": 16, "receivers": 128}
    keys = {
        "pulse": {"frequency": 4e5},
        "spacing": spacing,
        "noise": 45,
        "element": tall(0.02, 0.037),
    }
    true_2d = run("flat_scan", simulate=keys | {"medium": flat, "array": ring}).scan
    lifted = keys | {"medium": upright, "array": ring | {"heights": 0}}
    (measured,), _ = split(run("cylinder_scan", simulate=lifted).scan)

    def told(**changes: Any) -> fwi.Scan:
        names = "emitter_aperture", "receiver_aperture"
        faces = {name: replace(getattr(measured, name), **changes) for name in names}
        return replace(measured, pulse=None, **faces)

    scans = {
        "true 2D data": replace(true_2d, pulse=None),
        "height and focus given": told(),
        "height given": told(focus=None),
        "nothing given": replace(told(), emitter_aperture=None, receiver_aperture=None),
    }
    for name, scan in scans.items():
        result = fwi.run(scan=scan, truth=flat, invert={}, compute=CPU)
        found = result.calibration
        print(
            f"{name}: {result.summary['rmse']['sound_speed']:.2f} m/s, {len(result.warnings)} "
            f"warning(s); height {found.element_height}, focus {found.element_focus}, direct waves "
            f"{100 * found.direct_wave_error:.1f} % off",
            flush=True,
        )


def slope() -> None:
    heights, truth = 1e-3 * np.arange(-22, -5, 4), fwi.breast(3, 0.033, 1.1e-3, seed=1)
    # Mirrored above the chest, so that no slice sees the phantom's cut.
    whole = np.concatenate([truth.sound_speed[..., :-3], truth.sound_speed[..., -4:-14:-1]], axis=2)
    mask = np.pad(truth.mask[..., :-3], [(0, 0), (0, 0), (0, 10)])
    truth = fwi.Medium(replace(truth.grid, shape=whole.shape), whole, mask=mask)
    ring = {"type": "ring", "radius": 0.045, "emitters": 12, "receivers": 96, "heights": heights}
    keys = {"array": ring, "pulse": {"frequency": 25e4}, "element": tall(0.018, 0.03), "noise": 45}
    run("slope_scan", simulate=keys | {"medium": truth, "spacing": 1.1e-3})
    planes = [plane_at(truth, height) for height in heights]
    images = {"the truth": truth}
    for name, how in (("slice by slice", "slices"), ("as one 3D problem", "volume")):
        result = run(f"slope_{how}", scan=FOLDER / "slope_scan/scan.h5", invert={}, stack=how)
        images[name] = image = result.image
        errors = [
            fwi.compare(plane_at(image, z), p)["sound_speed"] for z, p in zip(heights, planes)
        ]
        seconds = result.summary["seconds"]["invert"]
        print(f"{name}: {np.round(errors, 1)} m/s from the tip up, {seconds:.0f} s")
    water = [fwi.compare(fwi.Medium.water(p.grid), p)["sound_speed"] for p in planes]
    print(f"water: {np.round(water, 1)} m/s")

    figure = Figure((11, 5), layout="constrained")
    panels, shades = figure.subplots(2, 3, height_ratios=(2.3, 1)), {"vmin": 1440, "vmax": 1640}
    for (above, below), (name, image) in zip(panels.T, images.items()):
        (x, y, z), speed = (1e3 * axis for axis in image.grid.axes), image.sound_speed
        above.pcolormesh(x, y, plane_at(image, heights[1]).sound_speed.T, cmap="magma", **shades)
        shown = below.pcolormesh(x, z, speed[:, np.abs(y).argmin()].T, cmap="magma", **shades)
        above.set(title=name, aspect=1, xlim=(-34, 34), ylim=(-34, 34))
        below.set(xlabel="x (mm)", aspect=1, xlim=(-34, 34), ylim=(-30, -2))
    panels[0, 0].set_ylabel(f"y (mm), at z = {1e3 * heights[1]:.0f} mm")
    panels[1, 0].set_ylabel("z (mm), at y = 0")
    figure.colorbar(shown, ax=panels, label="sound speed (m/s)", shrink=0.8)
    figure.savefig(FOLDER / "slope.png", dpi=90)


def cost() -> None:
    """Planes of one breast, each simulated in 2D, with uneven elements and no stated pulse."""
    truth, rng = fwi.breast(3, 0.05, 0.6e-3, seed=4), np.random.default_rng(0)
    heights, gains = -1e-3 * np.arange(4, 34, 3), 1 + 0.15 * rng.standard_normal((128, 1))
    planes, files = [plane_at(truth, z) for z in heights], []
    ring = {"type": "ring", "radius": 0.065, "emitters": 32, "receivers": 128}
    FOLDER.mkdir(parents=True, exist_ok=True)
    for index, plane in enumerate(planes):
        files.append(FOLDER / f"plane_{index}.h5")
        if not files[-1].exists():
            keys = {"array": ring, "pulse": {"frequency": 35e4}, "seed": index, "compute": CPU}
            scan = fwi.simulate(plane, spacing=0.6e-3, noise=40, **keys)
            bare = replace(
                scan, pulse=None, water_speed=None, traces=np.float32(gains * scan.traces)
            )
            fwi.write_scan(files[-1], bare)
    began = time.process_time()
    keys = {"invert": {}, "compute": CPU}
    alone = [fwi.run(scan=file, truth=plane, **keys).summary for file, plane in zip(files, planes)]
    each, began = (time.process_time() - began) / len(files), time.process_time()
    source = {"files": files, "heights": heights}
    stack = fwi.run(scan=source, truth=volume(planes, heights), **keys).summary
    together = time.process_time() - began
    for name, slices in (("alone", alone), ("as a stack", stack["slices"])):
        errors = [one["rmse"]["sound_speed"] for one in slices]
        print(f"{name}: {np.round(errors, 2)}, on average {np.mean(errors):.2f} m/s")
    print(f"One alone takes {each:.1f} s, and the stack {together / each:.1f} times that.")


def main() -> None:
    cases = {"cylinder": cylinder, "slope": slope, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*cases], metavar="|".join(cases))
    for name in parser.parse_args().cases:
        cases[name]()


if __name__ == "__main__":
    main()
