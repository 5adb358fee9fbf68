"""Simulate a flash, and reconstruct its initial pressure by a run and from the parts."""

import numpy as np

import fwi

grid = fwi.Grid((80, 80), (1e-4, 1e-4), (-3.95e-3, -3.95e-3))
x, y = grid.coordinates
discs = 1.0 * (np.hypot(x - 1.5e-3, y) < 1e-3) + 0.6 * (np.hypot(x + 1.5e-3, y - 1.5e-3) < 0.6e-3)
truth = fwi.OpticalImage(grid, initial_pressure=discs[None])

ring = {"radius": "7 mm", "count": 32}
simulate = {"tissue": truth, "spacing": "0.1 mm", "receivers": ring, "noise": "30 dB"}
recording = fwi.run(photoacoustic={"box": ["8 mm", "8 mm"], "simulate": simulate}).scan
print(recording)  # from your own arrays: fwi.Recording(receivers, time, traces, box)

for method in ("time_reversal", "iterative"):
    reconstruct = {"method": method, "spacing": "0.125 mm"}
    image = fwi.run(photoacoustic={"scan": recording, "reconstruct": reconstruct}).image
    print(f"{method}: RMSE {fwi.compare(image, truth)['initial_pressure']:.3f}")
image.plot(truth=truth).savefig("photoacoustics.png")

operator = fwi.PhotoacousticOperator(recording, spacing="0.125 mm")
outside = np.linalg.norm(operator.grid.points, axis=-1) > 3e-3


def nothing_outside(image, deviation=0.003):
    stray = outside * image.initial_pressure / deviation
    return (stray**2).sum() / 2, stray / deviation


problem = fwi.Problem(operator, prior=fwi.priors.SmoothedTotalVariation() + nothing_outside)
optimiser = fwi.optimisers.StochasticLbfgs(problem)
for _ in range(20):
    optimiser.update()
print(f"from the parts: RMSE {fwi.compare(optimiser.image, truth)['initial_pressure']:.3f}")
