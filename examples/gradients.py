"""Drive SciPy's L-BFGS-B with the misfit and its gradient."""

import numpy as np
from scipy.optimize import minimize

import fwi

truth = fwi.breast(ndim=2, radius=0.022, spacing=0.6e-3)
ring = {"type": "ring", "radius": "30 mm", "emitters": 16, "receivers": 64}
scan = fwi.simulate(truth, array=ring, pulse={"frequency": "250 kHz"}, noise="40 dB")

water = fwi.Medium.water(fwi.Grid((48, 48), (1e-3, 1e-3), (-0.0235, -0.0235)))
operator = fwi.Operator(scan, water, spacing="1 mm", boundary=10)
x, shots = operator.vector(), slice(0, None, 2)

# SciPy's first step is the gradient itself, and its tolerances are absolute. So scale the misfit.
scale = 10 / np.abs(operator.misfit(x, shots)[1]).max()


def objective(x):
    value, gradient = operator.misfit(x, shots)
    return scale * value, scale * gradient


found = minimize(objective, x, jac=True, bounds=[(1400, 1750)] * x.size, options={"maxiter": 25})
image = operator.medium(found.x)
for name, medium in (("water", water), ("the image", image)):
    print(f"RMSE of {name}: {fwi.compare(medium, truth)['sound_speed']:.1f} m/s")
image.plot(truth=truth).savefig("gradients.png")
