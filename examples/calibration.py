"""Find a scanner's pulse, water speed and faulty channels, with no inversion."""

import numpy as np

import fwi

breast = fwi.breast(ndim=2, radius=0.016, spacing=0.6e-3, water_speed=1480)
ring = {"type": "ring", "radius": "35 mm", "emitters": 16, "receivers": 64}
clean = fwi.simulate(breast, array=ring, pulse={"frequency": "250 kHz"}, water_speed=1480, noise=40)

gains = np.random.default_rng(0).uniform(0.6, 1.4, 64)
gains[20], gains[41] = 0, -1
raw = fwi.Scan(clean.emitters, clean.receivers, clean.time, traces=clean.traces * gains[:, None])

result = fwi.calibrate(raw)
found = result.calibration
print(f"Water: {found.water_speed:.0f} m/s. The pulse is {found.pulse}.")
print(f"Dead: {found.dead_receivers}. Reversed: {found.reversed_receivers}.")
print(f"Warnings: {result.warnings}")
fwi.write_scan("calibrated.h5", result.scan)
result.plot().savefig("calibration.png")
