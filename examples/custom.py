"""Invert on two workers with your own misfit, regulariser, denoiser and optimiser."""

import numpy as np
from scipy.ndimage import laplace, median_filter

import fwi


def cauchy(predicted, observed):
    """Like least squares for small residuals, and nearly blind to large ones."""
    scale = np.sqrt(np.mean(observed**2))
    residual = (predicted - observed) / scale
    return np.log1p(residual**2).sum() / 2, residual / (1 + residual**2) / scale


def curvature(medium):
    """A Gaussian prior, by which the Laplacian has a standard deviation of 40 m/s."""
    bend = laplace(medium.sound_speed.astype(float), mode="wrap") / 40
    return np.sum(bend**2) / 2, laplace(bend, mode="wrap") / 40


def despeckle(medium):
    return 0.9 * medium.sound_speed + 0.1 * median_filter(medium.sound_speed, 3)


def heavy_ball(problem, x, state):
    _, gradient = problem(x)
    direction = problem.precondition(gradient)
    state.setdefault("length", 8 / np.abs(direction).max())  # the first step is up to 8 m/s
    state["velocity"] = 0.6 * state.get("velocity", 0) - state["length"] * direction
    return x + state["velocity"]


if __name__ == "__main__":  # each worker imports this file
    truth = fwi.breast(ndim=2, radius=0.022, spacing=0.6e-3)
    ring = {"type": "ring", "radius": "30 mm", "emitters": 16, "receivers": 64}
    scan = fwi.simulate(truth, array=ring, pulse={"frequency": "250 kHz"}, noise="40 dB")

    print("The misfit passes:", bool(fwi.taylor_test(cauchy, scan.traces[0], scan.traces[1])))
    print("The regulariser passes:", bool(fwi.taylor_test(curvature, truth)))

    settings = fwi.Settings(
        quality="draft",
        misfit=cauchy,
        regulariser=curvature,
        denoiser=despeckle,
        optimiser=heavy_ball,
    )
    image = fwi.invert(scan, settings, fwi.Compute("cpu", workers=2))
    print(f"RMSE: {fwi.compare(image, truth)['sound_speed']:.1f} m/s")
    image.plot(truth=truth).savefig("custom.png")
