"""Write the multigrid loop yourself, from an operator, a misfit, an encoding and a prior."""

import numpy as np

import fwi

truth = fwi.breast(ndim=2, radius=0.022, spacing=0.6e-3)
ring = {"type": "ring", "radius": "30 mm", "emitters": 16, "receivers": 64}
scan = fwi.simulate(truth, array=ring, pulse={"frequency": "250 kHz"}, noise="40 dB")

box = np.full(2, -0.026), np.full(2, 0.026)
image = fwi.Medium.water(fwi.Grid.covering(box, 2e-3))
print(f"Water: RMSE {fwi.compare(image, truth)['sound_speed']:.1f} m/s")
for spacing in (2e-3, 1e-3):
    start = image.on(fwi.Grid.covering(box, spacing), scan.water)
    problem = fwi.Problem(
        fwi.Operator(scan, start),
        misfit=fwi.misfits.LeastSquares(),
        encoding=fwi.encodings.Signs(),
        prior=fwi.priors.SmoothedTotalVariation(),
    )
    optimiser = fwi.optimisers.StochasticLbfgs(problem)
    for _ in range(20):
        optimiser.update()
    image = optimiser.image
    print(f"At {1e3 * spacing:g} mm: RMSE {fwi.compare(image, truth)['sound_speed']:.1f} m/s")

image.plot(truth=truth).savefig("own_loop.png")
