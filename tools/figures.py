"""The manual's plots, each from its own simulation.

python -m tools.figures misfits|optimisers|cycle_skipping|fresnel|spread [--threads N]

`fresnel` draws the images that `benchmarks/accuracy.py` has made.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fwi
from fwi.acoustics.gradient import misfits as kinds
from fwi.app.report import pictures
from fwi.core.interpolation import resample, triangle
from fwi.parallel.opening import open_workers
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from testbed.scanners import hard

FOLDER = Path(__file__).parents[1] / "docs" / "images"


def _ring(radius: float, counts: tuple[int, int], frequency: float, cycles: float) -> fwi.Scan:
    time = fwi.TimeAxis(
        0, 1 / (5 * frequency), int(5 * (frequency * 2.2 * radius / 1500 + 2 * cycles))
    )
    elements = fwi.ring(counts[0], radius), fwi.ring(counts[1], radius, 0.5)
    return fwi.Scan(
        *elements, time, fwi.tone_burst(time.times, frequency, cycles), water_speed=1500
    )


def misfits(compute: fwi.Compute) -> Figure:
    """Each misfit against a time shift, for a burst of four cycles."""
    period, shifts = 10, np.linspace(-3, 3, 121)
    observed, *shifted = (
        fwi.tone_burst(np.arange(200.0) - 70 - period * s, 1 / period, 4)[None]
        for s in [0, *shifts]
    )
    measures = {
        "least squares": kinds.LeastSquares(),
        "Huber": kinds.Huber(float(observed.std())),
        "normalised": kinds.Normalised(),
        "envelope": kinds.Envelope(),
        "travel time": kinds.TravelTime(),
        "optimal transport": kinds.OptimalTransport(4 * period),
        "adaptive": kinds.Adaptive(4 * period),
    }
    figure = Figure((9, 4.4), layout="constrained")
    panels = figure.subplots(2, 4, sharex=True, sharey=True)
    panels[-1, -1].set_axis_off()
    for axes, (name, misfit) in zip(panels.flat, measures.items()):
        values = np.array([misfit(trace, observed)[0] for trace in shifted])
        axes.plot(shifts, values / values.max())
        axes.set_title(name)
    figure.supxlabel("shift (periods)")
    figure.supylabel("misfit over its largest value")
    return figure


def optimisers(compute: fwi.Compute) -> Figure:
    """Matthews et al. (2017), scaled down: one level, from water, one encoded shot a draw."""
    truth = fwi.breast(2, 0.03, 5e-4, seed=2)
    scan = fwi.simulate(truth, _ring(0.04, (32, 96), 2.5e5, 2), 5e-4, noise=10, compute=compute)
    base = fwi.Settings(
        levels=(fwi.Level(1e-3, 150),), start="water", batch=1, regulariser="tv", averaging=False
    )
    runs = {
        "SGD": replace(base, optimiser="sgd", momentum=0),
        "dual averaging": replace(base, optimiser="dual_averaging"),
        "weighted dual averaging": replace(base, optimiser="weighted_dual_averaging"),
        "default (stochastic L-BFGS)": replace(base, regulariser="smoothed_tv", averaging=True),
    }
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    with open_workers(compute) as workers:
        for name, settings in runs.items():
            run = Reconstruction(Intake.of(scan, settings, workers))
            curve = [
                (
                    run.history.records[0].wave_solves,
                    fwi.compare(run.history.image, truth)["sound_speed"],
                )
                for p in run.run()
                if p
            ]
            axes.plot(*np.transpose(curve), label=name)
            print(f"{name}: {curve[-1][1]:.1f} m/s after {curve[-1][0]} solves")
    axes.set(xlabel="wave solves", ylabel="RMSE (m/s)")
    axes.legend()
    return figure


def cycle_skipping(compute: fwi.Compute) -> Figure:
    """A large breast, and a pulse with nothing below about two thirds of its centre frequency."""
    truth = fwi.breast(2, 0.085, 5e-4, seed=4)
    # A dense breast, with faster gland.
    gland = np.interp(truth.sound_speed, [1470, 1515, 1584, 1650], [1470, 1560, 1590, 1650])
    truth = replace(truth, sound_speed=np.where(truth.mask, gland, truth.sound_speed))
    scan = fwi.simulate(truth, _ring(0.1, (32, 160), 4.5e5, 7), 5e-4, noise=40, compute=compute)
    levels = fwi.Level(1.2e-3, 30), fwi.Level(0.9e-3, 30)
    settings = {
        "FWI from water": fwi.Settings(levels=levels, start="water"),
        "rays": fwi.Settings(levels=(), start="rays"),
        "FWI from rays": fwi.Settings(levels=levels),
    }
    images = {name: fwi.invert(scan, chosen, compute) for name, chosen in settings.items()}
    titled = [
        (f"{name}: {fwi.compare(image, truth)['sound_speed']:.1f} m/s", image)
        for name, image in images.items()
    ]
    print(
        *(title for title, _ in titled),
        f"water: {fwi.compare(fwi.Medium.water(truth.grid), truth)}",
        sep="\n",
    )
    return pictures.slices([*titled, ("truth", truth)], ["sound_speed"])


def fresnel(compute: fwi.Compute) -> Figure:
    titled = []
    for name in ("outside", "inside"):
        config = Path("runs/accuracy") / f"fresnel_{name}.yaml"
        truth = fwi.read_image(json.loads(config.read_text())["truth"])
        image = fwi.read_image(config.with_suffix("") / "image.h5").on(truth.grid, 1500)
        titled += [(f"rod {name}", image), ("nominal truth", truth)]
    return pictures.slices(titled, ["sound_speed"])


def spread(compute: fwi.Compute) -> Figure:
    figure, panels = pictures.panels_of(2, 2, 3.4)
    for row, name in zip(panels, ("ring", "facing rows")):
        scan, truth = hard.small(name != "ring")
        result = fwi.run(scan=scan, invert={"spread": True}, compute=compute)
        found = resample(result.spread, result.image.grid, truth.grid, triangle)
        error = np.abs(result.image.on(truth.grid, 1500).sound_speed - truth.sound_speed)
        for axes, title, values in zip(row, ("spread", "error"), (found, error)):
            picture = axes.imshow(values.T, origin="lower", cmap="inferno", vmin=0, vmax=35)
            axes.set(title=f"{name}: {title}", xticks=[], yticks=[])
    figure.colorbar(picture, ax=panels, label="m/s", shrink=0.6)
    return figure


def main() -> None:
    figures = {
        figure.__name__: figure for figure in (misfits, optimisers, cycle_skipping, fresnel, spread)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=figures)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    figure = figures[arguments.figure](fwi.Compute(threads=arguments.threads))
    (FOLDER / f"{arguments.figure}.png").write_bytes(pictures.png(figure, 80))


if __name__ == "__main__":
    main()
