"""Write a scan as a real scanner might: no pulse, uneven gains, and dead channels."""

import numpy as np
from scipy.io import savemat

import fwi

time = fwi.TimeAxis(start=0, step=0.5e-6, count=140)
ring = fwi.ring(32, radius=0.036)
pulse = fwi.tone_burst(time.times, frequency=250e3, cycles=2)
truth = fwi.breast(ndim=2, radius=0.024, spacing=0.8e-3)
scan = fwi.simulate(truth, like=fwi.Scan(ring, ring, time, pulse), noise=40)

gains = np.random.default_rng(0).normal(1, 0.15, size=(2, len(ring)))
traces = np.asarray(scan.traces) * gains[0, :, None, None] * gains[1, None, :, None]
traces[:, [7, 20]] = 0  # two dead receivers

savemat("my_scan.mat", {"raw": traces.T})
np.savetxt("ring.csv", 1e3 * ring, delimiter=",")
fwi.write_image("truth.h5", truth)
scan.plot().savefig("tutorial.png")
print(f"my_scan.mat holds an array of {traces.T.shape}.")
