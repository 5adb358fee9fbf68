"""Gauss-Newton steps, from the linearised forward map and its adjoint."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

import fwi

truth = fwi.breast(ndim=2, radius=0.022, spacing=0.6e-3)
ring = {"type": "ring", "radius": "30 mm", "emitters": 16, "receivers": 64}
scan = fwi.simulate(truth, array=ring, pulse={"frequency": "250 kHz"}, noise="40 dB")

water = fwi.Medium.water(fwi.Grid((48, 48), (1e-3, 1e-3), (-0.0235, -0.0235)))
operator = fwi.Operator(scan, water, spacing="1 mm", boundary=10)
x, shots = operator.vector(), [0, 3, 6, 10, 13]


def jacobian_at(x):
    return LinearOperator(
        (scan.traces[shots].size, x.size),
        matvec=lambda change: operator.linearised(change, x, shots).ravel(),
        rmatvec=lambda traces: operator.adjoint(traces, x, shots),
        dtype=float,
    )


for step in range(1, 4):
    residual = scan.traces[shots] - operator.traces(x, shots)
    x = x + lsqr(jacobian_at(x), residual.ravel(), iter_lim=8)[0]
    print(f"Step {step}: RMSE {fwi.compare(operator.medium(x), truth)['sound_speed']:.1f} m/s")

jacobian, change = jacobian_at(x), np.random.default_rng(0).standard_normal(x.size)
traces = jacobian @ change
print(f"Dot test: {change @ (jacobian.T @ traces) / (traces @ traces):.4f}")
operator.medium(x).plot(truth=truth).savefig("linearised.png")
