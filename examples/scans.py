"""Read a scanner's MAT file, index its traces, and plot a shot."""

import numpy as np
from scipy.io import savemat

import fwi

# A file such as a scanner might write: its own names, order of axes and units.
truth = fwi.breast(ndim=2, radius=0.022, spacing=0.6e-3)
ring = {"type": "ring", "radius": "30 mm", "emitters": 16, "receivers": 64}
scan = fwi.simulate(truth, array=ring, pulse={"frequency": "250 kHz"}, noise="40 dB")
positions = {"emitters": 1e3 * scan.emitters, "receivers": 1e3 * scan.receivers}
savemat("raw.mat", {"signals": scan.traces.T, **positions})

scan = fwi.read_scan("raw.mat", variable="signals", unit="mm", sampling_rate="2 MHz")
print(scan)
print("One trace:", scan.traces[3, 40].shape)
print("The start of every other shot:", scan.traces[::2, :, :50].shape)
print(f"The largest pressure: {np.abs(scan.traces).max():.2f}")
scan.plot(shot=3).savefig("scans.png")
