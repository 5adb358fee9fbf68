"""Noise against bias for SGD and dual averaging, as in figure 14 of Matthews et al. (2017).

    python -m benchmarks.bias_variance

It prints each curve, and the noise at equal bias, and draws runs/studies/bias_variance.png.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fwi

CPU = fwi.Compute("cpu", threads=1)
SEEDS, WEIGHTS, EVALUATIONS = 6, (2, 6, 16, 40, 100), 200
# Both take the same constant step, and the same total variation by its prox.
METHODS = {
    "SGD": {"optimiser": "sgd", "momentum": 0, "averaging": False},
    "dual averaging": {"optimiser": "dual_averaging", "averaging": False},
    "SGD, iterates averaged": {"optimiser": "sgd", "momentum": 0},
}
PLAIN = {"start": "water", "batch": 1, "whitening": 0, "regulariser": "tv"}


def bars() -> fwi.Medium:
    grid = fwi.Grid.covering((np.full(2, -0.02), np.full(2, 0.02)), 0.7e-3)
    x, y = np.abs(grid.coordinates[0]), np.abs(grid.coordinates[1])
    return fwi.Medium(grid, 1500.0 + 10 * ((np.abs(x - 0.008) < 0.0025) & (y < 0.012)))


def noisy_scans(truth: fwi.Medium) -> list[fwi.Scan]:
    """Their noise is 5 % of the peak at the receiver opposite, as in the paper."""
    array = {"type": "ring", "radius": 0.028, "emitters": 32, "receivers": 64}
    scan = fwi.simulate(truth, array=array, pulse={"frequency": 25e4}, spacing=0.7e-3, compute=CPU)
    traces = np.asarray(scan.traces)
    level = 0.05 * np.abs(traces[0, scan.distances[0].argmax()]).max()
    noises = (np.random.default_rng(seed).standard_normal(traces.shape) for seed in range(SEEDS))
    return [replace(scan, traces=np.float32(traces + level * noise)) for noise in noises]


def point(scans: list[fwi.Scan], truth: fwi.Medium, **keys: object) -> tuple[float, float]:
    """The root mean squares, over the region, of the bias and of the standard deviation."""
    keys |= {"region": fwi.Region.ball(0.018, np.zeros(2)), **PLAIN}
    settings = fwi.Settings(levels=(fwi.Level(1.5e-3, EVALUATIONS),), **keys)
    images = [fwi.invert(scan, replace(settings, seed=i), CPU) for i, scan in enumerate(scans)]
    true, mask = truth.on(images[0].grid, 1500).sound_speed, images[0].mask
    errors = np.array([image.on(images[0].grid, 1500).sound_speed - true for image in images])
    variance = errors[:, mask].var(axis=0, ddof=1).mean()
    # The mean of a few images still has some of their noise.
    squared_bias = np.mean(errors[:, mask].mean(axis=0) ** 2) - variance / len(scans)
    return np.sqrt(max(squared_bias, 0)), np.sqrt(variance)


def main() -> None:
    truth, figure = bars(), Figure((5.2, 3.7), layout="constrained")
    scans, axes, first = noisy_scans(truth), figure.subplots(), None
    for name, keys in METHODS.items():
        bias, noise = np.transpose([point(scans, truth, weight=w, **keys) for w in WEIGHTS])
        print(f"{name:24}" + "; ".join(f"{n:.3f} at {b:.2f}" for b, n in zip(bias, noise)))
        if first is None:
            first = bias[np.argsort(bias)], np.log(noise[np.argsort(bias)])
        else:
            ratios = noise / np.exp(np.interp(bias, *first, left=np.nan, right=np.nan))
            print(f"{'':24}of SGD's noise at the same bias: {np.round(ratios, 2)}", flush=True)
        axes.loglog(bias, noise, "o-", label=name)
    axes.set(xlabel="bias (m/s)", ylabel="noise (m/s)")
    axes.legend(fontsize="small")
    folder = Path(__file__).parents[1] / "runs" / "studies"
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "bias_variance.png", dpi=90)


if __name__ == "__main__":
    main()
