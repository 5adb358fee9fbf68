"""A forward model of your own: X-rays through an object, along its rows, columns and diagonals."""

import numpy as np

import fwi

ROWS, COLUMNS = np.indices((24, 24))
RAYS = [ROWS, 24 + COLUMNS, 48 + ROWS + COLUMNS, 118 + ROWS - COLUMNS]  # each cell's four rays


class XRays(fwi.ForwardModel):
    def predict(self, at):
        return np.exp(-sum(np.bincount(rays.ravel(), at.ravel(), 142) for rays in RAYS))

    def linearised(self, change, at):
        along = sum(np.bincount(rays.ravel(), change.ravel(), 142) for rays in RAYS)
        return -self.predict(at) * along

    def adjoint(self, weights, at):
        along = -self.predict(at) * weights
        return sum(along[rays] for rays in RAYS)


truth = 0.05 * (np.hypot(ROWS - 10, COLUMNS - 13) < 7)
model = XRays(start=np.zeros_like(truth), bounds=(0, 1))
print("The dot test passes:", bool(model.dot_test(truth)))
print("The Taylor test passes:", bool(model.taylor_test(truth)))

model.observed = model.predict(truth) + 0.05 * np.random.default_rng(0).standard_normal(142)
for name, prior in (("no prior", None), ("total variation", fwi.priors.SmoothedTotalVariation())):
    optimiser = fwi.optimisers.StochasticLbfgs(fwi.Problem(model, prior=prior))
    for _ in range(40):
        optimiser.update()
    error = np.linalg.norm(optimiser.image - truth) / np.linalg.norm(truth)
    print(f"Error with {name}: {100 * error:.0f} %")
